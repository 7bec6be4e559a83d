"""The equilibrium by gradient projection over kept itineraries (A2 of Zhou et al. 2019).

Each round prices all itineraries, keeps any that is cheaper than a group's own, and sweeps over
those kept, one after another. Crowding is so steep that the paper's steps crawl. So most sweeps see
a gentler slope through an estimate of each link's cost, which they then correct: an augmented
Lagrangian.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.equilibrium.itineraries import (
    CheapestCosts,
    cheapest,
    first_cell,
    link_of_cell,
    priced,
    traced,
)
from jaxrail.passengers.equilibrium.tables import (
    ByLink,
    CrowdingCost,
    EquilibriumSettings,
    Links,
    Loading,
    Travellers,
    crowding_cost_on,
)
from jaxrail.passengers.event_loop import (
    listed,
    on_a_cpu_as_one_kernel,
    put,
    row,
    run_events,
    write,
    write_each,
)
from jaxrail.passengers.lookup import at, folded, least

# The gentler slope is this many seconds for a trainload, after growing to it in the first rounds.
_STIFFNESS_S, _STIFFENING, _GENTLE_ROUNDS = 3000.0, 1.8, 4
_DOUBLED_AT_S = 600.0  # the crowding cost at which that slope is twice as steep
# Groups that could trade places creep there at a steep slope. So the rounds go in cycles, and each
# after the first begins gentler still.
_CYCLE, _LATER_STIFFENING = 24, 8.0
# After that many cycles, each asks half as much, as long as that is no worse than this gap.
_PATIENT_CYCLES, _FAIR_GAP = 10, 1e-4
_SWEEPS, _MOST_SWEEPS = 6, 40
_CAREFUL_FROM = 8  # round
_WORTH_KEEPING = 0.3  # the share of the gap asked for by which a new itinerary must be cheaper

ByGroup = Float[Array, " groups"]
Count = Int[Array, ""]

_KEPT_WITHIN_S = 10.0  # of the cheapest, an itinerary is kept though nobody takes it


class Itineraries(NamedTuple):
    """The itineraries among which passengers are being shared.

    First each group's lead, its most used itinerary, and then the others of all groups.
    """

    links: Int[Array, "kept longest"]
    plain_s: Float[Array, " kept"]  # the cost but for crowding
    flow: Float[Array, " kept"]
    group: Int[Array, " kept"]


class Equilibrium(NamedTuple):
    """Passengers on their itineraries, and the crowding that they cause.

    `gap` is Eq. 18, against the cheapest of all itineraries.
    """

    itineraries: Itineraries
    in_use: Count  # the rows of `itineraries`
    excess: ByLink  # passengers over capacity
    crowding_s: ByLink
    gap: Float[Array, ""]
    rounds: Count


def equilibrium(
    travellers: Travellers,
    links: Links,
    terms: EquilibriumSettings,
    guess_s: ByLink,
    cycles: Count | int,
    spare: int,
) -> Equilibrium:
    """Share passengers among itineraries until none gains by switching.

    It starts from a guess at the crowding, takes at most `cycles`, and has room for `spare`
    itineraries besides each group's lead.
    """
    solve = on_a_cpu_as_one_kernel(_solved)
    start = _all_or_nothing(travellers, links, guess_s, spare)
    found = solve(jnp.int32(cycles * _CYCLE - 1), travellers, links, terms, start)
    is_used = (jnp.arange(len(found.itineraries.flow)) < found.in_use) & (
        found.itineraries.flow > 0
    )
    plain_s, flow = (jnp.where(is_used, part, 0) for part in found.itineraries[1:3])
    return found._replace(itineraries=found.itineraries._replace(plain_s=plain_s, flow=flow))


def _all_or_nothing(
    travellers: Travellers, links: Links, guess_s: ByLink, spare: int
) -> Equilibrium:
    """Everyone on the itinerary that is cheapest at the guess."""
    tables = priced(travellers, links, guess_s)
    least_s = jnp.minimum(*tables.either_side_s(links.first_after, travellers.wanted_s))
    link, group = link_of_cell(travellers, links), jnp.arange(len(least_s), dtype=jnp.int32)
    paths = traced(tables, link, jnp.arange(len(link), dtype=jnp.int32), travellers.path.shape[1])
    cell = first_cell(travellers, links, tables, group)
    flow = jnp.where(least_s < jnp.inf, travellers.passengers, 0)
    by_cell = jnp.zeros(len(link), flow.dtype).at[cell].add(flow)
    excess = (-links.offer.capacity.ravel()).at[paths].add(by_cell).at[-1].set(0)
    plain_s = least_s - at(folded(jnp.add, at(guess_s, paths)), cell)
    kept = jax.tree.map(
        lambda part: jnp.pad(part, ((0, spare), *((0, 0),) * (part.ndim - 1)), "constant"),
        Itineraries(at(paths.T, cell), plain_s, flow, group),
    )
    gap = jnp.array(jnp.inf, flow.dtype)
    return Equilibrium(kept, jnp.int32(len(group)), excess, guess_s, gap, jnp.int32(0))


def _solved(
    most_rounds: Count,
    travellers: Travellers,
    links: Links,
    terms: EquilibriumSettings,
    start: Equilibrium,
) -> Equilibrium:
    groups, capacity = len(travellers.way), links.offer.capacity.ravel()
    crowding_cost = crowding_cost_on(links, terms)

    def one_round(carry: Any) -> Any:
        found, estimate_s, tables, _ = carry
        sweeps = jnp.minimum(_SWEEPS + found.rounds // _SWEEPS, _MOST_SWEEPS)
        sweeps = jnp.where(found.rounds > 0, sweeps, 1)
        found, estimate_s = _swept_round(found, estimate_s, crowding_cost, capacity, groups, sweeps)
        tables = cheapest(
            jnp.int32(len(travellers.path)), travellers, links, found.crowding_s, tables
        )
        least_s = jnp.minimum(*tables.either_side_s(links.first_after, travellers.wanted_s))
        kept, in_use, own_s, regret = _reviewed(
            found.itineraries, found.in_use, found.crowding_s, least_s
        )
        rounds = found.rounds + 1
        # In the gentle rounds `crowding_s` is only the estimate.
        gap = jnp.where(
            rounds % _CYCLE > _GENTLE_ROUNDS, -least(-regret / travellers.passengers), jnp.inf
        )
        doublings = jnp.maximum(rounds // _CYCLE - _PATIENT_CYCLES, 0).astype(gap.dtype)
        enough = jnp.maximum(terms.gap, jnp.minimum(terms.gap * 2**doublings, _FAIR_GAP))
        goes_on = (gap > enough) & (rounds < most_rounds)
        found = found._replace(itineraries=kept, in_use=in_use, gap=gap, rounds=rounds)
        wanting = goes_on & (own_s > least_s * (1 + _WORTH_KEEPING * terms.gap))
        return (
            _with_cheapest_added(found, travellers, links, tables, least_s, wanting),
            estimate_s,
            tables,
            goes_on,
        )

    carry = start, start.crowding_s, CheapestCosts.blank(travellers, links), True
    return lax.while_loop(lambda carry: carry[3], one_round, carry)[0]


def _with_cheapest_added(
    found: Equilibrium,
    travellers: Travellers,
    links: Links,
    tables: CheapestCosts,
    least_s: ByGroup,
    wanting: Bool[Array, " groups"],
) -> Equilibrium:
    """With the cheapest itinerary of each wanting group, as far as there is room."""
    (groups, count), link = listed(wanting), link_of_cell(travellers, links)
    count = jnp.minimum(count, len(found.itineraries.flow) - found.in_use)

    def add(number: Array, kept: Itineraries) -> Itineraries:
        group = row(groups, number)
        path = traced(
            tables, link, first_cell(travellers, links, tables, group), kept.links.shape[1]
        )
        plain_s = row(least_s, group) - at(found.crowding_s, path).sum()
        new = Itineraries(path, plain_s, jnp.zeros_like(plain_s), group)
        return jax.tree.map(lambda table, part: put(table, part, found.in_use + number), kept, new)

    kept = lax.fori_loop(jnp.int32(0), count, add, found.itineraries)
    return found._replace(itineraries=kept, in_use=found.in_use + count)


def _swept_round(
    found: Equilibrium,
    estimate_s: ByLink,
    crowding_cost: CrowdingCost,
    capacity: ByLink,
    groups: int,
    sweeps: Count,
) -> tuple[Equilibrium, ByLink]:
    """Make one round's sweeps. After the gentle rounds, the last sweep sees the true slope."""
    to_go = jnp.maximum(_GENTLE_ROUNDS - found.rounds % _CYCLE, 0).astype(estimate_s.dtype)
    is_late = found.rounds >= _CYCLE
    give = (
        capacity * jnp.where(is_late, _LATER_STIFFENING, _STIFFENING) ** to_go / _STIFFNESS_S
    )  # passengers a second

    def sweep(number: Array, carry: Any) -> Any:
        flow, excess, estimate_s = carry
        is_true = (to_go == 0) & (number == sweeps - 1)
        through_s = jnp.where(is_true, crowding_cost.cost_s(excess), estimate_s)
        added = jnp.where(is_true, 0, give / (1 + estimate_s / _DOUBLED_AT_S))
        slopes_s = jnp.where(capacity > 0, 1 / (1 / crowding_cost.slope_s(through_s) + added), 0)
        before_s = through_s + slopes_s * (excess - crowding_cost.excess(through_s))
        kept = found.itineraries._replace(flow=flow)
        flow, after_s = _swept(
            kept, groups, found.in_use, before_s, slopes_s, found.rounds >= _CAREFUL_FROM
        )
        excess += jnp.where(capacity > 0, (after_s - before_s) / slopes_s, 0)
        return flow, excess, jnp.where(is_true, estimate_s, jnp.maximum(after_s, 0))

    start = (found.itineraries.flow, found.excess, estimate_s)
    flow, excess, estimate_s = lax.fori_loop(jnp.int32(0), sweeps, sweep, start)
    crowding_s = jnp.where(to_go == 0, crowding_cost.cost_s(excess), estimate_s)
    kept = found.itineraries._replace(flow=flow)
    return found._replace(itineraries=kept, excess=excess, crowding_s=crowding_s), estimate_s


def _reviewed(
    kept: Itineraries, count: Count, crowding_s: ByLink, least_s: ByGroup
) -> tuple[Itineraries, Count, ByGroup, ByGroup]:
    """Drop unused itineraries. Returns the rest, their count, each group's least cost and regret.

    The regret is the sum in Eq. 18, not yet divided by the group's passengers.
    """
    groups = len(least_s)
    paid_s = [at(crowding_s, kept.links[:groups, step]) for step in range(kept.links.shape[1])]
    lead_s, flow = kept.plain_s[:groups] + folded(jnp.add, paid_s), kept.flow[:groups]
    regret = jnp.where(flow > 0, flow * (lead_s - least_s) / lead_s, 0)

    def review(number: Array, tables: Any) -> Any:
        kept, count, own_s, regret = tables
        other = row(kept, groups + number)
        lead, group, place = row(kept, other.group), other.group, row(count, 0)
        cost_s = other.plain_s + at(crowding_s, other.links).sum()
        above_s = cost_s - row(least_s, group)
        stays, leads = (other.flow > 0) | (above_s < _KEPT_WITHIN_S), other.flow > lead.flow
        both = (
            jnp.stack([jnp.where(leads, its, leads_own), jnp.where(leads, leads_own, its)])
            for leads_own, its in zip(lead, other, strict=True)
        )
        return (
            write_each(Itineraries(*both), jnp.stack([group, place])),
            write(place + stays, jnp.int32(0)),
            write(jnp.minimum(row(own_s, group), cost_s), group),
            write(row(regret, group) + other.flow * above_s / cost_s, group),
        )

    start = (kept, jnp.full(1, groups, jnp.int32), lead_s, regret)
    kept, count, own_s, regret = run_events(count - groups, review, start)
    return kept, count[0], own_s, regret


def _swept(
    kept: Itineraries, groups: int, count: Count, lines_s: ByLink, slopes_s: ByLink, careful: Array
) -> tuple[Float[Array, " kept"], ByLink]:
    """Passengers move between each itinerary and its lead, towards equal cost (Eqs. 16 and 17).

    A link's crowding is its line where that is positive, and the line rises by its slope with each
    passenger. A `careful` step allows for the links that it fills, lest it overshoot for ever.
    Returns the flows and the lines.
    """
    longest, no_link = kept.links.shape[1], len(lines_s) - 1
    sign = jnp.repeat(jnp.array([1, -1], lines_s.dtype), longest)

    def shift(is_careful: bool, number: Array, tables: Any) -> Any:
        flow, lines_s = tables
        # Never NaN. Waiting for the last visit's writes spares XLA a copy of what they wrote.
        other = groups + number + jnp.isnan(lines_s[-1] + flow[0])
        lead = row(kept.group, other)
        ours, theirs = row(kept.links, other), row(kept.links, lead)
        link = jnp.concatenate([jnp.where(ours == theirs, no_link, one) for one in (ours, theirs)])
        line_s, slope_s = at(lines_s, link), at(slopes_s, link)
        dearer_s = row(kept.plain_s, other) - row(kept.plain_s, lead)
        dearer_s += _total(jnp.where(line_s > 0, sign * line_s, 0))
        closing_s = _total(jnp.where(line_s > 0, slope_s, 0)) + 1e-12
        most, least = row(flow, other), -row(flow, lead)
        moved = _within(dearer_s / closing_s, least, most)
        if is_careful:
            fills = (line_s <= 0) & (line_s > sign * moved * slope_s)
            dearer_s += jnp.where(fills, sign * line_s, 0).sum()
            moved = _within(
                dearer_s / (closing_s + jnp.where(fills, slope_s, 0).sum()), least, most
            )
        return (
            write_each(jnp.stack([most - moved, moved - least]), jnp.stack([other, lead])),
            write_each(line_s - sign * moved * slope_s, link),
        )

    tables = run_events((count - groups) * ~careful, partial(shift, False), (kept.flow, lines_s))
    return run_events((count - groups) * careful, partial(shift, True), tables)


def _within(value: Array, least: Array, most: Array) -> Array:
    """Quicker than `clip`, which looks out for NaN."""
    return jnp.where(value > most, most, jnp.where(value < least, least, value))


def _total(values: Float[Array, " links"]) -> Float[Array, ""]:
    """In pairs, so that the additions need not wait for each other."""
    half = len(values) // 2
    return _total(values[:half]) + _total(values[half:]) if half else values[0]


def loading_of(found: Equilibrium, travellers: Travellers, links: Links) -> Loading:
    """Sum up an equilibrium for a search."""
    kept, (setting_out, changing_on, changing_off) = found.itineraries, _boardings(found, links)
    fares_s = [at(links.offer.fare_s.ravel(), link) for link in kept.links.T]
    return Loading(
        kept.group,
        kept.links[:, 0],
        kept.flow,
        kept.plain_s - folded(jnp.add, fares_s),
        jnp.where(kept.flow[: len(travellers.way)] > 0, 0, travellers.passengers),
        found.excess + links.offer.capacity.ravel(),
        setting_out,
        changing_on,
        changing_off,
        found.crowding_s,
        -links.change_penalty_s * changing_on,
    )


def _boardings(found: Equilibrium, links: Links) -> tuple[ByLink, ByLink, ByLink]:
    """The journeys that begin with each link, and those who change to it and from it."""
    link, flow, nobody = (
        found.itineraries.links,
        found.itineraries.flow,
        jnp.zeros_like(found.excess),
    )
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
