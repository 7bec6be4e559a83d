"""A folder for each model, beside what they share. `MODELS` is the registry."""

from typing import NamedTuple

from jaxrail.case.operating import OPERATING_RULES

SECTION_MIN, SECTION_MAX = "min_headway", "max_headway"
EVERY_RULE = (*OPERATING_RULES, SECTION_MIN, SECTION_MAX)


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
    # Which of `EVERY_RULE` a case may set for its search: operating rules, and a section's own
    # stricter headway limits. A model with no maximum headway has none to break.
    keeps: tuple[str, ...] = ()


MODELS = {
    "energy": Entry(
        "jaxrail.models.energy.short_turns.model:energy_model",
        "yizhuang",
        heeds_stop_rules=("figures", "search"),
    ),
    "crowding": Entry(
        "jaxrail.models.crowding.model:CrowdingModel",
        "metro25",
        heeds_stop_rules=("figures",),
        keeps=(SECTION_MIN, SECTION_MAX),
    ),
    "routing": Entry(
        "jaxrail.models.routing.model:RoutingModel",
        "guangzhou3",
        heeds_stop_rules=("figures", "search"),
        keeps=("junction_headway",),
    ),
    "lineplan": Entry(
        "jaxrail.models.lineplan.model:LineplanModel",
        "yinchuan_xian",
        False,
        True,
        keeps=(SECTION_MAX,),
    ),
    "booking": Entry(
        "jaxrail.models.booking.model:BookingModel",
        "czt",
        False,
        True,
        keeps=("junction_headway", SECTION_MAX),
    ),
    "network": Entry(
        "jaxrail.models.network.model:NetworkModel",
        "guangzhou3",
        has_round_trips=False,
        heeds_stop_rules=("figures", "search"),
        keeps=EVERY_RULE,
    ),
}
