"""One disturbed day, and many at once under `vmap`, in float32."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

ByEvent = Float[Array, " events"]


class DayTables(NamedTuple):
    """A timetable's links, the sizes of its disturbances, and its passengers' connections."""

    source: Int[Array, "events links"]
    slack_s: Float[Array, "events links"]
    mean_extra_s: ByEvent
    incident_chance: ByEvent
    incident_s: Float[Array, ""]
    on_time_s: Float[Array, ""]
    is_counted: Bool[Array, " events"]  # arrivals at stops
    connection: Int[Array, "2 connections"]  # the arrival, and the departure
    spare_s: Float[Array, " connections"]  # beyond the time to change
    next_train_s: Float[Array, " connections"]


class DayTotals(NamedTuple):
    """Sums over days, by event or by connection."""

    late_s: ByEvent
    on_time: ByEvent
    held_s: ByEvent  # by other trains
    inherited_s: ByEvent  # from the trainset's previous event
    missed: Float[Array, " connections"]
    lost_s: Float[Array, " connections"]


def disturbances_s(key: PRNGKeyArray, tables: DayTables) -> ByEvent:
    """One day's extra running and dwell times, incidents included."""
    usual, rare = 1 - jax.random.uniform(key, (2, len(tables.mean_extra_s)))
    # Of the draws below the chance, the share of it that each reaches is uniform again.
    incident_s = tables.incident_s * jnp.log(jnp.maximum(tables.incident_chance / rare, 1))
    return incident_s - tables.mean_extra_s * jnp.log(usual)


def lateness_s(
    source: Int[Array, "events links"], slack_s: Float[Array, "events links"], extra_s: ByEvent
) -> Float[Array, " events+1"]:
    """Each event's lateness: the most that any link passes on. The last entry is always 0."""

    def settle(event: Array, late_s: Array) -> Array:
        passed_s = late_s[source[event]] - slack_s[event]
        own_s = passed_s[0] + extra_s[event]
        return late_s.at[event].set(jnp.maximum(own_s, passed_s[1:].max(initial=0)))

    return lax.fori_loop(0, len(extra_s), settle, jnp.zeros(len(extra_s) + 1, extra_s.dtype))


def _one_day(key: PRNGKeyArray, tables: DayTables) -> DayTotals:
    extra_s = disturbances_s(key, tables)
    padded_s = lateness_s(tables.source, tables.slack_s, extra_s)
    late_s, passed_s = padded_s[:-1], padded_s[tables.source[:, 0]] - tables.slack_s[:, 0]
    short_s = late_s[tables.connection[0]] - late_s[tables.connection[1]] - tables.spare_s
    return DayTotals(
        late_s,
        (tables.is_counted & (late_s <= tables.on_time_s)).astype(late_s.dtype),
        late_s - jnp.maximum(passed_s + extra_s, 0),
        jnp.maximum(passed_s, 0),
        (short_s > 0).astype(late_s.dtype),
        jnp.ceil(jnp.maximum(short_s, 0) / tables.next_train_s) * tables.next_train_s,
    )


@jax.jit
def run_days(
    key: PRNGKeyArray, day: Int[Array, " days"], tables: DayTables
) -> tuple[DayTotals, Float[Array, " days"]]:
    """The totals of these days, and each one's arrivals on time. A negative day is left out."""
    days = jax.vmap(lambda number: _one_day(jax.random.fold_in(key, number), tables))(day)
    totals = jax.tree.map(lambda part: jnp.where(day[:, None] >= 0, part, 0).sum(axis=0), days)
    return totals, days.on_time.sum(axis=1)
