"""What the moves of a search learn from a plan's equilibrium."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrail.models.booking.trains import Track
from jaxrail.passengers.equilibrium.links import Links
from jaxrail.passengers.equilibrium.loading import Equilibrium
from jaxrail.passengers.lookup import at

BySection = Float[Array, "trains sections"]
ByStation = Float[Array, "trains stations"]

# A search's equilibrium is rough, so a count this near a step of the dwell is taken as on it.
_NEAR_STEP = 0.5
_PULL_BINS, _PULL_BIN_S = 64, 30


class Lessons(NamedTuple):
    needed_s: ByStation  # dwell
    crowding_s: BySection
    pull_s: Float[Array, " trains"]  # from its departure to the best one for its passengers (A3)


def at_stations(track: Track, load: BySection, boarding: BySection) -> tuple[ByStation, ByStation]:
    """Those who stay on board, and those who get on or off."""

    def by_station(riders: BySection, end: Array) -> ByStation:
        is_end = end[:, None] == jnp.arange(len(track.least_dwell_s))
        return jnp.matmul(riders, is_end.astype(riders.dtype), precision="highest")

    through = by_station(load - boarding, track.here)
    return through, by_station(load, track.there) - through + by_station(boarding, track.here)


def needed_s(track: Track, on_and_off: ByStation) -> ByStation:
    """Eq. 3."""
    is_reached = on_and_off[..., None] + _NEAR_STEP >= track.dwell_from_passengers
    steps_s = jnp.where(is_reached, track.dwell_steps_s, 0)
    return jnp.maximum(steps_s.max(axis=-1, initial=0), track.least_dwell_s)


def pull_s(
    found: Equilibrium,
    links: Links,
    early_s: Float[Array, " kept"],
    net_changes_on: Float[Array, " trains"],
) -> Float[Array, " trains"]:
    """Where Eq. 23 is least: a median of the wanted times, which those who change weigh on too."""
    first, trains = found.kept.links[:, 0], len(net_changes_on)
    place = jnp.clip(jnp.round(early_s / _PULL_BIN_S) + _PULL_BINS // 2, 0, _PULL_BINS - 1)
    place = at(links.train.ravel(), first) * _PULL_BINS + place.astype(jnp.int32)
    wanting = jnp.zeros(trains * _PULL_BINS, jnp.float32).at[place].add(found.kept.flow)
    passed = wanting.reshape(trains, -1) @ jnp.tri(_PULL_BINS, dtype=jnp.float32).T
    median = (2 * passed < (passed[:, -1] - net_changes_on)[:, None]).sum(axis=1)
    return jnp.where(passed[:, -1] > 0, (median - _PULL_BINS // 2) * _PULL_BIN_S, 0).astype(
        jnp.float32
    )
