"""The `delays.*` keys: how many days to disturb, and by how much."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from jaxrail.case.keys import Seconds
from jaxrail.case.settings import Settings, Share
from jaxrail.errors import InputError
from jaxrail.limits import MAX_DISTURBED_DAYS


@dataclass(frozen=True)
class DelaySettings:
    """Every size is the mean of an exponential distribution. The defaults are assumed."""

    days: Annotated[int, Field(ge=0, le=MAX_DISTURBED_DAYS)]
    running_share: Share = 0.01  # of a section's running time, added to each run
    dwell_s: Seconds = 2  # added at each stop
    incident_chance: Share = 0.001  # at each stop
    incident_s: Seconds = 240
    on_time_s: Seconds = 180  # the latest that an arrival still counts as on time
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0

    @property
    def note(self) -> str:
        """What was assumed, for wherever the figures are shown."""
        return (
            f"Delays are from {self.days:,} simulated day{'s' * (self.days > 1)} with assumed "
            f"disturbances: on average {100 * self.running_share:g}% more running time, "
            f"{self.dwell_s:g} s more at a stop, and at {100 * self.incident_chance:g}% of stops "
            f"an incident of {self.incident_s:g} s. On time is at most {self.on_time_s:g} s late."
        )


def delay_settings(given: Mapping[str, Any] | None) -> DelaySettings | None:
    """The checked keys; None if no day is to be disturbed."""
    if not isinstance(given, Mapping | None):
        raise InputError("delays: give its keys, such as delays.days=1000")
    if given is None or all(value is None for value in given.values()):
        return None
    settings = Settings(dict(given), "delays.").validated(DelaySettings)
    return settings if settings.days else None
