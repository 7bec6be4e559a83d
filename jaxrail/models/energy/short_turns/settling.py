"""Retiming the trips around a change, all at once, within headways and turns.

The guide's cost is taken as quadratic: a slope for each loose trip, and a spring between trips that
share passengers. It is minimised in continuous time, by momentum on an augmented Lagrangian.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxrail.models.energy.short_turns.genome import Limits, Trips
from jaxrail.models.energy.short_turns.guide import Around, Guide, covers
from jaxrail.models.energy.short_turns.spacing import Ties, from_ahead, window
from jaxrail.passengers.lookup import at, folded

_ITERATIONS = 48
_MOMENTUM, _PRICE_RATE = 0.8, 0.25
# As multiples of a trip's own stiffness.
_MASS, _TIE_STIFFNESS, _LOOSE_DRAG, _FIRM_DRAG = 4.0, 0.5, 0.005, 0.1


def settled(
    limits: Limits, guide: Guide, trips: Trips, ties: Ties, rounding: Float[Array, ""]
) -> Int[Array, " trips"]:
    """New slots. All are rounded at one threshold, which keeps any bound that held before it."""
    slot, loose, reach = trips.slot.ravel(), trips.loose.ravel(), len(ties.least)
    around, covered = Around.of_each(limits, trips), covers(trips, limits.zones)
    slopes, curves = (jnp.where(covered, one, 0) for one in guide.slopes(around, trips.slot))

    places_back = jnp.where(around.before > 0, around.places_back, 0)

    def total(by_span: Array) -> Float[Array, " trips"]:
        return by_span.reshape(len(slot), -1) @ jnp.ones(by_span.shape[-1])

    by_place = lax.map(
        lambda n: total(jnp.where(places_back == n, curves, 0)), jnp.arange(reach + 1)
    )
    anchor, spring = by_place[0], by_place[1:]
    stiffness = anchor + folded(jnp.add, spring + from_ahead(spring, 0)) + 0.02 * guide.per_slot
    drag = anchor + stiffness * jnp.where(loose, _LOOSE_DRAG, _FIRM_DRAG)
    slope = jnp.where(loose, total(slopes), 0)
    before, after = ties.turns.before.clip(0), ties.turns.after

    def partners(wide: Array) -> Float[Array, "neighbours+1 trips"]:
        behind = [window(wide, reach, -1 - n) for n in range(reach)]
        return jnp.stack([*behind, at(wide, before + reach)])

    # A turn is one more tie, with no spring and no upper bound.
    gap = slot - partners(jnp.pad(slot, reach))
    least = (jnp.vstack([ties.least, ties.turn]) - gap).astype(jnp.float32)
    most = jnp.vstack([ties.most - gap[:-1], jnp.full(len(slot), jnp.inf)])
    spring = jnp.pad(spring, ((0, 1), (0, 0)))
    firmness = _TIE_STIFFNESS * jnp.minimum(stiffness, partners(jnp.pad(stiffness, reach)))

    def descend(_: Array, state: tuple) -> tuple:
        shift, ahead, price, tension = state
        own = window(tension, reach, 0)
        pulls = [window(tension[n], reach, 1 + n) for n in range(reach)]
        pulls.append(at(tension[-1], jnp.where(after < 0, 0, after + reach)))
        force = folded(jnp.add, pulls) - folded(jnp.add, own) - slope - drag * ahead
        moved = jnp.clip(ahead + force / (_MASS * stiffness), ties.low - slot, ties.high - slot)
        ahead = moved + _MOMENTUM * (moved - shift)
        stretch = ahead - partners(jnp.pad(ahead, reach))
        overstep = stretch + price - jnp.clip(stretch + price, least, most)
        tension = jnp.pad(spring * stretch + firmness * overstep, ((0, 0), (reach, reach)))
        return moved, ahead, price + _PRICE_RATE * (overstep - price), tension

    slack = jnp.zeros((reach + 1, len(slot) + 2 * reach))
    start = (*jnp.zeros((2, len(slot))), jnp.zeros_like(least), slack)
    shift = lax.fori_loop(0, _ITERATIONS, descend, start)[0]
    return slot + jnp.floor(shift + 0.3 + 0.4 * rounding).astype(jnp.int32)
