"""The zone loading for a GPU: sequential only in platforms, and in a few sweeps at each.

Let `left[k, j]` be those whom train `j` leaves on a platform for exit zone `k` or beyond. For a
train that runs as far as zone `last - 1`, and each `k < last`, it is the larger of two counts:

    left[k, j - 1] + newcomers[k, j] - room[j]      all its room went to those passengers;
    left[last, j] + farther(left[n, j] - left[last, j])      for any nearer zone `n < k`,

where `farther(x)` are those for zones `k` to `last - 1` among the last `x` to come for zones `n` to
`last - 1`. The second says that boarding is first come, first served. With it held fixed, the first
is a `cumsum` and a `cummax` over all trains at once. Sweeps of the two rise to the true counts.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxrail.passengers.lookup import at

SWEEPS = 4  # on an overloaded line, each cuts the error of the cost about tenfold
_QUANTILES = 256
_TINY = 1e-9  # passengers, so that a day without any divides

ByZone = Float[Array, "zones+1 trains"]


class DestinationMix(NamedTuple):
    """Where the first so many to come to each platform are going, at equal steps in their number.

    `farther[leg, platform, pair, step, k]` counts, of those for the pair's zones, the ones for zone
    `k` or beyond. `exits[leg, platform, step, exit]` counts, of those for an exit's zone, its own.
    """

    beyond: Float[Any, "legs platforms slots zones+1"]  # have come by a slot, for a zone or beyond
    farther: Float[Any, "legs platforms pairs steps zones+1"]
    exits: Float[Any, "legs platforms steps exits"]
    zone: Int[Any, "legs sections"]

    @classmethod
    def of(
        cls,
        exits: Float[np.ndarray, "legs platforms slots exits"],
        zone: Int[np.ndarray, "legs sections"],
    ) -> "DestinationMix":
        """From the passengers who have come by each slot."""
        zones, (legs, platforms) = zone.max() + 1, exits.shape[:2]
        beyond = exits @ (zone[:, None, :, None] >= np.arange(zones + 1)).astype(float)
        pairs = list(zip(*np.triu_indices(zones + 1, 1), strict=True))
        farther = np.zeros((legs, platforms, len(pairs), _QUANTILES + 1, zones + 1), np.float32)
        by_exit = np.zeros((legs, platforms, _QUANTILES + 1, platforms), np.float32)
        for place in np.ndindex(legs, platforms):
            for near, last in pairs:
                within = beyond[place][:, near:last] - beyond[place][:, last, None]
                table = farther[place][_pair_number(int(near), last)]
                table[:, near:last] = _at_quantiles(within[:, 0], within)
                if last == near + 1:
                    own = zone[place[0]] == near
                    by_exit[place][:, own] = _at_quantiles(within[:, 0], exits[place][:, own])
        return cls(beyond.astype(np.float32), farther, by_exit, zone.astype(np.int32))


def _at_quantiles(
    whole: Float[np.ndarray, " slots"], parts: Float[np.ndarray, "slots parts"]
) -> Float[np.ndarray, "steps parts"]:
    steps = np.linspace(0, whole[-1], _QUANTILES + 1)
    return np.column_stack([np.interp(steps, whole, part) for part in parts.T])


def load_by_platform(
    mix: DestinationMix,
    leg: Int[Array, ""],
    slot: Int[Array, " trains"],
    first: Int[Array, " trains"],
    last: Int[Array, " trains"],
    capacity: Float[Array, " trains"],
) -> Float[Array, "trains 3 sections"]:
    """Each train's loads, and all who are on each platform just before and after its slot."""
    exit_zone = mix.zone[leg]
    section = jnp.arange(len(exit_zone))
    # By platform: how far each train goes, or 0 if it does not call there.
    reach = jnp.where((first <= exit_zone[:, None]) & (exit_zone[:, None] < last), last, 0)
    whole_day = -jnp.diff(mix.beyond[leg, :, -1])[:, exit_zone, None] + _TINY
    is_ahead = section[:, None] >= section[:, None, None]

    def call(aboard: Float[Array, "exits trains"], here: tuple) -> tuple[Array, Array]:
        platform, last, whole_day, is_ahead = here
        staying = jnp.where((last > 0) & is_ahead, aboard, 0).sum(axis=0)
        come = at(mix.beyond, leg, platform, slot, jnp.arange(mix.beyond.shape[-1])[:, None])
        left = _left_behind(mix, leg, platform, come, jnp.maximum(capacity - staying, 0), last)
        gone = come - left
        step, share = _between_steps(at(gone, exit_zone) - at(gone, exit_zone + 1), whole_day)
        below, above = (at(mix.exits, leg, platform, step + n, section[:, None]) for n in (0, 1))
        boarding = jnp.diff((1 - share) * below + share * above, prepend=0.0)
        boarded = jnp.where(last > 0, jnp.diff(gone[0], prepend=0.0), 0)
        return aboard + boarding, jnp.stack([staying + boarded, left[0] + boarded, left[0]])

    empty = jnp.zeros((len(section), len(slot)), jnp.float32)
    return lax.scan(call, empty, (section, reach, whole_day, is_ahead))[1].transpose(2, 1, 0)


def _left_behind(
    mix: DestinationMix,
    leg: Int[Array, ""],
    platform: Int[Array, ""],
    come: ByZone,
    room: Float[Array, " trains"],
    last: Int[Array, " trains"],
) -> ByZone:
    """Those whom each train leaves on one platform, for each zone or beyond."""
    zones, final_slot = len(come) - 1, mix.beyond.shape[2] - 1
    zone = np.arange(zones + 1)[:, None]
    excess = come - jnp.cumsum(jnp.where(zone < last, room, 0), axis=1)

    def beyond_reach(counts: ByZone) -> Float[Array, " trains"]:
        return lax.select_n(last, *counts)

    def at_least(fewest: ByZone | float) -> ByZone:
        return excess + jnp.maximum(lax.cummax(fewest - excess, axis=1), 0)

    def sweep(_: Array, left: ByZone) -> ByZone:
        gone, fewest = come - left, beyond_reach(left)
        for near in range(zones - 1):
            daily = [at(mix.beyond, leg, platform, final_slot, one) for one in (near, last)]
            wanting = daily[0] - daily[1] + _TINY
            step, share = _between_steps(gone[near] - beyond_reach(gone), wanting)
            pair = _pair_number(near, jnp.maximum(last, near + 1))
            below, above = (
                at(mix.farther, leg, platform, pair, step + n, jnp.asarray(zone)) for n in (0, 1)
            )
            farther = come - beyond_reach(gone) - (1 - share) * below - share * above
            fewest = jnp.maximum(fewest, jnp.where(zone > near, farther.clip(max=left[near]), 0))
        return at_least(jnp.where(zone < last, fewest, 0))

    return lax.fori_loop(0, SWEEPS if zones > 1 else 0, sweep, at_least(0.0), unroll=True)


def _pair_number(near: int, last: Any) -> Any:
    return last * (last - 1) // 2 + near


def _between_steps(count: Array, whole_day: Array) -> tuple[Int[Array, "..."], Float[Array, "..."]]:
    """The step of a table that lies below a count, and the share of the way to the next."""
    place = jnp.clip(count / whole_day, 0, 1) * _QUANTILES
    step = jnp.minimum(place.astype(jnp.int32), _QUANTILES - 1)
    return step, place - step
