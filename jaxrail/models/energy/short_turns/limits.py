"""A line's rules and frozen trips, in the units of the search."""

import math

import numpy as np
from jaxtyping import Int

from jaxrail.limits import MAX_TRIPS
from jaxrail.models.energy.short_turns.circulation import MAX_SPAN_S
from jaxrail.models.energy.short_turns.genome import FrozenTrips, Limits, Trips
from jaxrail.models.energy.short_turns.line import ZonedLine


def limits_of(line: ZonedLine) -> Limits:
    case, grid_s, last_slot = line.case, line.grid_s, len(line.slot_s) - 1
    arrives_s, leaves_s = map(line.at_points, line.times_s)
    earliest = -((line.slot_s[0] + leaves_s - line.opens_s) // grid_s)
    latest = np.minimum((case.end_s - leaves_s - line.slot_s[0]) // grid_s, last_slot - 1)
    latest_first = (case.start_s + int(case.max_headway_s) - line.slot_s[0]) // grid_s
    latest_first = max(latest_first, earliest[0, 0])
    if case.round_trips:
        earliest[1], latest[1] = 1, last_slot - 1
    turnback = line.at_points(case.network.turnback[np.array(case.network.routes)])
    may_turn = (turnback & line.short_turns) | (line.section % line.section[0, -1] == 0)
    row, frozen = line.frozen_trips()
    whole = {
        "grid_s": grid_s,
        "last_slot": last_slot,
        "min_headway_s": min(math.ceil(case.min_headway_s), len(line.slot_s) * grid_s),
        "max_headway_s": min(math.floor(case.max_headway_s), len(line.slot_s) * grid_s),
        "latest_first": np.full(len(earliest), min(latest_first, last_slot)),
        "earliest": earliest.clip(1),
        "latest": latest,
        "leaves_s": leaves_s,
        "ready_s": arrives_s + min(math.ceil(case.turnaround_s), MAX_SPAN_S),
        "section": line.section,
        "budget": min(case.max_sections, MAX_TRIPS * line.section[0, -1]),
        "fleet": min(case.max_fleet or MAX_TRIPS, MAX_TRIPS),
    }
    return Limits(
        **{name: np.asarray(value, np.int32) for name, value in whole.items()},
        may_turn=may_turn,
        even_gap=np.float32(_even_gap(line)),
        fixed=line.listed(row, frozen),
        frozen=_differences(line, row, frozen) if len(row) else None,
        round_trips=case.round_trips,
    )


def _even_gap(line: ZonedLine) -> float:
    limits, slots = line.all_stop.limits, (line.case.end_s - line.opens_s) / line.grid_s
    closest = max(slots / line.most_trips, limits.min_gap, limits.even_gap)
    return min(closest, limits.max_gap)


def _differences(line: ZonedLine, row: Int[np.ndarray, " trips"], trips: Trips) -> FrozenTrips:
    case, runs, ends = line.case, line.frozen.runs(), line.frozen.ends()
    slot_s, (arrives_s, leaves_s) = line.slot_s[trips.slot], line.times_s
    run_row = row[runs.trip]
    call = line.position[run_row, runs.station]
    zone = (line.section[run_row] <= call[:, None]).sum(axis=1) - 1
    leaves_late_s = runs.departure_s - slot_s[runs.trip] - leaves_s[run_row, call]
    arrives_late_s = runs.arrival_s - slot_s[runs.trip] - arrives_s[run_row, call + 1]
    # A trip that keeps a headway from these times neither overtakes nor is overtaken.
    margin_s = math.ceil(case.min_headway_s)
    earliest_s, latest_s = np.full((2, len(row), line.section.shape[1] - 1), MAX_SPAN_S)
    latest_s *= -1
    np.minimum.at(
        earliest_s, (runs.trip, zone), np.minimum(leaves_late_s, arrives_late_s + margin_s)
    )
    np.maximum.at(latest_s, (runs.trip, zone), np.maximum(leaves_late_s, arrives_late_s - margin_s))

    def by_row(values: np.ndarray, dtype: type = np.int32) -> np.ndarray:
        table: np.ndarray = np.zeros((len(line.section), line.width + 1, *values.shape[1:]), dtype)
        for number, own in enumerate(table):
            order = np.argsort(trips.packed()[row == number], kind="stable")
            own[1 : len(order) + 1] = values[row == number][order]
        return table

    return FrozenTrips(
        by_row(ends.departure_s - slot_s - line.at_points(leaves_s)[row, trips.first]),
        by_row(ends.arrival_s - slot_s - line.at_points(arrives_s)[row, trips.last]),
        by_row(earliest_s),
        by_row(latest_s),
        by_row(np.nan_to_num(line.frozen.capacity - case.capacity), np.float32),
    )
