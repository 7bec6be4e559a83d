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

SWEEPS = 6
_QUANTILES = 256


class DestinationMix(NamedTuple):
    """Where the first so many to come to each platform are going, at equal steps in their number.

    `farther[leg, platform, pair, step, k]` counts, of those for the pair's zones, the ones for zone
    `k` or beyond. `exits[leg, platform, step, exit]` counts, of those for an exit's zone, its own.
    """

    beyond: Float[Any, "legs platforms slots zones+1"]  # have come by a slot, for a zone or beyond
    farther: Float[Any, "legs platforms pairs steps zones"]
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
        farther = np.zeros((legs, platforms, len(pairs), _QUANTILES + 1, zones), np.float32)
        by_exit = np.zeros((legs, platforms, _QUANTILES + 1, platforms), np.float32)
        for place in np.ndindex(legs, platforms):
            for pair, (near, last) in enumerate(pairs):
                within = beyond[place][:, near:last] - beyond[place][:, last, None]
                farther[place][pair, :, near:last] = _at_quantiles(within[:, 0], within)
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

    def call(aboard: Float[Array, "trains exits"], platform: Int[Array, ""]) -> tuple[Array, Array]:
        runs = (first <= exit_zone[platform]) & (exit_zone[platform] < last)
        staying = jnp.where(runs[:, None] & (section >= platform), aboard, 0).sum(axis=1)
        come, whole_day = at(mix.beyond, leg, platform, slot).T, mix.beyond[leg, platform, -1]
        room = jnp.maximum(capacity - staying, 0)
        left = _left_behind(mix.farther[leg, platform], whole_day, come, room, last * runs)

        gone = -jnp.diff(come - left, axis=0)[exit_zone].T
        step, share = _between_steps(gone, -jnp.diff(whole_day)[exit_zone])
        below, above = (at(mix.exits, leg, platform, step + n, section) for n in (0, 1))
        boarding = jnp.diff(below + share * (above - below), axis=0, prepend=0.0)
        boarded = jnp.where(runs, jnp.diff(come[0] - left[0], prepend=0.0), 0)
        return aboard + boarding, jnp.stack([staying + boarded, left[0] + boarded, left[0]])

    empty = jnp.zeros((len(slot), len(section)), jnp.float32)
    return lax.scan(call, empty, section)[1].transpose(2, 1, 0)


def _left_behind(
    farther: Float[Array, "pairs steps zones"],
    whole_day: Float[Array, " zones+1"],
    come: Float[Array, "zones+1 trains"],
    room: Float[Array, " trains"],
    last: Int[Array, " trains"],
) -> Float[Array, "zones+1 trains"]:
    """Those whom each train leaves on one platform, for each zone or beyond."""
    zones = len(come) - 1
    zone = jnp.arange(zones + 1)[:, None]
    excess = come - jnp.cumsum(jnp.where(zone < last, room, 0), axis=1)
    pair_number = np.zeros((zones + 1, zones + 1), np.int32)
    pair_number[np.triu_indices(zones + 1, 1)] = np.arange(len(farther))

    def unserved(counts: Float[Array, "zones+1 trains"]) -> Float[Array, " trains"]:
        return at(counts, last, jnp.arange(len(last)))

    def at_least(fewest: Float[Array, "zones+1 trains"]) -> Float[Array, "zones+1 trains"]:
        return excess + jnp.maximum(lax.cummax(fewest - excess, axis=1), 0)

    def among_first(count: Float[Array, "nearer trains"]) -> Float[Array, "nearer zones+1 trains"]:
        step, share = _between_steps(count, whole_day[near] - at(whole_day, last))
        pair, k = at(jnp.asarray(pair_number), near, last)[:, None], zone.clip(max=zones - 1)
        below, above = (at(farther, pair, step[:, None] + n, k) for n in (0, 1))
        return below + share[:, None] * (above - below)

    def sweep(_: Array, left: Float[Array, "zones+1 trains"]) -> Float[Array, "zones+1 trains"]:
        passed = unserved(left)
        latest = among_all - among_first(wanting - (left[: len(near)] - passed))
        fewest = jnp.where(zone > near[:, None], latest, 0).max(axis=0, initial=0)
        return at_least(jnp.where(zone < last, passed + fewest, 0))

    near = zone[: zones - 1]
    wanting = come[: len(near)] - unserved(come)
    among_all = among_first(wanting)
    left = at_least(jnp.zeros_like(excess))
    return lax.fori_loop(0, SWEEPS if zones > 1 else 0, sweep, left)


def _between_steps(count: Array, whole_day: Array) -> tuple[Int[Array, "..."], Float[Array, "..."]]:
    """The step of a table that lies below a count, and the share of the way to the next."""
    place = jnp.clip(count / jnp.maximum(whole_day, 1e-9), 0, 1) * _QUANTILES
    step = jnp.minimum(place.astype(jnp.int32), _QUANTILES - 1)
    return step, place - step
