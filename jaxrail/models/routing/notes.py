"""What a run says about its assumptions, and about a case that has no plan."""

from jaxrail.case.folder import find_file
from jaxrail.models.routing.candidates import ROUTINGS_FILE
from jaxrail.models.routing.covers import greedy_cover
from jaxrail.models.routing.settings import Options
from jaxrail.models.routing.space import Plan, Space

_ASSUMABLE = ("cost_per_train_min", "walk_s", "threshold_s", "unserved_penalty_s")
_METHODS = {
    "staged": "Staged method: routings and headways were chosen on static demand, then timed.",
    "timetable_only": "Timetable only: the routings and headways in service were kept.",
}


def notes_on(space: Space, options: Options) -> list[str]:
    case, notes = space.case, []
    given = case.settings.section("routing").values
    if assumed := [key for key in _ASSUMABLE if given.get(key) is None]:
        listed = ", ".join(f"{key} {getattr(space.settings, key):g}" for key in assumed)
        notes.append(f"Assumed, as case.yaml has no routing setting for them: {listed}.")
    if len(space.candidates) > 1 and not find_file(case.folder, ROUTINGS_FILE).exists():
        notes.append(
            f"The {len(space.candidates)} candidate routings are all the ways between two "
            f"turnbacks. To rule out any that the track cannot run, list them in {ROUTINGS_FILE}."
        )
    return notes + ([_METHODS[options.method]] if options.method in _METHODS else [])


def obstacle(space: Space, options: Options, covers: Plan) -> str:
    """Why there is no plan, once that is certain."""
    if not len(covers.routing):
        return (
            f"No {space.settings.max_routings} of the routings cover every section "
            f"(routing.max_routings); {len(greedy_cover(space))} would."
        )
    which = "of those in service " if options.method == "timetable_only" else ""
    budget = "" if space.case.max_trips is None else f" within max_trips, {space.case.max_trips:g},"
    return (
        f"No headways and first departures {which}keep min_headway_s and max_headway_s{budget} "
        "on every section."
    )
