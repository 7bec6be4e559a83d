"""The trainsets that each of a batch of plans needs, inside a search."""

import jax.numpy as jnp
from jaxtyping import Array, Int


def fleet_of(
    origin: Int[Array, "trains plans"],
    terminus: Int[Array, "trains plans"],
    leaves_s: Int[Array, "trains plans"],
    ready_s: Int[Array, "trains plans"],
) -> Int[Array, " plans"]:
    """The fewest trainsets that can run each plan.

    At each station, the most by which departures ever run ahead of trainsets come free.

    A train that does not run has -1 for both its ends.
    """
    is_earlier = jnp.tri(len(origin), k=-1, dtype=bool)[..., None]
    is_alike = origin[:, None] == origin
    gone = (is_alike & (leaves_s <= leaves_s[:, None])).sum(axis=1)
    come = ((origin[:, None] == terminus) & (ready_s <= leaves_s[:, None])).sum(axis=1)
    needed = jnp.where(is_alike, gone - come, 0).max(axis=1, initial=0)
    return jnp.where((origin >= 0) & ~(is_alike & is_earlier).any(axis=1), needed, 0).sum(axis=0)
