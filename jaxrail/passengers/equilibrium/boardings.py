"""Who gets on where, from the itineraries of an equilibrium inside a search."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.equilibrium.discomfort import ByLink
from jaxrail.passengers.equilibrium.links import Links
from jaxrail.passengers.equilibrium.loading import Equilibrium
from jaxrail.passengers.event_loop import (
    listed,
    on_a_cpu_as_one_kernel,
    row,
    run_events,
    write_each,
)
from jaxrail.passengers.lookup import at, folded


def boardings(found: Equilibrium, links: Links) -> tuple[ByLink, ByLink, ByLink]:
    """The journeys that begin with each link, and those who change to it and from it."""
    link, flow, nobody = found.kept.links, found.kept.flow, jnp.zeros_like(found.excess)
    first = nobody.at[link[:, 0]].add(flow)
    if link.shape[1] == 1:
        return first, nobody, nobody
    train = [at(links.train.ravel(), link[:, step]) for step in range(link.shape[1])]
    changes = [
        (link[:, step] != len(nobody) - 1) & (train[step] != train[step - 1])
        for step in range(1, len(train))
    ]
    does_change = folded(jnp.logical_or, changes) & (flow > 0)
    changing = on_a_cpu_as_one_kernel(_changing)
    on, off = changing(jnp.int32(len(flow)), does_change, link, flow, links.train.ravel())
    return first, on, off


def _changing(
    most: Int[Array, ""],
    does_change: Bool[Array, " kept"],
    link: Int[Array, "kept longest"],
    flow: Float[Array, " kept"],
    train: Int[Array, " links"],
) -> tuple[ByLink, ByLink]:
    """Few itineraries have a change, so they are taken one by one."""
    rows, count = listed(does_change)

    def add(number: Array, totals: Any) -> Any:
        path, riders = row((link, flow), row(rows, number))
        changes = (path[1:] != len(train) - 1) & (jnp.diff(at(train, path)) != 0)
        return tuple(
            write_each(at(total, steps) + changes * riders, steps)
            for total, steps in zip(totals, (path[1:], path[:-1]), strict=True)
        )

    return run_events(jnp.minimum(count, most), add, (jnp.zeros(len(train), flow.dtype),) * 2)
