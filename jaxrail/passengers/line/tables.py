"""What the line simulator precomputes: each platform's arrival curves, and which trains turn."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.case.demand import Demand
from jaxrail.limits import MAX_CLOCK_S
from jaxrail.passengers.arrivals import cumulative_arrivals
from jaxrail.passengers.lookup import at, folded
from jaxrail.runtime.devices import on_cpu

_MOST_COMPARED_KNOTS = 96
_LANES = 8  # rows are whole vectors


class Moment(NamedTuple):
    """A point in a platform's day: a stretch between two demand times, and the share of it gone."""

    piece: Int[Array, "*batch"]
    share: Float[Array, "*batch"]


class Curve(NamedTuple):
    """A quantity that rises over a platform's day, linearly between the demand times."""

    knots: Float[Any, "*platforms knots"]
    growth: Float[Any, "*platforms knots"]

    def by(self, moment: Moment) -> Float[Array, "*batch"]:
        return at(self.knots, moment.piece) + moment.share * at(self.growth, moment.piece)

    def reaches(self, value: Float[Array, "*batch"]) -> Moment:
        inner = self.knots[1:-1]
        if len(inner) <= _MOST_COMPARED_KNOTS:
            piece = folded(jnp.add, [(value >= knot).astype(jnp.int32) for knot in inner])
        else:
            method = "scan" if on_cpu() else "scan_unrolled"
            piece = jnp.searchsorted(inner, value, side="right", method=method)
        growth = at(self.growth, piece)
        return Moment(
            piece, (value - at(self.knots, piece)) / jnp.where(growth > 0, growth, jnp.inf)
        )


class Queue(NamedTuple):
    """Cumulative arrivals for some of a platform's destinations."""

    total: Curve
    arrived: Float[Any, "*platforms knots destinations"]
    growth: Float[Any, "*platforms knots destinations"]

    def by_destination(self, moment: Moment) -> Float[Array, "*batch destinations"]:
        piece, share = moment.piece.ravel(), moment.share.reshape(-1, 1)
        rows = at(self.arrived, piece) + share * at(self.growth, piece)
        return rows.reshape(*moment.piece.shape, -1)


class Platform(NamedTuple):
    """`near` riders take any train. `far` ones go beyond the short-turn trains' last station.

    Near destinations are numbered along the line, and far ones from the first of them.
    """

    time: Curve
    everyone: Curve
    near: Queue
    far: Queue | None

    def near_among_first(self, riders: Float[Array, " batch"]) -> Float[Array, " batch"]:
        """How many are near, of the first so many riders to reach the platform."""
        knots, growth = self.everyone
        by_piece = jnp.clip(riders - knots[:, None], 0, growth[:, None])
        near_share = self.near.total.growth / jnp.where(growth > 0, growth, 1)
        return jnp.matmul(near_share, by_piece, precision="highest")


class ThroughTrains(NamedTuple):
    """Which trains run through, and the last to do so up to each train."""

    through: Bool[Any, "trains 1"]
    last_through: Int[Any, " trains"]

    @classmethod
    def of(cls, through: Bool[np.ndarray, " trains"]) -> "ThroughTrains":
        train = np.arange(len(through), dtype=np.int32)
        return cls(through[:, None], np.maximum.accumulate(np.where(through, train, 0)))

    def of_last_through(self, values: Float[Array, "... trains batch"]) -> Array:
        """Each short-turn train's value replaced by that of the through train before it."""
        take = _take if on_cpu() or not jnp.issubdtype(values.dtype, jnp.floating) else _repeatable
        return take(values, self.last_through)


def _take(values: Array, train: Int[Array, " trains"]) -> Array:
    return jnp.take(values, train, axis=-2, mode="clip")


# A gather's own gradient is a scatter, which a GPU adds up in any order. A product repeats.
_repeatable = jax.custom_jvp(_take)
_repeatable.defjvps(
    lambda slopes, _, values, train: jnp.matmul(
        jax.nn.one_hot(train, len(train), dtype=slopes.dtype), slopes, precision="highest"
    ),
    None,
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LineTables:
    """Stations are in each direction's running order. Short-turn trains run over `short_span`."""

    platforms: Platform  # [directions stations]
    short_span: Int[Any, "directions 2"]
    pattern: ThroughTrains
    # Whether riders going further board a short-turn train, and change where it ends.
    changes: bool = field(metadata={"static": True})
    is_gpu_form: bool = field(metadata={"static": True})


def line_tables(
    demand: Demand,
    routes: Int[np.ndarray, "directions stations"],
    through: Bool[np.ndarray, " trains"],
    short_span: Int[np.ndarray, "directions 2"],
    zero_s: float,
    changes: bool = False,
    is_gpu_form: bool = False,
) -> LineTables:
    """Tabulate each platform's arrivals, with times counted from `zero_s`.

    The first and last train must be through trains.
    """
    stations = routes.shape[1]
    curves = [_curve(demand, route, position) for route in routes for position in range(stations)]
    # Rounded up, so that a small edit to the demand keeps the shapes.
    knots = -(-max(map(len, curves)) // 4) * 4
    padded = [np.pad(curve, ((0, knots - len(curve)), (0, 0)), "edge") for curve in curves]
    table = np.reshape(padded, (*routes.shape, knots, 1 + stations))
    time_s, near = table[..., 0] - zero_s, table[..., 1:].copy()
    first_far = np.full(len(routes), stations) if changes else short_span[:, 1] + 1
    far = np.zeros((*time_s.shape, stations - first_far.min()))
    for direction, first in enumerate(first_far):
        far[direction, ..., : stations - first] = near[direction, ..., first:]
        near[direction, ..., first:] = 0
    platforms = Platform(
        Curve(*_with_growth(time_s)),
        Curve(*_with_growth(table[..., 1:].sum(axis=3))),
        _queue(near),
        _queue(far) if far.size else None,
    )
    changes = changes and bool((short_span[:, 1] < stations - 1).any())
    return jax.tree.map(
        jnp.asarray,
        LineTables(platforms, short_span, ThroughTrains.of(through), changes, is_gpu_form),
    )


def _curve(
    demand: Demand, route: Int[np.ndarray, " stations"], position: int
) -> Float[np.ndarray, "knots 1+stations"]:
    """One platform's times and counts, with a flat piece at each end for any time outside."""
    own = (demand.origin == route[position]) & np.isin(demand.destination, route[position + 1 :])
    arrivals = cumulative_arrivals(demand.take(own), len(route))
    arrived = np.pad(arrivals.cumulative[route[position]][:, route], ((1, 1), (0, 0)), "edge")
    time_s = np.concatenate([[-10 * MAX_CLOCK_S], arrivals.time_s, [10 * MAX_CLOCK_S]])
    return np.column_stack([time_s, arrived])


def _queue(arrived: Float[np.ndarray, "directions stations knots destinations"]) -> Queue:
    width = arrived.shape[3]
    spare = ((0, 0),) * 3 + ((0, -width % _LANES),)
    return Queue(Curve(*_with_growth(arrived.sum(axis=3))), *_with_growth(np.pad(arrived, spare)))


def _with_growth(values: Float[np.ndarray, "directions stations knots ..."]) -> tuple:
    return values, np.diff(values, axis=2, append=values[:, :, -1:])
