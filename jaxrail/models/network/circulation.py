"""A plan's trainsets: where they begin, stand and end, and the day of any one of them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxrail.limits import MAX_TRIPS
from jaxrail.models.network.genome import Services
from jaxrail.models.network.railway import Railway
from jaxrail.passengers.lookup import at
from jaxrail.passengers.rows import running
from jaxrail.search.problem import pick

# A trainset's day is followed for 2 to the power of this many trips.
_DOUBLINGS = 8
IN_TURN = 0.9999
# Above 1, so that bringing one end of a day to a depot is a gain though the other is still astray.
ASTRAY_WEIGHT = 2


class Stabling(NamedTuple):
    """The limits on trainsets, by node."""

    may_begin: Bool[Any, " nodes"]
    may_end: Bool[Any, " nodes"]
    tracks: Int[Any, " nodes"]
    unreturned: Int[Any, ""]
    fleet: Int[Any, ""]
    standing_ticks: Int[Any, ""]  # before a trainset is ready

    @classmethod
    def of(cls, railway: Railway) -> "Stabling":
        limits, nodes = railway.rules.stabling, railway.links.stations
        return cls(
            limits.may_begin[nodes],
            limits.may_end[nodes],
            np.minimum(limits.tracks[nodes], MAX_TRIPS).astype(np.int32),
            np.int32(min(limits.unreturned, MAX_TRIPS)),
            np.int32(railway.max_fleet),
            np.int32(railway.standing_ticks),
        )

    def unreturned_beyond(self, lost: Int[Array, "*batch nodes"]) -> Int[Array, "*batch"]:
        """Given the trainsets that each node sends out less those that it gets back."""
        return jnp.maximum(jnp.maximum(lost, 0).sum(axis=-1) - self.unreturned, 0)


class Circulation(NamedTuple):
    """By each tick, the trips that have left each node and the trainsets that have come ready."""

    gone: Int[Array, "ticks nodes"]
    come: Int[Array, "ticks nodes"]

    @classmethod
    def of(
        cls,
        own: Services,
        tick: Int[Array, " slots"],
        shape: tuple[int, int],
        for_gpu: bool,
        leaves: Bool[Array, " slots"] | bool = True,
        arrives: Bool[Array, " slots"] | bool = True,
    ) -> "Circulation":
        """Counts only the departures and arrivals that are marked."""
        counts = jnp.zeros((shape[0], 2, shape[1]), jnp.int32)
        counts = counts.at[tick + own.leaves, 0, own.origin].add(1 * leaves, mode="drop")
        counts = counts.at[tick + own.ready, 1, own.terminus].add(1 * arrives, mode="drop")
        totals = running(jnp.add, counts, for_gpu)
        return cls(totals[:, 0], totals[:, 1])

    @property
    def begin(self) -> Int[Array, " nodes"]:
        return (self.gone - self.come).max(axis=0, initial=0)

    @property
    def lost(self) -> Int[Array, " nodes"]:
        return self.gone[-1] - self.come[-1]

    def standing(self, stabling: Stabling, for_gpu: bool) -> Int[Array, "ticks nodes"]:
        """The trainsets between two trips. One begins its day only when no other is ready."""
        reused = self.gone - running(jnp.maximum, jnp.maximum(self.gone - self.come, 0), for_gpu)
        soon = jnp.minimum(jnp.arange(len(reused)) + stabling.standing_ticks, len(reused) - 1)
        return jnp.minimum(at(self.come, soon), reused[-1]) - reused

    def violation(self, stabling: Stabling, for_gpu: bool) -> Int[Array, ""]:
        """The trainsets beyond the fleet, astray, unreturned or without a track."""
        begin, crowded = self.begin, self.standing(stabling, for_gpu) - stabling.tracks
        astray = begin * ~stabling.may_begin + (begin - self.lost) * ~stabling.may_end
        # Each spell of crowding counts, so that mending one of them is a gain.
        spells = jnp.maximum(jnp.diff(jnp.maximum(crowded, 0), axis=0, prepend=0), 0).sum()
        too_many = jnp.maximum(begin.sum() - stabling.fleet, 0)
        return (
            too_many + ASTRAY_WEIGHT * astray.sum() + stabling.unreturned_beyond(self.lost) + spells
        )

    def following(
        self, own: Services, tick: Int[Array, " slots"], patience: Float[Array, " slots"] | float
    ) -> Int[Array, " slots"]:
        """The trip that each trip's trainset runs next, or one past the last slot for none.

        With a `patience` just below 1, it lets all that stand before it leave first, and so no two
        trips have the same next. With less, it takes the turn of one of those.
        """
        node, ready = jnp.minimum(own.terminus, len(self.begin) - 1), tick + own.ready
        missed = at(self.gone, ready - 1, node)
        standing = self.begin[node] + at(self.come, ready, node) - missed
        # Those that come ready in the same tick stand in the order of their slots.
        order = jnp.argsort(own.terminus * len(self.come) + ready)
        earlier = jnp.cumsum(self.come[-1]) - self.come[-1]
        number = jnp.zeros_like(order).at[order].set(jnp.arange(len(order))) - earlier[node]
        standing -= at(self.come, ready, node) - 1 - number
        found = self._departure(own, tick, node, missed + pick(jnp.asarray(patience), standing))
        return jnp.where(own.terminus == node, found, len(tick))

    def random_day(
        self, own: Services, tick: Int[Array, " slots"], key: PRNGKeyArray
    ) -> Bool[Array, " slots"]:
        """The trips of one trainset. After each, it may take the turn of any that stand with it."""
        slots, begin = len(tick), self.begin
        draws = jax.random.uniform(key, (slots + 2,))
        following = self.following(own, tick, jnp.where(draws[-1] < 0.5, IN_TURN, draws[:slots]))
        trainset = pick(draws[-2], begin.sum())
        home = jnp.minimum((jnp.cumsum(begin) <= trainset).sum(), len(begin) - 1)
        first = self._departure(own, tick, home, trainset - (jnp.cumsum(begin) - begin)[home])

        def double(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            is_run, ahead = carry
            return is_run.at[jnp.where(is_run, ahead, slots)].set(True), ahead[ahead]

        start = jnp.arange(slots + 1) == first, jnp.append(following, slots)
        return lax.fori_loop(0, _DOUBLINGS, double, start)[0][:slots]

    def _departure(self, own: Services, tick: Array, node: Array, number: Array) -> Array:
        """The slot of a node's departure of that number."""
        order = jnp.append(jnp.argsort(own.origin * len(self.gone) + tick + own.leaves), len(tick))
        earlier = jnp.cumsum(self.gone[-1]) - self.gone[-1]
        return order[jnp.where(number < self.gone[-1, node], earlier[node] + number, len(tick))]
