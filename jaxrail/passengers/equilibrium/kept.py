"""The itineraries that an equilibrium keeps, and what each of its rounds does to them."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxrail.passengers.equilibrium.discomfort import ByLink
from jaxrail.passengers.event_loop import row, run_events, write, write_each
from jaxrail.passengers.lookup import at, folded

ByGroup = Float[Array, " groups"]
Count = Int[Array, ""]

_KEPT_WITHIN_S = 10.0  # of the cheapest, an itinerary is kept though nobody takes it


class Kept(NamedTuple):
    """First each group's lead, its most used itinerary, and then the others of all groups."""

    links: Int[Array, "kept longest"]
    plain_s: Float[Array, " kept"]  # the cost but for crowding
    flow: Float[Array, " kept"]
    group: Int[Array, " kept"]


def reviewed(
    kept: Kept, count: Count, crowding_s: ByLink, least_s: ByGroup
) -> tuple[Kept, Count, ByGroup, ByGroup]:
    """Those still worth keeping, their count, each group's least cost by them, and its regret.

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
            write_each(Kept(*both), jnp.stack([group, place])),
            write(place + stays, jnp.int32(0)),
            write(jnp.minimum(row(own_s, group), cost_s), group),
            write(row(regret, group) + other.flow * above_s / cost_s, group),
        )

    start = (kept, jnp.full(1, groups, jnp.int32), lead_s, regret)
    kept, count, own_s, regret = run_events(count - groups, review, start)
    return kept, count[0], own_s, regret


def swept(
    kept: Kept, groups: int, count: Count, lines_s: ByLink, slopes_s: ByLink, careful: Array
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
