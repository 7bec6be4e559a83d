"""What a run says about its assumptions, and about a case that plainly has no plan."""

import numpy as np

from jaxrail.case.network import ASSUMED_KM_PER_H
from jaxrail.models.lineplan.corridor import Corridor

_ASSUMABLE = (
    "max_trains",
    "long_trains",
    "fare_per_km",
    "value_of_time_per_h",
    "short_cost_per_km",
    "long_cost_per_km",
    "unit_cost_per_h",
)


def notes_on(corridor: Corridor) -> list[str]:
    case, notes = corridor.case, []
    given = case.settings.section("lineplan").values
    values = vars(corridor.settings) | {"max_trains": corridor.max_trains}
    if assumed := [f"{k} {str(values[k]).lower()}" for k in _ASSUMABLE if given.get(k) is None]:
        notes.append(
            f"Assumed, as case.yaml has no lineplan setting for them: {', '.join(assumed)}."
        )
    notes += corridor.candidate_notes
    if (np.isnan(case.network.km) & np.isfinite(case.network.run_s)).any():
        notes.append(f"Sections without km are priced as if run at {ASSUMED_KM_PER_H} km/h.")
    return notes


def obstacle(corridor: Corridor) -> str | None:
    """Why not everyone can be seated, where that is plain."""
    case, trains = corridor.case, corridor.candidates
    kinds = np.unique(np.column_stack([*trains[1:4], trains.max_stops]), axis=0)
    way, first, last, max_stops = kinds.T
    for direction, origin, destination in np.unique(np.column_stack(corridor.groups[:3]), axis=0):
        stops = 2 + (first < origin).astype(int) + (last > destination)
        reaches = (way == direction) & (first <= origin) & (last >= destination)
        if not (reaches & (stops <= max_stops)).any():
            here, there = np.array(case.network.stations)[
                corridor.routes[direction, [origin, destination]]
            ]
            return f"No candidate train can take passengers from {here} to {there}."
    seats = case.capacity * (1 + corridor.settings.long_trains)
    if (needed := np.ceil(corridor.busiest / seats - 1e-9).sum()) > corridor.max_trains:
        return (
            f"The busiest sections need {needed:.0f} full trains of {seats:g} seats, and "
            f"lineplan.max_trains or max_trips allows {corridor.max_trains}."
        )
    return None
