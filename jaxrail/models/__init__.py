"""One folder a paper: its genome, costs, rules and moves."""

from typing import NamedTuple


class Entry(NamedTuple):
    """`target` is imported only when needed, so that bad input is reported before JAX loads."""

    target: str
    paper_case: str
    has_round_trips: bool = True
    seats_everyone: bool = False


MODELS = {
    "energy": Entry("jaxrail.models.energy.short_turns.dispatch:energy_model", "yizhuang"),
    "crowding": Entry("jaxrail.models.crowding.model:CrowdingModel", "metro25"),
    "routing": Entry("jaxrail.models.routing.model:RoutingModel", "guangzhou3"),
    "lineplan": Entry("jaxrail.models.lineplan.model:LineplanModel", "yinchuan_xian", False, True),
    "booking": Entry("jaxrail.models.booking.model:BookingModel", "czt", False, True),
}
