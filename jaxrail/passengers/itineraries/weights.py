"""What waiting and changing trains cost a passenger, beside riding."""

from typing import NamedTuple


class JourneyWeights(NamedTuple):
    """A journey costs riding + `wait_weight` x waiting + `change_penalty_s` x changes.

    A change needs `change_s` or more from the arrival to the next departure.
    """

    wait_weight: float = 2.0
    change_penalty_s: float = 300.0
    change_s: float = 120.0


class Stranding(NamedTuple):
    """Somebody whom no itinerary serves is priced as waiting until `closing_s`, plus `each_s`."""

    closing_s: float
    each_s: float
