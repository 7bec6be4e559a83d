"""A timetable's seating and costs (Eqs. 1-7 and 25), in float64."""

import numpy as np
from jaxtyping import Float

from jaxrail.case.timetable import Timetable
from jaxrail.models.assessment import UNSEATED_S, Assessment, common_metrics
from jaxrail.models.lineplan import rules
from jaxrail.models.lineplan.corridor import Corridor
from jaxrail.models.lineplan.matching import matched
from jaxrail.passengers.journeys import Journeys
from jaxrail.passengers.seats.allocation import Seating, allocate
from jaxrail.tables.clock import format_clock

_MOST_NAMED = 5


def assess(timetable: Timetable, corridor: Corridor) -> Assessment:
    case, settings, groups = corridor.case, corridor.settings, corridor.groups
    match, per_s = matched(timetable, corridor), settings.value_of_time_per_h / 3600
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
    broken = rules.violations(timetable, corridor, match, journeys.unserved)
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
