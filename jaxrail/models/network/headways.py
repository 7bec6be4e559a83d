"""The rules between pairs of trains: which may not be close, and which may not be far apart."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxrail.case.operating import junction_departures
from jaxrail.models.network.railway import Railway
from jaxrail.passengers.lookup import at
from jaxrail.passengers.nodes.loading import Trips
from jaxrail.passengers.nodes.tables import Steps
from jaxrail.passengers.rows import running

_ANY_GAP = 2**20
# A pattern and its step.
Step = tuple[int, int]
# The second step's pattern may not start strictly between these two times after the first's.
Conflict = tuple[Step, Step, float, float]


class Headways(NamedTuple):
    """The rules in ticks. A column is a step of one of the search's own patterns.

    On a link, each pattern has a lane number. The last lane stands for the day's start and end.
    """

    column: Int[Any, "steps patterns"]  # one past the last, for any other step
    blocked_column: Int[Any, "steps patterns conflicts"]
    blocked_from: Int[Any, "steps patterns conflicts"]  # from the blocking pattern's start
    blocked_until: Int[Any, "steps patterns conflicts"]
    blocks_itself: Int[Any, "steps patterns"]
    lane: Int[Any, "steps patterns"]
    longest_gap: Int[Any, "links lanes lanes"]  # from a departure of one lane to the next
    column_step: Int[Any, "2 columns"]


def headways_of(railway: Railway) -> Headways:
    """Turn the case's rules, which hold station by station, into tables by link."""
    links, step_s = railway.links, railway.step_s
    is_free = links.exists & (np.arange(len(links.exists)) < railway.free_patterns)[:, None]
    columns = int(is_free.sum())
    column = np.where(is_free, is_free.cumsum().reshape(is_free.shape) - 1, columns)
    blocked, itself = defaultdict(set), np.zeros_like(column)
    for one, other, after_s, before_s in _conflicts(railway):
        first, until = math.floor(after_s / step_s) + 1, math.ceil(before_s / step_s)
        if is_free[other] and first < until:
            blocked[one].add((column[other], first, until))
    table = np.zeros((*column.shape, max(map(len, blocked.values()), default=1), 3), np.int32)
    for one, rows in blocked.items():
        table[one][: len(rows)] = sorted(rows)
        itself[one] = sum(
            other == column[one] and first <= 0 < until for other, first, until in rows
        )
    lane = np.zeros_like(column)
    for link in range(len(links.paths)):
        steps = links.steps_on(link)
        lane[steps] = np.arange(len(steps[0]))
    blocked_column, blocked_from, blocked_until = table.transpose(3, 1, 0, 2)
    return Headways(
        column.T.astype(np.int32),
        blocked_column,
        blocked_from,
        blocked_until,
        itself.T.astype(np.int32),
        lane.T.astype(np.int32),
        _longest_gaps(railway, 1 << int(lane.max() + 1).bit_length()),
        np.array(np.nonzero(is_free)[::-1], np.int32),
    )


def _conflicts(railway: Railway) -> Iterator[Conflict]:
    links, case = railway.links, railway.case
    network, least_s = case.network, case.section_headways_s[0]

    def pairs(link: int, other: int, after_s: Any, before_s: Any) -> Iterator[Conflict]:
        ones, others = (list(zip(*links.steps_on(one), strict=True)) for one in (link, other))
        for row, one in enumerate(ones):
            for place, step in enumerate(others):
                yield one, step, after_s[row, place], before_s[row, place]

    single_track: dict[tuple[int, ...], tuple[int, np.ndarray, np.ndarray]] = {}
    for link, path in enumerate(links.paths):
        arrival_s, departure_s = links.times_on(link)
        sections = path[:-1], path[1:]
        # By leading and following pattern: how much later the second must start, for each place.
        needed_s = [
            (departure_s[:, None] - departure_s)[..., :-1] + least_s[sections],
            (arrival_s[:, None] - arrival_s)[..., 1:],
        ]
        if case.platform_gap_s is not None:
            is_shared = network.min_headway_s[sections] != 0
            is_shared = np.append(is_shared, False) | np.append(False, is_shared)
            needed_s.append(
                (departure_s[:, None] - arrival_s)[..., is_shared] + case.platform_gap_s
            )
        behind_s = np.concatenate(needed_s, axis=2).max(axis=2)
        yield from pairs(link, link, -behind_s.T, behind_s)
        for call in np.flatnonzero(network.single_track[sections]):
            single_track[path[call : call + 2]] = link, departure_s[:, call], arrival_s[:, call + 1]
    for section, (link, enters_s, leaves_s) in single_track.items():
        if section[::-1] in single_track:
            other, other_enters_s, other_leaves_s = single_track[section[::-1]]
            after_s = enters_s[:, None] - other_leaves_s
            yield from pairs(link, other, after_s, leaves_s[:, None] - other_enters_s)
    yield from _junction_conflicts(railway)


def _junction_conflicts(railway: Railway) -> Iterator[Conflict]:
    """Any trip may start at a junction, so each counts as coming from every side that feeds it."""
    links, network = railway.links, railway.case.network
    runs = links.patterns.runs()
    for station in np.flatnonzero(network.junction_headway_s > 0).tolist():
        (here, sides), gap_s = (
            junction_departures(runs, station),
            network.junction_headway_s[station],
        )
        same_way = runs.next_station[here, None] == runs.next_station[here]
        sides = same_way @ sides
        steps = [(runs.trip[n], int((links.call[runs.trip[n]] < runs.call[n]).sum())) for n in here]
        for one, other in np.argwhere(~same_way & (sides @ sides.T)):
            together_s = runs.departure_s[here[one]] - runs.departure_s[here[other]]
            yield steps[one], steps[other], together_s - gap_s, together_s + gap_s


def _longest_gaps(railway: Railway, lanes: int) -> Int[np.ndarray, "links lanes lanes"]:
    """The maximum headway, and the span as gaps from tick 0 and to the tick after the last."""
    links, rules, (zero_s, step_s, ticks) = railway.links, railway.rules, railway.grid
    most_s = railway.case.section_headways_s[1]
    settled = railway.kept_service[: len(rules.frozen) + len(rules.held)]
    is_settled = np.isin(range(len(links.call)), railway.service_tables.pattern[settled])
    longest = np.full((len(links.paths), lanes, lanes), float(_ANY_GAP))
    for link, path in enumerate(links.paths):
        sections, pattern = (path[:-1], path[1:]), links.steps_on(link)[0]
        departure_s, used = links.times_on(link)[1, :, :-1], slice(len(pattern))
        after_s = departure_s - departure_s[:, :1] // step_s * step_s
        gaps = (most_s[sections] + after_s[:, None] - after_s).min(axis=2) // step_s
        longest[link, used, used] = np.where(np.outer(*[is_settled[pattern]] * 2), _ANY_GAP, gaps)
        first = (rules.span.first_s[sections] - zero_s - after_s).min(axis=1) / step_s
        last = (rules.span.last_s[sections] - zero_s - after_s).max(axis=1) / step_s
        longest[link, -1, used], longest[link, used, -1] = np.floor(first), ticks - np.ceil(last)
        if np.isfinite(first).all():  # so no train at all is worse than any one
            longest[link, -1, -1] = -1
    return longest.clip(-_ANY_GAP, _ANY_GAP).astype(np.int32)


def blocked_starts(
    headways: Headways, trips: Trips, start_ticks: int, for_gpu: bool
) -> Int[Array, "starts columns+1"]:
    """With how many of the trips each step would conflict, if its pattern started at each tick."""
    column, first, until = (jnp.asarray(table)[:, trips.pattern] for table in headways[1:4])
    edges = jnp.zeros((start_ticks + 1, headways.column_step.shape[1] + 1), jnp.int32)
    for tick, sign in ((first, 1), (until, -1)):
        tick = (tick + trips.tick[:, None]).clip(0, start_ticks)
        edges = edges.at[tick, column].add(sign * trips.runs[..., None], mode="promise_in_bounds")
    return running(jnp.add, edges[:-1], for_gpu)


def conflict_count(
    headways: Headways, trips: Trips, start_ticks: int, for_gpu: bool
) -> Int[Array, ""]:
    """The conflicts of the search's own trips, so one between two of them counts twice."""
    column, itself = (
        jnp.asarray(table)[:, trips.pattern] for table in (headways.column, headways.blocks_itself)
    )
    blocked = at(blocked_starts(headways, trips, start_ticks, for_gpu), trips.tick, column)
    return jnp.where(trips.runs, blocked - itself, 0).sum()


class Neighbours(NamedTuple):
    """The departures into each link around each tick, as `tick * lanes + lane`."""

    before: Int[Array, "ticks links"]  # or at that tick
    after: Int[Array, "ticks links"]

    @classmethod
    def of(
        cls, headways: Headways, trips: Trips, steps: Steps, ticks: int, for_gpu: bool
    ) -> "Neighbours":
        links, lanes, _ = headways.longest_gap.shape
        tick = jnp.where(trips.runs, steps.leaves + trips.tick, ticks)
        code = tick * lanes + jnp.asarray(headways.lane)[:, trips.pattern]
        start, end = lanes - 1, ticks * lanes + lanes - 1
        at_tick = jnp.full((ticks, links), start).at[tick, steps.link].max(code, mode="drop")
        later = jnp.where(at_tick == start, end, at_tick)
        later = jnp.concatenate([later[1:], jnp.full((1, links), end)])
        before = running(jnp.maximum, at_tick, for_gpu)
        return cls(before, running(jnp.minimum, later, for_gpu, reverse=True))


def overlong_ticks(
    headways: Headways, link: Array, earlier: Array, later: Array
) -> Int[Array, "..."]:
    """By how much the gap between two departures, coded as in `Neighbours`, is too long."""
    longest, lanes = jnp.asarray(headways.longest_gap), headways.longest_gap.shape[1]
    bits = lanes.bit_length() - 1
    place = (one.astype(jnp.uint32) for one in (link, earlier & lanes - 1, later & lanes - 1))
    return jnp.maximum((later >> bits) - (earlier >> bits) - at(longest, *place), 0)


def gaps_after(
    headways: Headways, trips: Trips, steps: Steps, around: Neighbours
) -> tuple[Int[Array, "steps trips"], Int[Array, ""]]:
    """The ticks from each run until the next on its link, and those by which gaps are too long."""
    links, lanes, _ = headways.longest_gap.shape
    tick = jnp.where(trips.runs, steps.leaves + trips.tick, 0)
    own = tick * lanes + jnp.asarray(headways.lane)[:, trips.pattern]
    following = at(around.after, tick, steps.link)
    between = jnp.where(trips.runs, overlong_ticks(headways, steps.link, own, following), 0)
    at_start = overlong_ticks(headways, jnp.arange(links), around.before[0], around.after[0])
    return following // lanes - tick, between.sum() + at_start.sum()
