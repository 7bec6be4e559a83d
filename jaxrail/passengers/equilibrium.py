"""User equilibrium by gradient projection over kept itineraries (A2 of Zhou et al. 2019).

Each round prices all itineraries, keeps any that is cheaper than a group's own, and sweeps over
those kept. Crowding is so steep that the paper's steps crawl. So most sweeps see a gentler slope
through an estimate of each link's cost, which they then correct: an augmented Lagrangian.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxrail.passengers.discomfort import ByLink, Discomfort
from jaxrail.passengers.event_loop import as_one_kernel, row, run_events, write, write_each
from jaxrail.passengers.itineraries import Cheapest, cheapest, link_of_cell, traced
from jaxrail.passengers.kept import ByGroup, Count, Kept, listed, reviewed, swept
from jaxrail.passengers.links import Links
from jaxrail.passengers.lookup import at
from jaxrail.passengers.travellers import Travellers

# The gentler slope is this many seconds for a trainload, after growing to it in the first rounds.
_STIFFNESS_S, _STIFFENING, _GENTLE_ROUNDS = 3000.0, 1.5, 6
_DOUBLED_AT_S = 600.0  # the crowding cost at which that slope is twice as steep
# Groups that could trade places creep there at a steep slope. So the rounds go in cycles, and each
# after the first begins gentler still.
_CYCLE, _LATER_STIFFENING = 24, 4.0
# After that many cycles, each asks half as much, as long as that is no worse than this gap.
_PATIENT_CYCLES, _FAIR_GAP = 10, 1e-4
_SWEEPS, _MOST_SWEEPS = 6, 40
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
    travellers: Travellers, links: Links, terms: Terms, guess_s: ByLink, cycles: int, spare: int
) -> Equilibrium:
    """From a guess at the crowding, in at most `cycles`, keeping `spare` besides the leads."""
    solve: Any = partial(_solved, spare=spare)
    solve = as_one_kernel(solve) if jax.default_backend() == "cpu" else solve
    found = solve(jnp.int32(cycles * _CYCLE - 1), travellers, links, terms, guess_s)
    is_used = (jnp.arange(len(found.kept.flow)) < found.in_use) & (found.kept.flow > 0)
    plain_s, flow = (jnp.where(is_used, part, 0) for part in found.kept[1:3])
    return found._replace(kept=found.kept._replace(plain_s=plain_s, flow=flow))


def discomfort_on(links: Links, terms: Terms) -> Discomfort:
    offer = links.offer
    return Discomfort(
        terms.crowding_factor * jnp.maximum(offer.arrival_s - offer.departure_s, 1).ravel(),
        terms.crowding_scale * jnp.where(offer.capacity > 0, offer.capacity, 1).ravel(),
    )


def _solved(
    most_rounds: Count,
    travellers: Travellers,
    links: Links,
    terms: Terms,
    guess_s: ByLink,
    spare: int,
) -> Equilibrium:
    groups, real, capacity = len(travellers.way), guess_s.dtype, links.offer.capacity.ravel()
    discomfort = discomfort_on(links, terms)

    def one_round(carry: Any) -> Any:
        found, estimate_s, tables, _ = carry
        tables = cheapest(travellers, links, found.crowding_s, tables)
        least_s = jnp.minimum(*tables.either_side_s(links.first_after, travellers.wanted_s))
        kept, count, own_s, regret = reviewed(found.kept, found.in_use, found.crowding_s, least_s)
        is_wanting = own_s > least_s * (1 + _WORTH_KEEPING * terms.gap)
        *wanting, gap = listed(is_wanting, regret / travellers.passengers)
        # Until then `crowding_s` is only the estimate.
        gap = jnp.where(found.rounds % _CYCLE > _GENTLE_ROUNDS, gap, jnp.inf)
        doublings = jnp.maximum(found.rounds // _CYCLE - _PATIENT_CYCLES, 0).astype(real)
        enough = jnp.maximum(terms.gap, jnp.minimum(terms.gap * 2**doublings, _FAIR_GAP))
        goes_on = (gap > enough) & (found.rounds < most_rounds)
        found = found._replace(kept=kept, in_use=count, gap=gap)
        found = _extended(
            found, travellers, links, tables, least_s, wanting[0], wanting[1] * goes_on
        )
        sweeps = jnp.minimum(_SWEEPS + found.rounds // _SWEEPS, _MOST_SWEEPS)
        sweeps = jnp.where(found.rounds > 0, sweeps, 1) * goes_on
        found, estimate_s = _balanced(found, estimate_s, discomfort, capacity, groups, sweeps)
        return found._replace(rounds=found.rounds + 1), estimate_s, tables, goes_on

    size = groups + spare
    nothing = Kept(
        jnp.full((size, travellers.path.shape[1]), len(capacity) - 1, jnp.uint32),
        jnp.full(size, jnp.inf, real),
        jnp.zeros(size, real),
        jnp.zeros(size, jnp.int32),
    )
    gap = jnp.array(jnp.inf, real)
    start = Equilibrium(nothing, jnp.int32(groups), -capacity, guess_s, gap, jnp.int32(0))
    blank = Cheapest.blank(travellers, links)
    return lax.while_loop(lambda carry: carry[3], one_round, (start, guess_s, blank, True))[0]


def _extended(
    found: Equilibrium,
    travellers: Travellers,
    links: Links,
    tables: Cheapest,
    least_s: ByGroup,
    groups: Int[Array, " groups"],
    count: Count,
) -> Equilibrium:
    """With the cheapest itinerary of the first `count` groups. In round 0 all take it, as lead."""
    is_first, link = found.rounds == 0, link_of_cell(travellers, links)
    count = jnp.where(is_first, count, jnp.minimum(count, len(found.kept.flow) - found.in_use))

    def add(number: Array, state: Any) -> Any:
        group, excess = row(groups, number), state[1]
        path = traced(travellers, links, tables, link, group)
        plain_s = row(least_s, group) - at(found.crowding_s, path).sum()
        flow = is_first * row(travellers.passengers, group)
        place = jnp.where(is_first, group, found.in_use + number)
        loaded = at(excess, path) + (path != len(excess) - 1) * flow
        return write(Kept(path, plain_s, flow, group), place), write_each(loaded, path)

    kept, excess = run_events(count, add, (found.kept, found.excess))
    return found._replace(kept=kept, excess=excess, in_use=found.in_use + ~is_first * count)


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
        flow, after_s = swept(kept, groups, found.in_use, before_s, slopes_s, is_late)
        excess += jnp.where(capacity > 0, (after_s - before_s) / slopes_s, 0)
        return flow, excess, jnp.where(is_true, estimate_s, jnp.maximum(after_s, 0))

    start = (found.kept.flow, found.excess, estimate_s)
    flow, excess, estimate_s = lax.fori_loop(jnp.int32(0), sweeps, sweep, start)
    crowding_s = jnp.where(to_go == 0, discomfort.cost_s(excess), estimate_s)
    kept = found.kept._replace(flow=flow)
    return found._replace(kept=kept, excess=excess, crowding_s=crowding_s), estimate_s
