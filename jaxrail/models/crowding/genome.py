"""A candidate as shifts from the regular timetable: its shapes, its encoding and its outline."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.case.timetable import Timetable
from jaxrail.models.crowding.service import Service, trip_slots
from jaxrail.models.outline import Outline

CANDIDATE_AXES = (0, 1, 2)  # the axes of one candidate


# Seconds later than in the regular timetable. Rounded before it is scored or written.
Shift = Float[Any, "directions stations trains"]
# In the simulator's order of axes. What holds for every candidate has a batch of 1.
Shifts = Float[Any, "directions stations trains #batch"]
BySection = Float[Any, "directions sections trains #batch"]
ByGap = Float[Any, "directions sections trains-1 #batch"]


def whole_seconds(shift: Shift) -> Shift:
    """Round shifts. Halves go up, so that times a whole number of seconds apart stay so."""
    return shift.__array_namespace__().floor(shift + 0.5)


def pinned(shift: Shift) -> Shift:
    """Keep the lead-in and the last train at their regular times, which fixes the mean headway."""
    train = jnp.arange(shift.shape[-1])
    return jnp.where((train > 0) & (train < train[-1]), shift, 0)


def nearest_shift(timetable: Timetable, service: Service) -> Shift:
    """The candidate nearest to a timetable: exact for the service's trips, else by its headways."""
    runs, trains = timetable.runs(), len(service.through)
    direction, position = service.line.place(runs.station, runs.next_station)
    late_s = runs.departure_s - service.time_s[direction, position, 0]
    shift_s = np.zeros(service.time_s.shape)
    for way in np.unique(direction):
        slot = trip_slots(runs, direction == way, position, late_s)[runs.trip]
        own = slot > 0
        departs: np.ndarray = np.zeros((len(shift_s[way]), slot.max() + 1), bool)
        departs[position[own], slot[own]] = True
        if np.array_equal(departs[:, 1:], service.departs[way, :, 1:]):
            given_s = np.zeros(departs.shape)
            given_s[position[own] + 1, slot[own]] = runs.arrival_s[own]
            given_s[position[own], slot[own]] = runs.departure_s[own]
            calls = departs | np.roll(departs, 1, axis=0)
            shift_s[way] = _extended(given_s - service.time_s[way], calls)
        else:
            busiest = own & (position == np.bincount(position[own]).argmax())
            given_s = np.append(0, np.sort(late_s[busiest])).clip(0)
            share = np.interp(
                np.linspace(0, len(given_s) - 1, trains), range(len(given_s)), given_s
            )
            share /= max(share[-1], 1)
            shift_s[way] = service.headway_s * ((trains - 1) * share - np.arange(trains))
    shift_s[..., [0, -1]] = 0
    return shift_s.astype(np.float32)


def _extended(shift_s: np.ndarray, calls: np.ndarray) -> np.ndarray:
    """Beyond its ends a short-turn trip keeps its nearest shift, so that moves stay smooth."""
    first, last = calls.argmax(axis=0), len(calls) - 1 - calls[::-1].argmax(axis=0)
    return np.take_along_axis(shift_s, np.clip(np.arange(len(calls))[:, None], first, last), 0)


class ShiftOutliner(NamedTuple):
    """Shows candidates to users' cost terms and moves as departure times."""

    regular_s: Int[Any, "directions stations trains"]
    departs: Bool[Any, "directions stations trains"]  # never the lead-in, which is no trip
    position: Int[Any, "directions stations 1"]
    ends: Int[Any, "2 directions trains"]

    @classmethod
    def of(cls, service: Service) -> "ShiftOutliner":
        routes, departs = service.line.routes, service.departs.copy()
        first = departs.argmax(axis=1)
        ends = [np.take_along_axis(routes, end, 1) for end in (first, first + departs.sum(axis=1))]
        departs[..., 0] = False
        return cls(service.time_s, departs, np.argsort(routes, axis=1)[..., None], np.array(ends))

    def outline(self, genome: Shift) -> Outline:
        departure_s, departs = (
            jnp.take_along_axis(grid, self.position, axis=1).swapaxes(1, 2)
            for grid in (self.regular_s + whole_seconds(genome), self.departs)
        )
        return Outline.of(departure_s, departs, *self.ends)

    def shifted(self, genome: Shift, by_s: Float[Array, " trips"]) -> Shift:
        return genome + jnp.round(by_s).reshape(len(genome), 1, -1)
