"""User equilibrium by gradient projection over kept itineraries (A2 of Zhou et al. 2019).

Each round prices all itineraries, keeps any that is cheaper than a group's own, and sweeps over
those kept. Crowding is so steep that the paper's steps crawl. So most sweeps see a gentler slope
through an estimate of each link's cost, which they then correct: an augmented Lagrangian.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxrail.passengers.equilibrium.discomfort import ByLink, Discomfort
from jaxrail.passengers.equilibrium.itineraries import (
    Cheapest,
    cheapest,
    first_cell,
    link_of_cell,
    priced,
    traced,
)
from jaxrail.passengers.equilibrium.kept import ByGroup, Count, Kept, reviewed, swept
from jaxrail.passengers.equilibrium.links import Links
from jaxrail.passengers.equilibrium.travellers import Travellers
from jaxrail.passengers.event_loop import listed, on_a_cpu_as_one_kernel, put, row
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


class Terms(NamedTuple):
    crowding_factor: Float[Array, ""]
    crowding_scale: Float[Array, ""]  # a share of capacity
    gap: Float[Array, ""]  # at which to stop


class Equilibrium(NamedTuple):
    """`gap` is Eq. 18, against the cheapest of all itineraries."""

    kept: Kept
    in_use: Count  # the rows of `kept`
    excess: ByLink  # passengers over capacity
    crowding_s: ByLink
    gap: Float[Array, ""]
    rounds: Count


def equilibrium(
    travellers: Travellers,
    links: Links,
    terms: Terms,
    guess_s: ByLink,
    cycles: Count | int,
    spare: int,
) -> Equilibrium:
    """From a guess at the crowding, in at most `cycles`, keeping `spare` besides the leads."""
    solve = on_a_cpu_as_one_kernel(_solved)
    start = _all_or_nothing(travellers, links, guess_s, spare)
    found = solve(jnp.int32(cycles * _CYCLE - 1), travellers, links, terms, start)
    is_used = (jnp.arange(len(found.kept.flow)) < found.in_use) & (found.kept.flow > 0)
    plain_s, flow = (jnp.where(is_used, part, 0) for part in found.kept[1:3])
    return found._replace(kept=found.kept._replace(plain_s=plain_s, flow=flow))


def discomfort_on(links: Links, terms: Terms) -> Discomfort:
    offer = links.offer
    return Discomfort(
        terms.crowding_factor * jnp.maximum(offer.arrival_s - offer.departure_s, 1).ravel(),
        terms.crowding_scale * jnp.where(offer.capacity > 0, offer.capacity, 1).ravel(),
    )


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
        Kept(at(paths.T, cell), plain_s, flow, group),
    )
    gap = jnp.array(jnp.inf, flow.dtype)
    return Equilibrium(kept, jnp.int32(len(group)), excess, guess_s, gap, jnp.int32(0))


def _solved(
    most_rounds: Count, travellers: Travellers, links: Links, terms: Terms, start: Equilibrium
) -> Equilibrium:
    groups, capacity = len(travellers.way), links.offer.capacity.ravel()
    discomfort = discomfort_on(links, terms)

    def one_round(carry: Any) -> Any:
        found, estimate_s, tables, _ = carry
        sweeps = jnp.minimum(_SWEEPS + found.rounds // _SWEEPS, _MOST_SWEEPS)
        sweeps = jnp.where(found.rounds > 0, sweeps, 1)
        found, estimate_s = _balanced(found, estimate_s, discomfort, capacity, groups, sweeps)
        tables = cheapest(
            jnp.int32(len(travellers.path)), travellers, links, found.crowding_s, tables
        )
        least_s = jnp.minimum(*tables.either_side_s(links.first_after, travellers.wanted_s))
        kept, in_use, own_s, regret = reviewed(found.kept, found.in_use, found.crowding_s, least_s)
        rounds = found.rounds + 1
        # In the gentle rounds `crowding_s` is only the estimate.
        gap = jnp.where(
            rounds % _CYCLE > _GENTLE_ROUNDS, -least(-regret / travellers.passengers), jnp.inf
        )
        doublings = jnp.maximum(rounds // _CYCLE - _PATIENT_CYCLES, 0).astype(gap.dtype)
        enough = jnp.maximum(terms.gap, jnp.minimum(terms.gap * 2**doublings, _FAIR_GAP))
        goes_on = (gap > enough) & (rounds < most_rounds)
        found = found._replace(kept=kept, in_use=in_use, gap=gap, rounds=rounds)
        wanting = goes_on & (own_s > least_s * (1 + _WORTH_KEEPING * terms.gap))
        return (
            _extended(found, travellers, links, tables, least_s, wanting),
            estimate_s,
            tables,
            goes_on,
        )

    carry = start, start.crowding_s, Cheapest.blank(travellers, links), True
    return lax.while_loop(lambda carry: carry[3], one_round, carry)[0]


def _extended(
    found: Equilibrium,
    travellers: Travellers,
    links: Links,
    tables: Cheapest,
    least_s: ByGroup,
    wanting: Bool[Array, " groups"],
) -> Equilibrium:
    """With the cheapest itinerary of each wanting group, as far as there is room."""
    (groups, count), link = listed(wanting), link_of_cell(travellers, links)
    count = jnp.minimum(count, len(found.kept.flow) - found.in_use)

    def add(number: Array, kept: Kept) -> Kept:
        group = row(groups, number)
        path = traced(
            tables, link, first_cell(travellers, links, tables, group), kept.links.shape[1]
        )
        plain_s = row(least_s, group) - at(found.crowding_s, path).sum()
        new = Kept(path, plain_s, jnp.zeros_like(plain_s), group)
        return jax.tree.map(lambda table, part: put(table, part, found.in_use + number), kept, new)

    kept = lax.fori_loop(jnp.int32(0), count, add, found.kept)
    return found._replace(kept=kept, in_use=found.in_use + count)


def _balanced(
    found: Equilibrium,
    estimate_s: ByLink,
    discomfort: Discomfort,
    capacity: ByLink,
    groups: int,
    sweeps: Count,
) -> tuple[Equilibrium, ByLink]:
    """After a round's sweeps. Once the gentle rounds are over, the last sees the true slope."""
    to_go = jnp.maximum(_GENTLE_ROUNDS - found.rounds % _CYCLE, 0).astype(estimate_s.dtype)
    is_late = found.rounds >= _CYCLE
    give = (
        capacity * jnp.where(is_late, _LATER_STIFFENING, _STIFFENING) ** to_go / _STIFFNESS_S
    )  # passengers a second

    def sweep(number: Array, carry: Any) -> Any:
        flow, excess, estimate_s = carry
        is_true = (to_go == 0) & (number == sweeps - 1)
        through_s = jnp.where(is_true, discomfort.cost_s(excess), estimate_s)
        added = jnp.where(is_true, 0, give / (1 + estimate_s / _DOUBLED_AT_S))
        slopes_s = jnp.where(capacity > 0, 1 / (1 / discomfort.slope_s(through_s) + added), 0)
        before_s = through_s + slopes_s * (excess - discomfort.excess(through_s))
        kept = found.kept._replace(flow=flow)
        flow, after_s = swept(
            kept, groups, found.in_use, before_s, slopes_s, found.rounds >= _CAREFUL_FROM
        )
        excess += jnp.where(capacity > 0, (after_s - before_s) / slopes_s, 0)
        return flow, excess, jnp.where(is_true, estimate_s, jnp.maximum(after_s, 0))

    start = (found.kept.flow, found.excess, estimate_s)
    flow, excess, estimate_s = lax.fori_loop(jnp.int32(0), sweeps, sweep, start)
    crowding_s = jnp.where(to_go == 0, discomfort.cost_s(excess), estimate_s)
    kept = found.kept._replace(flow=flow)
    return found._replace(kept=kept, excess=excess, crowding_s=crowding_s), estimate_s
