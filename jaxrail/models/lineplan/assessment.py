"""Any timetable's seating, costs and broken rules in float64, and a run's notes on the case."""

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case import rules
from jaxrail.case.network import ASSUMED_KM_PER_H
from jaxrail.case.timetable import Runs, Timetable
from jaxrail.models.assessment import UNSEATED_S, Assessment, common_metrics
from jaxrail.models.lineplan.corridor import CandidateMatch, Corridor, match_candidates
from jaxrail.passengers.journeys import Journeys
from jaxrail.passengers.seats.simulation import Seating, allocate
from jaxrail.tables.clock import format_clock

_ASSUMABLE = (
    "max_trains",
    "long_trains",
    "fare_per_km",
    "value_of_time_per_h",
    "short_cost_per_km",
    "long_cost_per_km",
    "unit_cost_per_h",
)


_MOST_NAMED = 5


def assess(timetable: Timetable, corridor: Corridor) -> Assessment:
    """Seat everyone greedily, and price the timetable (Eqs. 1-7, weighted by Eq. 25)."""
    case, settings, groups = corridor.case, corridor.settings, corridor.groups
    match, per_s = match_candidates(timetable, corridor), settings.value_of_time_per_h / 3600
    # With no candidate like it, a trip charges the highest fare, so that none undercuts them all.
    fares = corridor.candidates.fare_per_km
    fare_per_km = np.append(fares, fares.max())[match.candidate]
    seats = np.nan_to_num(timetable.capacity, nan=case.capacity)
    seating = allocate(groups, corridor.routes, timetable, seats, fare_per_km / per_s)
    journeys, ends, is_long = (
        _journeys(timetable, corridor, seating),
        timetable.ends(),
        seats > case.capacity,
    )

    runs, position = journeys.runs, np.argsort(corridor.routes, axis=1)
    direction = (position[0, runs.station] > position[0, runs.next_station]).astype(int)
    run_km = np.diff(corridor.at_km)[direction, position[direction, runs.station]]
    per_km = np.where(is_long, settings.long_cost_per_km, settings.short_cost_per_km)
    units = np.where(is_long, settings.long_unit_factor, 1)
    ride_s, deviation_s = (
        seating.passengers @ seating.ride_s,
        seating.passengers @ seating.deviation_s,
    )
    operator = {
        "run_cost": per_km[runs.trip] @ run_km,
        "formation_cost": settings.unit_cost_per_h
        * units
        @ (ends.arrival_s - ends.departure_s)
        / 3600,
    }
    passenger = {
        "fare_cost": seating.passengers @ (fare_per_km[seating.trip] * groups.km[seating.group]),
        "travel_cost": per_s * ride_s,
        "deviation_cost": per_s * deviation_s,
        "unserved_cost": seating.unseated @ (corridor.least_fares + per_s * UNSEATED_S),
    }
    sums = {"cost": sum(operator.values()), "passenger_cost": sum(passenger.values())}
    objective = float(corridor.weights @ list(sums.values()))
    figures = (
        sums
        | operator
        | passenger
        | {
            "changeable_cost": objective - corridor.fixed_cost,
            "ride_min": ride_s / 60,
            "occupancy": journeys.load @ run_km / max(seats[runs.trip] @ run_km, 1e-300),
        }
    )
    counts = {"long_trains": int(is_long.sum()), "stops": int(timetable.stops.sum())}
    metrics = (
        common_metrics(timetable, journeys, case)
        | counts
        | {k: float(v) for k, v in figures.items()}
    )
    broken = violations(timetable, corridor, match, journeys.unserved)
    return Assessment(
        timetable, objective, metrics, broken, journeys, _unseated_named(corridor, seating.unseated)
    )


def _journeys(timetable: Timetable, corridor: Corridor, seating: Seating) -> Journeys:
    groups, calls, runs = corridor.groups, timetable.stop_calls(), timetable.runs()

    def by_call(position: np.ndarray, values: np.ndarray) -> Float[np.ndarray, "trips calls"]:
        station, totals = (
            corridor.routes[groups.direction, position][seating.group],
            np.zeros(calls.shape),
        )
        np.add.at(totals, (seating.trip, calls[seating.trip, station]), values)
        return totals

    on, off = (
        by_call(groups.origin, seating.passengers),
        by_call(groups.destination, seating.passengers),
    )
    seats = np.nan_to_num(timetable.capacity, nan=corridor.case.capacity)[:, None]
    # The clip removes only the rounding of the running sum.
    load = (on - off).cumsum(axis=1).clip(0, seats)
    wait_min = by_call(groups.origin, seating.passengers * seating.deviation_s / 60)
    on, load, wait_min = (table[runs.trip, runs.call] for table in (on, load, wait_min))
    return Journeys(runs, on, load, np.zeros(len(on)), wait_min, float(seating.unseated.sum()))


def _unseated_named(corridor: Corridor, unseated: Float[np.ndarray, " groups"]) -> tuple[str, ...]:
    groups, ids, missed = corridor.groups, corridor.case.network.stations, np.flatnonzero(unseated)
    named = []
    for group in missed[np.argsort(-unseated[missed], kind="stable")][:_MOST_NAMED]:
        route = corridor.routes[groups.direction[group]]
        window = f"{format_clock(groups.from_s[group])}-{format_clock(groups.until_s[group])}"
        pair = f"{ids[route[groups.origin[group]]]} to {ids[route[groups.destination[group]]]}"
        named.append(f"{unseated[group]:.4g} from {pair} wanting {window}")
    more = f"; and {len(missed) - len(named):,} more groups" if len(missed) > len(named) else ""
    return (f"Without a seat: {'; '.join(named)}{more}.",) if named else ()


def violations(
    timetable: Timetable, corridor: Corridor, match: CandidateMatch, unseated: float
) -> dict[str, float]:
    """The amount by which each rule is broken (Eqs. 8-10 and 12-17, and the common rules)."""
    case, settings, runs = corridor.case, corridor.settings, timetable.runs()
    common = rules.excesses(timetable, case)
    del common["max_headway"]
    arrival_s = (
        case.min_headway_s if settings.arrival_headway_s is None else settings.arrival_headway_s
    )
    max_stops = np.where(
        match.fits, corridor.candidates.max_stops[match.candidate], settings.max_stops or np.inf
    )
    own = {
        "overtaking": np.append(common["overtaking"], _passings_at_stations(runs)),
        "arrival_headway": arrival_s - rules.arrival_headways_s(runs),
        "stops": timetable.stops.sum(axis=1) - max_stops,
        "max_trains": len(timetable) - corridor.max_trains,
        "formation": timetable.capacity > case.capacity * (1 + settings.long_trains),
        "candidates": ~match.fits,
        "unserved": unseated,
    }
    return rules.broken(common | own)


def _passings_at_stations(runs: Runs) -> Int[np.ndarray, " platforms"]:
    """Pairs of trains that leave a station in another order than they came."""
    onward = np.flatnonzero(runs.call > 0)
    platform = runs.station[onward] * (runs.next_station.max() + 1) + runs.next_station[onward]
    counts = []
    for here in (onward[platform == one] for one in np.unique(platform)):
        came_s, left_s = runs.arrival_s[here - 1], runs.departure_s[here]
        counts.append(((came_s[:, None] < came_s) & (left_s[:, None] > left_s)).sum())
    return np.array(counts, int)


def notes_on(corridor: Corridor) -> list[str]:
    """Sentences on the settings and candidates that had to be assumed."""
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
    if (needed := np.ceil(corridor.busiest_passengers / seats - 1e-9).sum()) > corridor.max_trains:
        return (
            f"The busiest sections need {needed:.0f} full trains of {seats:g} seats, and "
            f"lineplan.max_trains or max_trips allows {corridor.max_trains}."
        )
    return None
