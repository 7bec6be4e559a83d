"""One plan's least-cost itineraries between nodes, and the passengers on them, with room for all.

There is a round for each train of a journey. A round is a running minimum along every trip and
another along every node's departures, for all destinations at once.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.lookup import at
from jaxrail.passengers.nodes.tables import NodeTables, Steps
from jaxrail.passengers.rows import added, carried, running


class Trips(NamedTuple):
    """A plan: each trip runs some steps of a pattern, whose own start is at `tick`."""

    pattern: Int[Array, " trips"]
    tick: Int[Array, " trips"]
    runs: Bool[Array, "steps trips"]


class Departures(NamedTuple):
    """All departures in one list, by node and then by tick.

    Each node's part ends with a place at the last tick, where no train leaves. Unused places
    come last. A cell is `node * ticks + tick`.
    """

    steps: Steps  # by step and trip
    is_useful: Bool[Array, "steps trips destinations"]
    place: Int[Array, "steps trips"]
    is_listed: Bool[Array, "steps trips"]
    run: Int[Array, " places"]  # step * trips + trip, or -1
    cell: Int[Array, " places"]
    first_from: Int[Array, "nodes ticks"]  # the first place at or after that tick

    @classmethod
    def of(cls, tables: NodeTables, trips: Trips) -> "Departures":
        steps = Steps(*(jnp.asarray(table)[:, trips.pattern] for table in tables.steps))
        nodes, ticks, _ = tables.come.shape
        cells, size = nodes * ticks, trips.runs.size + nodes
        cell = jnp.where(trips.runs, steps.start * ticks + steps.leaves + trips.tick, cells)
        # Counting puts them in order far sooner than a sort.
        bit = jnp.uint32(1) << steps.rank.astype(jnp.uint32)
        last_cells = jnp.arange(ticks - 1, cells, ticks)
        bits = jnp.zeros(cells, jnp.uint32).at[last_cells].set(1).at[cell].add(bit, mode="drop")
        count = lax.population_count(bits).astype(jnp.int32)
        until = running(jnp.add, count, tables.for_gpu)
        first_from = until - count
        own = jnp.minimum(cell, cells - 1)
        place = first_from[own] + lax.population_count(bits[own] & (bit - 1)).astype(jnp.int32)
        # Of two trips of one pattern in one tick, at most one is listed.
        target = jnp.where(trips.runs & (place < until[own]), place, size)
        number = jnp.arange(cell.size).reshape(cell.shape)
        run = jnp.full(size, -1).at[target].max(number, mode="drop")
        listed = jnp.where(run < 0, 0, cell.ravel()[run]).at[first_from[last_cells]].set(last_cells)
        in_order = running(jnp.maximum, listed, tables.for_gpu)
        is_useful = jnp.asarray(tables.is_useful)[:, trips.pattern]
        return cls(
            steps,
            is_useful,
            place,
            run[place] == number,
            run,
            in_order,
            first_from.reshape(nodes, -1),
        )


class Choices(NamedTuple):
    """What passengers for each destination do. Costs count the wait from tick 0."""

    departures: Departures
    least: Int[Array, "places destinations"]  # the cost by this departure or a later one
    is_taken: Bool[Array, "places destinations"]  # by all who wait
    all_alight: Bool[Array, "steps trips destinations"]
    change_cell: Int[Array, "steps trips"]  # where and when those who alight can go on


def choose_trains(tables: NodeTables, trips: Trips) -> Choices:
    """Find the itineraries of least cost. On a tie, riders stay on, and take the earlier train."""
    departures, no_way, (_, ticks, goals) = (
        Departures.of(tables, trips),
        tables.no_way,
        tables.come.shape,
    )
    # Each node's costs are above those of the nodes before it, so one running minimum serves all.
    base = (departures.cell // ticks * (no_way + 1))[:, None]

    def one_round(least: Array) -> tuple[Array, Array, Array]:
        own, all_alight = _costs_by_each(tables, trips, departures, least)
        return (
            running(jnp.minimum, own + base, tables.for_gpu, reverse=True) - base,
            own,
            all_alight,
        )

    nothing = jnp.full((len(base), goals), no_way)
    least = lax.fori_loop(1, tables.trains, lambda _, least: one_round(least)[0], nothing)
    least, own, all_alight = one_round(least)
    change_cell = _change_cell(departures.steps, trips, ticks)
    return Choices(departures, least, (own == least) & (own < no_way), all_alight, change_cell)


def _change_cell(steps: Steps, trips: Trips, ticks: int) -> Int[Array, "steps trips"]:
    return steps.end * ticks + (steps.changes + trips.tick).clip(0, ticks - 1)


def _costs_by_each(
    tables: NodeTables, trips: Trips, departures: Departures, least: Int[Array, "places goals"]
) -> tuple[Int[Array, "places goals"], Bool[Array, "steps trips goals"]]:
    """The cost by each departure and where its riders alight, given the least after a change."""
    steps, no_way, (_, ticks, goals) = departures.steps, tables.no_way, tables.come.shape
    onward = at(least, at(departures.first_from.ravel(), _change_cell(steps, trips, ticks)))
    changing = jnp.where(onward < no_way, onward + steps.changing[..., None], no_way)
    arriving = (steps.arriving + tables.tick_cost * trips.tick)[..., None]
    is_there = steps.end[..., None] == jnp.arange(goals)
    may_alight = (trips.runs & steps.alights)[..., None] & departures.is_useful
    alighting = jnp.where(may_alight, jnp.where(is_there, arriving, changing), no_way)
    on_board = running(jnp.minimum, alighting, tables.for_gpu, reverse=True)
    may_board = steps.boards[..., None] & departures.is_useful & (on_board < no_way)
    by_run = jnp.where(may_board, on_board + steps.boarding[..., None], no_way).reshape(-1, goals)
    own = jnp.where(departures.run[:, None] < 0, no_way, at(by_run, jnp.maximum(departures.run, 0)))
    staying_on = jnp.concatenate([on_board[1:], jnp.full_like(on_board[:1], no_way)])
    return own, may_alight & (is_there | (alighting < staying_on))


class Flows(NamedTuple):
    """The passengers on their itineraries."""

    starting: Float[Array, "places destinations"]  # come since the node's departure before
    boarding: Float[Array, "places destinations"]
    load: Float[Array, "steps trips"]  # on the link's busiest section
    changing: Float[Array, "steps trips destinations"]


def follow_passengers(tables: NodeTables, trips: Trips, choices: Choices) -> Flows:
    """Put everyone on the trains that they chose, however full."""
    departures, for_gpu, (_, ticks, goals) = choices.departures, tables.for_gpu, tables.come.shape
    steps, come = departures.steps, jnp.asarray(tables.come).reshape(-1, goals)
    cell, before = departures.cell, jnp.append(0, departures.cell[:-1])
    is_first = (cell // ticks != before // ticks) | (jnp.arange(len(cell)) == 0)
    starting = at(come, cell) - jnp.where(is_first[:, None], 0, at(come, before))
    all_leave = choices.is_taken | (cell % ticks == ticks - 1)[:, None]
    onward_place = at(departures.first_from.ravel(), choices.change_cell)
    changes = choices.all_alight & (steps.end[..., None] != jnp.arange(goals))

    def riding(joining: Array) -> tuple[Array, Array]:
        taken = jnp.where(choices.is_taken, carried(joining, all_leave, for_gpu), 0)
        boarding = jnp.where(departures.is_listed[..., None], at(taken, departures.place), 0)
        return carried(boarding, choices.all_alight, for_gpu), taken

    def with_changes(_: Array, joining: Array) -> Array:
        changing = jnp.where(changes, riding(joining)[0], 0)
        return added(starting, onward_place, changing, tables.passenger_unit)

    riders, boarding = riding(lax.fori_loop(1, tables.usual_trains, with_changes, starting))
    tick = jnp.minimum(steps.leaves + trips.tick, ticks - 1)
    load = riders.sum(axis=2) * at(jnp.asarray(tables.peak_share), steps.link, tick)
    return Flows(starting, boarding, load, jnp.where(changes, riders, 0))


def journey_cost_min(tables: NodeTables, choices: Choices, flows: Flows) -> Float[Array, ""]:
    """The cost of all journeys, and of the passengers who are never served."""
    departures, ticks = choices.departures, tables.come.shape[1]
    tick = departures.cell % ticks
    # In two parts, before and after the node's next departure, so that nothing large cancels.
    after = jnp.minimum(choices.least, tables.stranded) - tables.tick_cost * tick[:, None]
    until_next = at(tick, departures.first_from) - jnp.arange(ticks)
    waited = (tables.coming_in_all * until_next).sum()
    return tables.unit_min * ((flows.starting * after).sum() + tables.tick_cost * waited)


class Platforms(NamedTuple):
    """Who stands at each node at each tick, and what their journeys are to cost."""

    waiting: Float[Array, "nodes destinations ticks"]
    least: Int[Array, "nodes destinations ticks"]


def platforms(tables: NodeTables, choices: Choices, flows: Flows) -> Platforms:
    """Spread the queues over every tick, which shows what one more train would gain."""
    nodes, ticks, goals = tables.come.shape
    least = at(choices.least, choices.departures.first_from.T)
    node, tick = jnp.divmod(choices.change_cell, ticks)
    joining = added(jnp.asarray(tables.coming), (tick, node), flows.changing, tables.passenger_unit)
    all_leave = jnp.concatenate([least[1:], least[-1:]]) > least
    waiting = carried(joining, all_leave, tables.for_gpu)
    arrived = tables.tick_cost * jnp.arange(ticks)
    is_there = jnp.eye(nodes, goals, dtype=bool)[..., None]
    by_tick = jnp.where(is_there, arrived, least.transpose(1, 2, 0))
    return Platforms(waiting.transpose(1, 2, 0), by_tick)


def shift_costs_min(
    tables: NodeTables, trips: Trips, choices: Choices, flows: Flows, by: Int[Array, ""]
) -> Float[Array, " trips"]:
    """For each trip, what it would cost the passengers if it alone ran a few ticks later.

    Its riders arrive later or miss a connection, and others come in time for it. `by` may be
    negative. Whoever it loses or wins has the next choice after it.
    """
    departures, (_, ticks, goals) = choices.departures, tables.come.shape
    come, first_from = jnp.asarray(tables.come).reshape(-1, goals), departures.first_from.ravel()

    def later(cell: Array, by: Array) -> Array:
        return cell + by.clip(-(cell % ticks), ticks - 1 - cell % ticks)

    changers = jnp.zeros_like(flows.boarding)
    for sign, cell in ((1, later(choices.change_cell, -by)), (-1, choices.change_cell)):
        changers = added(
            changers, at(first_from, cell), sign * flows.changing, tables.passenger_unit
        )
    won = at(come, later(departures.cell, by)) - at(come, departures.cell)
    won += running(jnp.add, changers, tables.for_gpu)

    moved = _costs_by_each(tables, trips._replace(tick=trips.tick + by), departures, choices.least)[
        0
    ]
    otherwise = jnp.minimum(jnp.roll(choices.least, -1, axis=0), tables.stranded)
    moved = jnp.minimum(moved, otherwise)
    costs = flows.boarding * (moved - choices.least) + won * (moved - otherwise)
    by_place = jnp.where(choices.is_taken, costs, 0).sum(axis=1)
    return tables.unit_min * jnp.where(departures.is_listed, by_place[departures.place], 0).sum(
        axis=0
    )
