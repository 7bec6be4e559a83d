"""Moves, destroys and repairs of one plan (section V.D). `legalise` follows each."""

from typing import Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxrail.models.lineplan.genome import (
    OFF,
    CorridorTables,
    LinePlan,
    moved_by_steps,
    placed_at,
    reordered,
)
from jaxrail.search.problem import any_of, pick

_PAIRS_MENDED = 4
_CANDIDATES_TRIED = 6


class HasTables(Protocol):
    """What a move needs of the problem."""

    @property
    def tables(self) -> CorridorTables: ...


def shift_train(problem: HasTables, key: PRNGKeyArray, plan: LinePlan) -> LinePlan:
    """Move one train earlier or later, into another candidate's window if need be."""
    slot, size = jax.random.uniform(key, (2,))
    return _shifted(problem.tables, plan, any_train(plan, slot), size)


def shift_run(problem: HasTables, key: PRNGKeyArray, plan: LinePlan) -> LinePlan:
    """Move a few neighbouring trains by the same time."""
    slot, length, size = jax.random.uniform(key, (3,))
    after = jnp.cumsum(jnp.cumsum(any_train(plan, slot)))
    return _shifted(problem.tables, plan, (after > 0) & (after <= 2 + 6 * length**2), size)


def change_candidate(problem: HasTables, key: PRNGKeyArray, plan: LinePlan) -> LinePlan:
    """Give one train other ends at about the same time, or a neighbouring candidate's fare."""
    tables, (slot, kind, draw) = problem.tables, jax.random.uniform(key, (3,))
    one, other = any_train(plan, slot), pick(draw, len(tables.span))
    running_s = tables.running_s[tables.direction[other]]
    time_s = (
        tables.leaves_s(plan)
        + running_s[tables.first[other]]
        - running_s[tables.first[plan.candidate]]
    )
    neighbour = (plan.candidate + pick(draw, 5) - 2) % len(tables.span)
    candidate = jnp.where(kind < 0.6, tables.candidate_near(tables.span[other], time_s), neighbour)
    return placed_at(
        tables, plan, one, candidate, jnp.where(kind < 0.6, time_s, tables.leaves_s(plan))
    )


def change_stop(problem: HasTables, key: PRNGKeyArray, plan: LinePlan) -> LinePlan:
    """One train adds a stop, drops one, or both."""
    slot, kind, added, dropped = jax.random.uniform(key, (4,))
    one = any_train(plan, slot)
    stops, inner = plan.stops[one.argmax()], problem.tables.inner(plan.candidate[one.argmax()])
    flips = (any_of(inner & ~stops, added) & (kind < 0.7)) | (
        any_of(inner & stops, dropped) & (kind > 0.3)
    )
    return plan._replace(stops=plan.stops ^ (one[:, None] & flips))


def trade_stops(problem: HasTables, key: PRNGKeyArray, plan: LinePlan) -> LinePlan:
    """Two trains, mostly neighbours, swap what they do at one or two stations, or at all."""
    slot, other_slot, kind, here, there = jax.random.uniform(key, (5,))
    one = any_train(plan, slot).argmax()
    other = (one + random_step(other_slot, 6)) % (plan.candidate != OFF).sum()
    pair = jnp.stack([one, other])
    differs = (plan.stops[one] ^ plan.stops[other]) & problem.tables.inner(
        plan.candidate[pair]
    ).all(0)
    flips = any_of(differs & plan.stops[one], here) | (
        any_of(differs & plan.stops[other], there) & (kind > 0.3)
    )
    is_either = (jnp.arange(len(plan.shift))[:, None] == pair).any(axis=1)
    is_long = plan.is_long ^ (is_either & (kind > 0.9) & (plan.is_long[one] ^ plan.is_long[other]))
    stops = plan.stops ^ (is_either[:, None] & jnp.where(kind > 0.8, differs, flips))
    return plan._replace(stops=stops, is_long=is_long)


def random_formation(problem: HasTables, key: PRNGKeyArray, plan: LinePlan) -> LinePlan:
    """One train's formation changes, and sometimes that of one of the other kind too."""
    slot, other_slot, kind = jax.random.uniform(key, (3,))
    one = any_train(plan, slot)
    unlike = (plan.candidate != OFF) & (plan.is_long != (plan.is_long & one).any())
    return plan._replace(is_long=plan.is_long ^ (one | (any_of(unlike, other_slot) & (kind < 0.5))))


def formation_by_occupancy(problem: HasTables, key: PRNGKeyArray, plan: LinePlan) -> LinePlan:
    """The fullest short train is lengthened, or the emptiest long one shortened (section V.D)."""
    runs, noise = plan.candidate != OFF, jax.random.uniform(key, (len(plan.peak) + 1,))
    lengthens = ~(plan.is_long & runs).any() | (plan.missed >= 0) | (noise[-1] < 0.4)
    # Many short trains are equally full.
    merit = jnp.where(lengthens, plan.peak, -plan.peak) + noise[:-1] / 100
    slot = jnp.where(runs & (plan.is_long != lengthens), merit, -jnp.inf).argmax()
    return plan._replace(is_long=jnp.where(jnp.arange(len(runs)) == slot, lengthens, plan.is_long))


def crossed(tables: CorridorTables, key: PRNGKeyArray, base: LinePlan, mate: LinePlan) -> LinePlan:
    """The trains of one up to a time of day, and those of the other after it."""
    cut_s = tables.cell_s[0] + jax.random.uniform(key) * tables.cell_s[1] * tables.nearest.shape[1]
    both = LinePlan._make(
        (*(jnp.concatenate(pair) for pair in zip(base[:-1], mate[:-1], strict=True)), base.missed)
    )
    is_early = jnp.arange(len(both.shift)) < len(base.shift)
    selected = (both.candidate != OFF) & ((tables.leaves_s(both) < cut_s) == is_early)
    both = both._replace(candidate=jnp.where(selected, both.candidate, OFF))
    return reordered(both, jnp.argsort(~selected, stable=True)[: len(base.shift)])


def random_step(draw: Float[Array, ""], most: Array | int) -> Int[Array, ""]:
    """A whole number up to `most` either way. It is not 0, and its size is log-uniform."""
    return jnp.where(draw < 0.5, -1, 1) * ((most + 1.0) ** jnp.abs(2 * draw - 1)).astype(jnp.int32)


def any_train(plan: LinePlan, draw: Float[Array, ""]) -> Bool[Array, " trains"]:
    """A mask of one running train, chosen by a uniform draw."""
    return any_of(plan.candidate != OFF, draw)


def _shifted(
    tables: CorridorTables, plan: LinePlan, which: Bool[Array, " trains"], size: Array
) -> LinePlan:
    steps = random_step(size, 2 + tables.nearest.shape[1] * tables.cell_s[1] // tables.step_s // 3)
    return moved_by_steps(tables, plan, which, steps)


def remove_train(problem: HasTables, key: PRNGKeyArray, plan: LinePlan) -> LinePlan:
    """Cancel a random train, or the emptiest."""
    slot, kind = jax.random.uniform(key, (2,))
    emptiest = jnp.where(plan.candidate != OFF, plan.peak / (1 + plan.is_long), jnp.inf).argmin()
    removed = jnp.where(kind < 0.6, any_train(plan, slot), jnp.arange(len(plan.peak)) == emptiest)
    return plan._replace(candidate=jnp.where(removed, OFF, plan.candidate))


def add_train(problem: HasTables, key: PRNGKeyArray, plan: LinePlan) -> LinePlan:
    """Run a train in a free slot, for the unseated or else for a passenger drawn at random."""
    tables, draws = problem.tables, jax.random.uniform(key, (4 + _CANDIDATES_TRIED,))
    drawn = tables.by_quantile[pick(draws[0], len(tables.by_quantile))]
    direction, origin, destination, wanted_s = tables.group[
        jnp.where(plan.missed >= 0, plan.missed, drawn)
    ]
    tried = pick(draws[4:], len(tables.span))
    like = tried[(_reaches(tables, tried, direction, origin, destination)).argmax()]
    running_s = tables.running_s[direction]
    time_s = (
        wanted_s - running_s[origin] + running_s[tables.first[like]] + pick(draws[1] - 0.5, 3600)
    )
    slot = any_of(plan.candidate == OFF, draws[2])
    plan = placed_at(tables, plan, slot, tables.candidate_near(tables.span[like], time_s), time_s)
    # It keeps the stops of the slot's last train, or copies those of a running one.
    stops = jnp.where(
        draws[3] < 0.5, plan.stops[any_train(plan, 2 * draws[3]).argmax()], plan.stops
    )
    return plan._replace(
        stops=jnp.where(slot[:, None], stops | _at(plan, origin, destination), plan.stops)
    )


def add_needed_stops(problem: HasTables, key: PRNGKeyArray, plan: LinePlan) -> LinePlan:
    """Add stops for a group that found no seat, and then for pairs that no train joins."""
    tables, runs = problem.tables, plan.candidate != OFF
    is_its_way = runs & (
        tables.direction[plan.candidate] == jnp.arange(len(tables.station))[:, None]
    )
    draws = jax.random.uniform(key, (_PAIRS_MENDED, len(runs) + 1))

    def mend(turn: Array, stops: Bool[Array, "trains stations"]) -> Bool[Array, "trains stations"]:
        calls = (stops & is_its_way[..., None]).astype(jnp.float32)
        unjoined = (tables.is_wanted & (calls.transpose(0, 2, 1) @ calls == 0)).ravel()
        turned = (jnp.arange(len(unjoined)) + pick(draws[turn, -1], len(unjoined))) % len(unjoined)
        pair = jnp.stack(
            jnp.unravel_index(jnp.where(unjoined, turned + 1, 0).argmax(), tables.is_wanted.shape)
        )
        is_missed = (turn == 0) & (plan.missed >= 0)
        direction, origin, destination = jnp.where(is_missed, tables.group[plan.missed, :3], pair)
        wanted = _at(plan, origin, destination)
        added = (wanted & ~stops).sum(axis=1)
        over = jnp.maximum(stops.sum(axis=1) + added - tables.max_stops[plan.candidate], 0)
        can = runs & (added > 0) & _reaches(tables, plan.candidate, direction, origin, destination)
        fullness = plan.peak / (1 + plan.is_long)
        slot = jnp.where(can, added + 4 * over + fullness + draws[turn, :-1] / 2, jnp.inf).argmin()
        is_changed = (jnp.arange(len(runs)) == slot) & can & (is_missed | unjoined.any())
        return stops | (is_changed[:, None] & wanted)

    return plan._replace(stops=lax.fori_loop(0, _PAIRS_MENDED, mend, plan.stops))


def remove_stops(problem: HasTables, key: PRNGKeyArray, plan: LinePlan) -> LinePlan:
    """Drop one or two stops of one train, or one station's stop from two trains."""
    slot, other_slot, here, there, kind = jax.random.uniform(key, (5,))
    one = any_train(plan, slot)
    stops = plan.stops[one.argmax()] & problem.tables.inner(plan.candidate[one.argmax()])
    trains = one | (any_train(plan, other_slot) & (kind < 0.25))
    stations = any_of(stops, here) | (any_of(stops, there) & (kind > 0.75))
    return plan._replace(stops=plan.stops & ~(trains[:, None] & stations))


def thin_out(problem: HasTables, key: PRNGKeyArray, plan: LinePlan) -> LinePlan:
    """Remove a train or some stops, and then add the stops that are needed."""
    kind_key, destroy_key, repair_key = jax.random.split(key, 3)
    removes: Float[Array, ""] = jax.random.uniform(kind_key)
    fewer = (
        remove_train(problem, destroy_key, plan).candidate,
        remove_stops(problem, destroy_key, plan).stops,
    )
    plan = plan._replace(
        candidate=jnp.where(removes < 0.3, fewer[0], plan.candidate),
        stops=jnp.where(removes < 0.3, plan.stops, fewer[1]),
    )
    return add_needed_stops(problem, repair_key, plan)


def replace_train(problem: HasTables, key: PRNGKeyArray, plan: LinePlan) -> LinePlan:
    """Add a train. Where all slots are taken, and sometimes anyway, remove one first."""
    kind_key, remove_key, add_key = jax.random.split(key, 3)
    removes = (plan.candidate != OFF).all() | (jax.random.uniform(kind_key) < 0.4)
    fewer = jnp.where(removes, remove_train(problem, remove_key, plan).candidate, plan.candidate)
    return add_train(problem, add_key, plan._replace(candidate=fewer))


def _at(plan: LinePlan, origin: Array, destination: Array) -> Bool[Array, " stations"]:
    position = jnp.arange(plan.stops.shape[1])
    return (position == origin) | (position == destination)


def _reaches(
    tables: CorridorTables, candidate: Array, direction: Array, origin: Array, destination: Array
) -> Bool[Array, "..."]:
    is_within = (tables.first[candidate] <= origin) & (tables.last[candidate] >= destination)
    return is_within & (tables.direction[candidate] == direction)
