"""A folder for each model, beside what they share. `MODELS` is the registry."""

from typing import NamedTuple


class Entry(NamedTuple):
    """A model's line in the registry.

    `target` builds it. It is imported only then, so that bad input is reported before JAX loads.
    """

    target: str
    paper_case: str
    has_round_trips: bool = True  # whether it heeds the case's `round_trips`
    seats_everyone: bool = False  # whether an unserved passenger breaks a rule
    # Which of its "figures" and its "search" heed stops for setting down or picking up only.
    heeds_stop_rules: tuple[str, ...] = ()


MODELS = {
    "energy": Entry(
        "jaxrail.models.energy.short_turns.model:energy_model",
        "yizhuang",
        heeds_stop_rules=("figures", "search"),
    ),
    "crowding": Entry(
        "jaxrail.models.crowding.model:CrowdingModel", "metro25", heeds_stop_rules=("figures",)
    ),
    "routing": Entry(
        "jaxrail.models.routing.model:RoutingModel",
        "guangzhou3",
        heeds_stop_rules=("figures", "search"),
    ),
    "lineplan": Entry("jaxrail.models.lineplan.model:LineplanModel", "yinchuan_xian", False, True),
    "booking": Entry("jaxrail.models.booking.model:BookingModel", "czt", False, True),
}
