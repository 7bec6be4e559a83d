"""One direction of a line, as all-stop trains that leave on a grid of slots see its demand."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from jaxtyping import Float

from jaxrail.case.network import Network
from jaxrail.passengers.arrivals import Arrivals


@dataclass(frozen=True, eq=False)
class Leg:
    """One direction's cumulative demand, and when a train in each slot leaves each platform.

    Platform `p` is where trains enter section `p`. `riders[p, t, s]` counts those who reach
    platform `p` by `time_s[t]` and ride section `s`.
    """

    time_s: Float[np.ndarray, " times"]
    riders: Float[np.ndarray, "platforms times sections"]
    departure_s: Float[np.ndarray, "platforms slots"]
    run_min: Float[np.ndarray, " sections"]
    barred: float = 0  # passengers whom no train may pick up or set down, and who are left out

    @classmethod
    def along(
        cls,
        route: tuple[int, ...],
        network: Network,
        arrivals: Arrivals,
        slot_s: Float[np.ndarray, " slots"],
    ) -> "Leg":
        arrival_s, departure_s = network.all_stop_times_s(route)
        alighting = arrivals.cumulative[list(route[:-1])][:, :, list(route[1:])]
        onward = np.triu(np.ones((len(route) - 1,) * 2))[:, None, :]
        is_barred = network.barred_pairs[np.ix_(route[:-1], route[1:])][:, None, :]
        barred = float((alighting[:, -1:] * onward * is_barred).sum())
        riders = (alighting * (onward * ~is_barred))[:, :, ::-1].cumsum(axis=2)[:, :, ::-1] * onward
        return cls(
            arrivals.time_s,
            riders,
            departure_s[:-1, None] + slot_s.astype(float),
            (arrival_s[1:] - departure_s[:-1]) / 60,
            barred,
        )

    @cached_property
    def arrived(self) -> Float[np.ndarray, "platforms times"]:
        return np.einsum("ptp->pt", self.riders)

    @cached_property
    def piece_at_slot(self) -> np.ndarray:
        """By platform and slot: the last demand time at or before the departure, or -1."""
        return np.searchsorted(self.time_s, self.departure_s, side="right") - 1

    def riders_by_slot(self, platform: int) -> Float[np.ndarray, "slots sections"]:
        """`riders` at the times when trains leave that platform."""
        piece = np.clip(self.piece_at_slot[platform], 0, len(self.time_s) - 2)
        share = (self.departure_s[platform] - self.time_s[piece]) / np.diff(self.time_s)[piece]
        before, after = self.riders[platform, piece], self.riders[platform, piece + 1]
        return np.where(
            share[:, None] >= 1, after, before + share.clip(0)[:, None] * (after - before)
        )

    @cached_property
    def wanting(self) -> Float[np.ndarray, "slots sections"]:
        """Riders of each section whom a train in that slot, or an earlier one, could take."""
        return reduce(np.add, map(self.riders_by_slot, range(len(self.riders))))

    @property
    def too_late(self) -> float:
        """Passengers who come after a train in the last slot has left, or who are barred."""
        return self.barred + sum(
            float(arrived[-1] - np.interp(departure_s[-1], self.time_s, arrived))
            for arrived, departure_s in zip(self.arrived, self.departure_s, strict=True)
        )
