"""The limits on given numbers of trains, each as a least lag from one departure to another."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxrail.models.energy.genome import Limits

Slots = Int[np.ndarray, " trains"]  # of every row, one after the other


class Lags(NamedTuple):
    """Each of the trains `after` leaves at least `slots` later than its train `before`."""

    before: Int[np.ndarray, " pairs"]
    after: Int[np.ndarray, " pairs"]
    slots: int


@dataclass(frozen=True, eq=False)
class TimingRules:
    limits: Limits
    counts: Int[np.ndarray, " rows"]
    parked: Int[np.ndarray, " rows"]

    @cached_property
    def row(self) -> Int[np.ndarray, " trains"]:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def first(self) -> Int[np.ndarray, " rows"]:
        return self.counts.cumsum() - self.counts

    @cached_property
    def place(self) -> Int[np.ndarray, " trains"]:
        return np.arange(len(self.row)) - self.first[self.row]

    @cached_property
    def lags(self) -> list[Lags]:
        later = np.flatnonzero(self.place > 0)
        return [
            Lags(later - 1, later, int(self.limits.min_gap)),
            Lags(later, later - 1, -int(self.limits.max_gap)),
            *self._turns,
        ]

    @cached_property
    def span(self) -> tuple[Slots, Slots] | None:
        """The earliest and the latest timetable that keep the rules. None if there is none."""
        limits, counts = self.limits, self.counts
        if (self.parked < 0).any() or (counts - self.parked > counts[::-1]).any():
            return None
        is_last = self.place == counts[self.row] - 1
        earliest = self._pushed(np.where(is_last, limits.last_slot, 0), 1)
        latest = np.where(self.place == 0, limits.latest_first, limits.last_slot)
        return None if (earliest > latest).any() else (earliest, self._pushed(latest, -1))

    def kept_near(self, slots: Slots) -> Slots:
        """Halfway between pushing trains later and pushing them earlier: that keeps every lag."""
        assert self.span is not None
        slots = slots.clip(*self.span)
        return (self._pushed(slots, 1) + self._pushed(slots, -1)) // 2

    def rows(self, slots: Slots) -> list[Slots]:
        return np.split(slots, self.first[1:])

    @cached_property
    def _turns(self) -> list[Lags]:
        """Trainsets leave a terminus in the order in which they came, after those parked there."""
        turns = []
        for row, other in enumerate(reversed(range(len(self.counts)))):
            come = np.arange(self.counts[row] - self.parked[row])
            leaving = self.first[row] + self.parked[row] + come
            turns.append(Lags(self.first[other] + come, leaving, int(self.limits.turn[other])))
        return turns

    def _pushed(self, slots: Slots, sign: int) -> Slots:
        """The nearest on one side that keeps the lags; or one outside the day, if none does."""
        gaps = (int(self.limits.min_gap), int(self.limits.max_gap))[::sign]
        # Pushing earlier is pushing later with time negated.
        times, before = sign * slots.astype(int), np.zeros(0, int)
        end = self.limits.last_slot if sign > 0 else 0
        while not np.array_equal(times, before) and times.max() <= end:
            before = times.copy()
            for row in self.rows(times):
                least, most = (sign * gap * np.arange(len(row)) for gap in gaps)
                row[:] = np.maximum.accumulate(row - least) + least
                row[:] = np.maximum.accumulate((row - most)[::-1])[::-1] + most
            for turn in self._turns:
                pushing, pushed = (turn.before, turn.after)[::sign]
                times[pushed] = np.maximum(times[pushed], times[pushing] + turn.slots)
        return sign * times
