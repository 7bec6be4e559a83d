"""Who a full all-stop train leaves on the platform, and what their further wait costs."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxrail.passengers.all_stop.tables import Platforms
from jaxrail.passengers.lookup import at, least
from jaxrail.passengers.prices import Crowding


class LeftBehind(NamedTuple):
    """At one platform of each timetable, after each of a few trains."""

    platform: Int[Array, " batch"]
    people: Float[Array, "trains batch"]
    boarded: Float[Array, "trains batch"]  # so far that day
    bin: Int[Array, "trains batch"]  # where the last to board lies in `group_at_bin`

    @classmethod
    def of(
        cls,
        platforms: Platforms,
        platform: Int[Array, " batch"],
        slot: Int[Array, "trains batch"],
        people: Float[Array, "trains batch"],
    ) -> "LeftBehind":
        boarded = jnp.maximum(at(platforms.arrived_at_slot, platform, slot) - people, 0)
        bins = platforms.group_at_bin.shape[1]
        bin_ = jnp.minimum(boarded * at(platforms.bins_per_person, platform), bins - 1)
        return cls(platform, people, boarded, platform * bins + bin_.astype(jnp.int32))

    def by_section(
        self, platforms: Platforms, slot: Int[Array, "trains batch"]
    ) -> Float[Array, "trains*batch sections"]:
        """How many of them would have ridden each section: they are the last to have arrived."""
        boarded, somebody = self.boarded.ravel(), self.people.ravel() > 0

        def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
            group = state[0] + (at(platforms.group_end, state[0]) < boarded)
            spare = jnp.where(somebody, at(platforms.group_end, group) - boarded, 0)
            return group, least(spare) < 0

        start = (at(platforms.group_at_bin.ravel(), self.bin.ravel()), jnp.array(True))
        group, _ = lax.while_loop(lambda state: state[1], step, start)
        gone = at(platforms.intercept, group) + boarded[:, None] * at(platforms.share, group)
        row = self.platform * platforms.arrived_at_slot.shape[1] + slot
        return somebody[:, None] * (at(platforms.riders_at_slot, row.ravel()) - gone)

    def crowding_cost(
        self,
        platforms: Platforms,
        crowding: Crowding,
        slot: Int[Array, "trains batch"],
        next_slot: Int[Array, "trains batch"],
    ) -> Float[Array, "trains batch"]:
        """The surcharge of the longer queue less that of the usual one, until the next train."""
        platform, people = self.platform, self.people
        cleared = at(platforms.arrived_at_slot, platform, slot)
        longest = at(platforms.arrived_at_slot, platform, next_slot) - cleared
        from_s = at(platforms.departure_s, platform, slot)
        matters = (people > 0) & (people + longest > crowding.free)
        until_s = jnp.where(matters, at(platforms.departure_s, platform, next_slot), from_s)

        def add_piece(state: tuple) -> tuple:
            now_s, piece, queue, cost = state
            end_s = at(platforms.time_s, piece + 1)
            is_last = end_s >= until_s
            grown = jnp.where(
                is_last, longest, at(platforms.arrived, platform, piece + 1) - cleared
            )
            added = crowding.mean_surcharge(people + queue, people + grown)
            added -= crowding.mean_surcharge(queue, grown)
            end_s = jnp.minimum(end_s, until_s)
            return end_s, piece + ~is_last, grown, cost + added * (end_s - now_s) / 60

        nobody = jnp.zeros_like(people)
        start = (from_s, at(platforms.piece_at_slot, platform, slot), nobody, nobody)
        return lax.while_loop(lambda state: (state[0] < until_s).any(), add_piece, start)[3]
