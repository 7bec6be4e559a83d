"""Between timetables and candidates."""

from itertools import count

import numpy as np
from jaxtyping import Int

from jaxrail.case.fleet import trainsets
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.models.energy.short_turns.frozen import trips_of, with_frozen_blocks
from jaxrail.models.energy.short_turns.genome import Limits, Service, Trips
from jaxrail.models.energy.short_turns.line import ZonedLine


def decode(line: ZonedLine, trips: Trips) -> Timetable:
    """The frozen trips as they were given, then the others."""
    trips, network = Trips(*map(np.asarray, trips)), line.case.network
    taken = set(line.frozen.train)
    names = (name for number in count(1) if (name := f"T{number:03d}") not in taken)
    listed = trips_of(line.frozen)
    for row, place in np.argwhere(trips.running & ~trips.frozen):
        calls = slice(
            line.section[row, trips.first[row, place]],
            line.section[row, trips.last[row, place]] + 1,
        )
        arrival_s, departure_s = line.times_s[:, row, calls] + line.slot_s[trips.slot[row, place]]
        arrival_s[0], departure_s[-1] = departure_s[0], arrival_s[-1]
        listed.append(Trip(next(names), network.routes[row][calls], arrival_s, departure_s))
    timetable = Timetable.from_trips(listed, len(network.stations))
    return with_frozen_blocks(timetable, len(line.frozen), line.case.turnaround_s)


def encode(line: ZonedLine, limits: Limits, free: Timetable, is_loose: bool) -> Service:
    """The frozen trips, and the `free` ones on the grid, each run on to the nearest turnbacks.

    Past the fleet, the trainsets with the least work lose their trips. The search mends the rest.
    """
    row, origin, terminus, slot = line.placed(free)
    point, may_turn, section = np.arange(limits.zones + 1), limits.may_turn[row], line.section[row]
    first = np.where(may_turn & (section <= origin[:, None]), point, 0).max(axis=1)
    last = np.where(may_turn & (section >= terminus[:, None]), point, limits.zones).min(axis=1)
    earliest, latest = limits.earliest[row, first], limits.latest[row, first]
    is_kept = (slot > earliest - limits.min_gap) & (slot <= limits.last_slot - limits.min_gap)
    is_kept &= (slot < latest + limits.min_gap) & (earliest <= latest)
    for number, room in enumerate((~limits.fixed.running).sum(axis=1)):
        own = np.flatnonzero(is_kept & (row == number))
        surplus = np.linspace(0, len(own), max(len(own) - room, 0), endpoint=False).astype(int)
        is_kept[own[np.argsort(slot[own])][surplus]] = False
    no = np.zeros(len(row), bool)
    given = Trips(slot.clip(earliest, latest), first, last, no, no | is_loose)
    frozen_row, frozen = line.frozen_trips()
    trips = line.listed(
        np.append(frozen_row, row[is_kept]),
        Trips(*(np.append(one, other[is_kept]) for one, other in zip(frozen, given, strict=True))),
    )
    trips = _within_fleet(line, limits, trips)
    return Service(trips, _parked(line, decode(line, trips), limits.fleet), np.True_)


def _within_fleet(line: ZonedLine, limits: Limits, trips: Trips) -> Trips:
    timetable, frozen = decode(line, trips), len(line.frozen)
    trainset = trainsets(timetable, line.case.turnaround_s)
    work = np.bincount(trainset, timetable.section_counts).astype(float)
    work[trainset[:frozen]] = np.inf
    surplus = np.argsort(work)[: max(len(work) - limits.fleet, 0)]
    is_dropped = np.zeros_like(trips.frozen)
    is_dropped[trips.running & ~trips.frozen] = np.isin(
        trainset[frozen:], surplus[np.isfinite(work[surplus])]
    )
    is_dropped &= limits.movable(trips)
    trips = trips._replace(loose=trips.loose | (is_dropped.any() & limits.movable(trips)))
    is_kept = trips.running & ~is_dropped & (trips.slot < limits.last_slot)
    return line.listed(np.nonzero(is_kept)[0], Trips(*(part[is_kept] for part in trips)))


def _parked(line: ZonedLine, timetable: Timetable, fleet: int) -> Int[np.ndarray, " points"]:
    """The whole fleet, as nearly as may be where it is needed."""
    ends = timetable.ends()
    order = np.argsort(ends.departure_s, kind="stable")
    trainset = trainsets(timetable, line.case.turnaround_s)[order]
    heads = order[np.unique(trainset, return_index=True)[1]]
    point = np.searchsorted(line.section[0], line.position[0, ends.origin[heads]])
    parked = np.bincount(point, minlength=line.section.shape[1]).astype(np.int32)
    while parked.sum() > fleet:
        parked[parked.argmax()] -= 1
    parked[0] += fleet - parked.sum()
    return parked
