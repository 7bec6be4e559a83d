"""Moves, destroys and repairs of one candidate, and the estimate of loads that steers them.

Each move scales its result back within the limit on headway deviation.
"""

from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxrail.limits import MAX_NUMBER
from jaxrail.models.crowding.bounds import ShiftBounds
from jaxrail.models.crowding.genome import Shift, pinned, whole_seconds
from jaxrail.models.crowding.service import Service
from jaxrail.passengers.line.tables import ThroughTrains

_TINY = 1e-9

# Sections with this share of the highest load count as busy.
_BUSY_SHARE = 0.8


class LoadEstimate(NamedTuple):
    """A cheap estimate of each train's load on its direction's busiest section.

    `near` and `far` are the section's riders who have come by each regular train.
    """

    headway_s: Float[Any, ""]
    odds: Float[Any, " directions"]  # of being moved
    boarding_share: Float[Any, "directions stations"]
    near: Float[Any, "directions trains"]  # who can take a short-turn train
    far: Float[Any, "directions trains"]
    # How far a train can have made up time since the busy sections.
    recovery_s: Float[Any, "directions stations"]

    def loads(
        self, shift: Shift, direction: Int[Array, ""], pattern: ThroughTrains
    ) -> Float[Array, " trains-1"]:
        """Each train's load after the shift, if every train had room."""
        trains = shift.shape[-1]
        late = (self.boarding_share[direction, :, None] * shift[direction]).sum(axis=0)
        slot = jnp.clip(jnp.arange(trains) + late / self.headway_s, 0, trains - 1)
        before = jnp.minimum(slot.astype(int), trains - 2)
        near, far = (
            arrived[direction, before] + (slot - before) * jnp.diff(arrived[direction])[before]
            for arrived in (self.near, self.far)
        )
        return jnp.diff(near + pattern.of_last_through(far[:, None])[:, 0])


def load_estimate_for(service: Service) -> LoadEstimate:
    """Build the estimate from the regular timetable's loads with unlimited room."""
    line, demand, regular = service.line, service.case.demand, service.regular
    uncapped = service.journeys(replace(regular, capacity=np.full(len(regular), MAX_NUMBER)))
    peak = np.zeros(line.routes.shape)
    np.maximum.at(
        peak, line.place(uncapped.runs.station, uncapped.runs.next_station), uncapped.load
    )
    highest = peak.max(axis=1, keepdims=True)
    is_past = np.maximum.accumulate(peak[:, ::-1], axis=1)[:, ::-1] < _BUSY_SHARE * highest
    slack_s = np.pad((line.run_s.most - line.run_s.least) / 2, ((0, 0), (1, 0)))

    direction, origin = line.place(demand.origin, demand.destination)
    destination = np.argsort(line.routes, axis=1)[direction, demand.destination]
    busiest, (first, last) = peak.argmax(axis=1)[direction], line.short_span[direction].T
    riders = demand.passengers * ((origin <= busiest) & (busiest < destination))
    is_far = (origin < first) | (destination > last)
    boarding = np.zeros(peak.shape)
    np.add.at(boarding, (direction, origin), riders)
    arrived = np.zeros((2 * len(peak), len(service.through)))
    for train in range(1, len(service.through)):
        since_s = service.time_s[direction, origin, train] - demand.start_s
        share = (since_s / (demand.end_s - demand.start_s)).clip(0, 1)
        arrived[:, train] = np.bincount(2 * direction + is_far, share * riders, len(arrived))
    estimate = LoadEstimate(
        np.float64(service.headway_s),
        (highest[:, 0] / (highest.max() or 1)) ** 3 + 0.05,
        boarding / np.maximum(boarding.sum(axis=1, keepdims=True), 1e-9),
        arrived[::2],
        arrived[1::2],
        (is_past * slack_s).cumsum(axis=1),
    )
    return jax.tree.map(jnp.asarray, estimate)


Draw = Float[Array, ""]  # uniform on [0, 1)


class MoveInputs(Protocol):
    """What a move needs of the problem."""

    @property
    def limits(self) -> ShiftBounds: ...

    @property
    def estimate(self) -> LoadEstimate: ...

    @property
    def most_deviation_s(self) -> Float[Array, ""]: ...


def within_deviation(problem: MoveInputs, shift: Shift) -> Shift:
    """Scale a shift down to the limit on deviation, which grows in proportion to it."""
    reached_s = problem.limits.deviation_s(whole_seconds(shift)[..., None])
    share = problem.most_deviation_s / jnp.maximum(reached_s, _TINY)
    return shift * jnp.where(share < 1, share * 0.998, 1)


def trade_headways(problem: MoveInputs, key: PRNGKeyArray, shift: Shift) -> Shift:
    """Shorten the headways around one train and lengthen those around another."""
    way, short_at, long_at, short_width, long_width, size, fade = jax.random.uniform(key, (7,))
    direction, trains = _direction(problem, way), shift.shape[-1]
    load = problem.estimate.loads(shift, direction, problem.limits.pattern)
    # Half the time, at the train that seems fullest.
    short_at = jnp.where(short_at < 0.5, load.argmax() / (trains - 1), 2 * short_at - 1)
    shorter, longer = _bump(trains, short_at, short_width), _bump(trains, long_at, long_width)
    gap_s = longer * shorter.sum() / longer.sum() - shorter
    return _with_gaps(problem, shift, direction, gap_s * _size_s(problem, size), fade)


def level(problem: MoveInputs, key: PRNGKeyArray, shift: Shift) -> Shift:
    """Shorten the headway of every train that seems fuller than some level, at the rest's cost."""
    way, depth, long_at, long_width, fade, spill = jax.random.uniform(key, (6,))
    direction, limits = _direction(problem, way), problem.limits
    load = problem.estimate.loads(shift, direction, limits.pattern)
    # A short-turn train's headway also fills the through train behind it.
    spills = ~limits.pattern.through[1:, 0] & (spill < 0.6)
    load = jnp.maximum(load, spills * jnp.roll(load, -1))
    top = load.max() * (1 - 0.002 * 100**depth)
    change_s = problem.estimate.headway_s * (top - load) / (top + _TINY)
    room_s = limits.gap_changes(shift[..., None]) - limits.gap.least
    shorter = jnp.clip(-change_s, 0, jnp.maximum(room_s[direction, ..., 0].min(axis=0), 0))
    longer = jnp.maximum(change_s, 0) * (_bump(shift.shape[-1], long_at, long_width) + 0.05)
    gap_s = longer * shorter.sum() / (longer.sum() + _TINY) - shorter
    return _with_gaps(problem, shift, direction, gap_s, fade)


def shift_trains(problem: MoveInputs, key: PRNGKeyArray, shift: Shift) -> Shift:
    """Consecutive trains run a second or two earlier or later, over a stretch of the line."""
    way, centre, width, size, start, stop = jax.random.uniform(key, (6,))
    _, stations, trains = shift.shape
    station = jnp.arange(stations)[:, None] / stations
    stretch = (station >= 1.5 * start - 0.5) & (station <= 1.5 * start - 0.5 + 2 * stop)
    run = jnp.abs(jnp.arange(trains) - centre * (trains - 1)) <= trains**width / 2
    moved = _is(shift, _direction(problem, way)) * stretch * run
    return within_deviation(problem, pinned(shift + moved * 4 * (size - 0.5)))


def recover(problem: MoveInputs, key: PRNGKeyArray, shift: Shift) -> Shift:
    """From some station on, or along the whole line, run nearer to the regular times or further."""
    way, start, length, size = jax.random.uniform(key, (4,))
    directions, stations, _ = shift.shape
    since = jnp.arange(stations)[:, None] - stations * (1.5 * start - 0.5)
    share = jnp.clip(since / stations**length, 0, 1) * (1.4 * size - 0.4) ** 3
    return within_deviation(problem, shift * (1 - _is(shift, jnp.floor(way * directions)) * share))


def blend(problem: MoveInputs, key: PRNGKeyArray, base: Shift, mate: Shift) -> Shift:
    """Mix two candidates. The bounds are nearly linear, so a mix of feasible ones mostly is too."""
    share = jax.random.uniform(key, (len(base), 1, 1), minval=-0.25, maxval=1.25)
    return within_deviation(problem, base + share * (mate - base))


def even_out(problem: MoveInputs, key: PRNGKeyArray, shift: Shift) -> Shift:
    """Space a run of trains evenly between its neighbours."""
    way, centre, width = jax.random.uniform(key, (3,))
    trains = shift.shape[-1]
    reach = 1 + trains**width / 4
    ends = jnp.clip(centre * (trains - 1) + jnp.array([-reach, reach]), 0, trains - 1)
    through_train = problem.limits.pattern.of_last_through(jnp.arange(trains)[:, None])[:, 0]
    first, last = through_train[jnp.round(ends).astype(int)]
    along = (jnp.arange(trains) - first) / jnp.maximum(last - first, 1)
    even = shift[..., first, None] * (1 - along) + shift[..., last, None] * along
    inside = _is(shift, _direction(problem, way)) & (along > 0) & (jnp.arange(trains) < last)
    return within_deviation(problem, jnp.where(inside, even, shift))


def _direction(problem: MoveInputs, draw: Draw) -> Array:
    """Mostly the busier one, unless both are about as busy."""
    odds = problem.estimate.odds
    return (draw * odds.sum() >= odds[:-1].cumsum()).sum()


def _is(shift: Shift, direction: Array) -> Array:
    return jnp.arange(len(shift))[:, None, None] == direction


def _bump(trains: int, centre: Draw, width: Draw) -> Float[Array, " trains-1"]:
    """A plateau with sloping sides, over from one headway to about half of them."""
    distance = jnp.abs(jnp.arange(trains - 1) - centre * (trains - 1))
    return jnp.clip(2 - 2 * distance / (0.1 + (trains / 3) ** width), 1e-6, 1)


def _size_s(problem: MoveInputs, draw: Draw) -> Array:
    return 0.3 * (1 + problem.estimate.headway_s / 4) ** draw


def _with_gaps(
    problem: MoveInputs,
    shift: Shift,
    direction: Array,
    gap_s: Float[Array, " trains-1"],
    fade: Draw,
) -> Shift:
    """Add headway changes that sum to nothing. They fade beyond the busy sections."""
    added_s = jnp.pad(gap_s.cumsum(), (1, 0))
    recovery_s = problem.estimate.recovery_s[direction]
    largest_s = jnp.abs(shift[direction, 0] + added_s).max()
    kept = jnp.maximum(1 - fade * recovery_s / (largest_s + 1), 0)[:, None]
    return within_deviation(problem, pinned(shift + _is(shift, direction) * kept * added_s))


MOVES = (trade_headways, trade_headways, level, level, shift_trains, recover)
DESTROYS = (even_out, recover, shift_trains)
REPAIRS = (level, trade_headways)
