"""An estimate of what full trains cost: on each link, those who do not fit take the next train."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxrail.models.network.tables import Tables
from jaxrail.passengers.lookup import at
from jaxrail.passengers.nodes.loading import Trips
from jaxrail.passengers.nodes.tables import Steps
from jaxrail.passengers.rows import running

_LONGEST_WAIT_MIN = 120  # of somebody who does not fit into a link's last train
# The same passengers usually overload about this many links in a row.
_LINKS_IN_A_ROW = 2


class Backlog(NamedTuple):
    """By link and tick, the load that chose the train there, and those left behind since."""

    load: Float[Array, "ticks links"]
    left: Float[Array, "ticks links"]

    @classmethod
    def of(
        cls, tables: Tables, trips: Trips, steps: Steps, load: Float[Array, "steps trips"]
    ) -> "Backlog":
        place = jnp.where(trips.runs, steps.leaves + trips.tick, tables.ticks), steps.link
        nothing = jnp.zeros((tables.ticks, len(tables.headways.longest_gap)))
        # In whole passengers, and with no vast capacity, so that the sums are exact.
        capacity = jnp.minimum(jnp.asarray(tables.capacity)[trips.pattern], 2 * load.max())
        over = jnp.round(load - capacity).astype(jnp.int32)
        excess = running(
            jnp.add, nothing.astype(jnp.int32).at[place].add(over, mode="drop"), tables.for_gpu
        )
        left = excess - jnp.minimum(running(jnp.minimum, excess, tables.for_gpu), 0)
        return cls(nothing.at[place].max(load, mode="drop"), left.astype(jnp.float32))

    def cost_min(
        self, tables: Tables, trips: Trips, steps: Steps, gap: Int[Array, "steps trips"]
    ) -> Float[Array, ""]:
        """Each trip counts at its worst link, for it leaves much the same people at each."""
        left = at(self.left, jnp.where(trips.runs, steps.leaves + trips.tick, 0), steps.link)
        # Where lines share a link, the next train is often of no use to them.
        usual_gap = (gap * trips.runs).sum(axis=0) / jnp.maximum(trips.runs.sum(axis=0), 1)
        return _waiting_min(tables, left, jnp.maximum(gap, usual_gap)).max(axis=0).sum()

    def relief_min(
        self, tables: Tables, before: Int[Array, "ticks links"], after: Int[Array, "ticks links"]
    ) -> Float[Array, "ticks links"]:
        """What one more train at each tick would save, given those of the trains around it.

        It takes its share of the next train's load, by the time since the train before.
        """
        tick, link = jnp.arange(tables.ticks)[:, None], jnp.arange(self.left.shape[1])
        following, room = jnp.minimum(after, tables.ticks - 1), tables.capacity[0]
        load, share = at(self.load, following, link), (tick - before) / (after - before)
        by_new = jnp.maximum(self.left + share * load - room, 0)
        by_next = jnp.maximum(by_new + (1 - share) * load - room, 0)
        fewer = jnp.maximum(self.left + load - room, 0) - by_next
        is_clear = jnp.where(self.left > 0, tables.ticks, tick)
        cleared = at(running(jnp.minimum, is_clear, tables.for_gpu, reverse=True), following, link)
        saved_min = _waiting_min(tables, self.left - by_new, after - tick)
        return (saved_min + _waiting_min(tables, fewer, cleared - following)) / _LINKS_IN_A_ROW


def _waiting_min(tables: Tables, passengers: Array, ticks: Array) -> Float[Array, "..."]:
    ticks = jnp.minimum(ticks, _LONGEST_WAIT_MIN * tables.ticks_per_min)
    return passengers * ticks * tables.riders.tick_cost * tables.riders.unit_min
