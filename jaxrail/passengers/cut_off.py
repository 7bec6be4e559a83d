"""First come, first served over several queues: where a train's room runs out."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.event_loop import row
from jaxrail.passengers.lookup import larger


class Moment(NamedTuple):
    """A time, as a stretch between two demand times and the share of it that has passed."""

    piece: Int[Array, ""]
    share: Float[Array, ""]


class Stretch(NamedTuple):
    """A part of the queues' order over which each destination's count grows evenly."""

    before: Float[Array, " destinations"]
    growth: Float[Array, " destinations"]
    taken: Float[Array, " destinations"]
    served: Bool[Array, " destinations"]

    def waiting(self, share: Float[Array, ""] | float) -> Float[Array, " destinations"]:
        return _waiting(self.before + share * self.growth, self.taken, self.served)

    def share_that_fits(self, room: Float[Array, ""], most: Float[Array, ""]) -> Float[Array, ""]:
        # The number waiting is convex and piecewise linear, so Newton's method from the right is
        # exact as soon as a step empties no further queue.
        def newton(state: tuple[Array, Array]) -> tuple[Array, Array]:
            waiting = self.waiting(state[0])
            slope = jnp.where(waiting > 0, self.growth, 0).sum()
            step = jnp.maximum(waiting.sum() - room, 0) / jnp.where(slope > 0, slope, 1)
            share = jnp.maximum(state[0] - step, 0)
            return share, (self.waiting(share) > 0).sum() < (waiting > 0).sum()

        return lax.while_loop(lambda state: state[1], newton, (most, jnp.array(True)))[0]


class Queues(NamedTuple):
    """Those who start at one station, as one train finds them."""

    cumulative: Float[Array, "origins times destinations"]
    origin: Int[Array, ""]
    taken: Float[Array, " destinations"]
    served: Bool[Array, " destinations"]

    def arrived(self, piece: Int[Array, ""]) -> Float[Array, " destinations"]:
        """By the start of that piece."""
        return row(self.cumulative, self.origin, piece)

    def growth(self, piece: Int[Array, ""]) -> Float[Array, " destinations"]:
        return self.arrived(piece + 1) - self.arrived(piece)

    def stretch(self, piece: Int[Array, ""]) -> Stretch:
        return Stretch(self.arrived(piece), self.growth(piece), self.taken, self.served)

    def waiting(self, by: Moment) -> Float[Array, " destinations"]:
        return self.stretch(by.piece).waiting(by.share)

    def cut_off(self, now: Moment, room: Float[Array, ""]) -> Moment:
        """The arrival time of the last passenger who fits."""

        # It is usually near `now`, so steps back from there double until halving is the shorter.
        def narrow(span: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            low, high, step = span
            middle = jnp.maximum((low + high + 1) >> 1, high - (step >> 1))
            fits = _waiting(self.arrived(middle), self.taken, self.served).sum() <= room
            further = jnp.minimum(2 * step, 2 * high)
            return jnp.where(fits, middle, low), jnp.where(fits, high, middle - 1), further

        whole_span = jnp.zeros_like(now.piece), now.piece, jnp.ones_like(now.piece)
        piece = lax.while_loop(lambda span: span[0] < span[1], narrow, whole_span)[0]
        most = jnp.where(piece == now.piece, now.share, 1)
        return Moment(piece, self.stretch(piece).share_that_fits(room, most))


def _waiting(
    arrived: Float[Array, " destinations"],
    taken: Float[Array, " destinations"],
    served: Bool[Array, " destinations"],
) -> Float[Array, " destinations"]:
    return jnp.where(served, larger(arrived - taken, 0), 0)
