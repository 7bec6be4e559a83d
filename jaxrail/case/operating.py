"""The optional operating rules: depots, tracks, junctions, platforms and single track."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jaxrail.case.case import Case
from jaxrail.case.fleet import Turnaround, standing_counts, trainsets, turns
from jaxrail.case.network import Network
from jaxrail.case.timetable import Runs, Timetable

OPERATING_RULES = ("depot", "tracks", "junction_headway", "platform_gap", "single_track")


def rules_set(case: Case) -> tuple[str, ...]:
    """The operating rules that the case sets."""
    network = case.network
    is_set = (
        network.depot is not None,
        np.isfinite(network.tracks).any(),
        (network.junction_headway_s > 0).any(),
        case.platform_gap_s is not None,
        network.single_track.any(),
    )
    return tuple(rule for rule, sets in zip(OPERATING_RULES, is_set, strict=True) if sets)


def operating_excesses(timetable: Timetable, case: Case) -> dict[str, ArrayLike]:
    """How far a timetable oversteps each operating rule that the case sets."""
    network, wanted = case.network, rules_set(case)
    excess: dict[str, ArrayLike] = {}
    if "depot" in wanted or "tracks" in wanted:
        excess |= stabling_excesses(timetable, case, stated_limits(network))
    if "junction_headway" in wanted:
        excess["junction_headway"] = junction_shortfalls_s(timetable.runs(), network)
    if "platform_gap" in wanted:
        excess["platform_gap"] = platform_shortfalls_s(timetable, case)
    if "single_track" in wanted:
        excess["single_track"] = single_track_overlaps_s(timetable.runs(), network)
    return {rule: excess[rule] for rule in wanted}


class StablingLimits(NamedTuple):
    """Where trainsets may begin and end the day, and how many may stand at each station."""

    may_begin: Bool[np.ndarray, " stations"]
    may_end: Bool[np.ndarray, " stations"]
    tracks: Float[np.ndarray, " stations"]  # infinite where there is no limit
    unreturned: float  # trainsets that stations may send out and not get back, in all


class Stabling(NamedTuple):
    """By station: the trainsets that begin and end the day there, and the most standing at once."""

    begin: Int[np.ndarray, " stations"]
    end: Int[np.ndarray, " stations"]
    most_standing: Int[np.ndarray, " stations"]


def stabling(timetable: Timetable, case: Case, turnaround_s: Turnaround) -> Stabling:
    """Count trainsets by station. One stands from an arrival until its next departure."""
    ends, stations = timetable.ends(), len(case.network.stations)
    before, after = turns(timetable, trainsets(timetable, turnaround_s, case.capacity))
    station, _, count = standing_counts(timetable, before, after)
    most_standing = np.zeros(stations, int)
    np.maximum.at(most_standing, station, count)
    return Stabling(
        np.bincount(np.delete(ends.origin, after), minlength=stations),
        np.bincount(np.delete(ends.terminus, before), minlength=stations),
        most_standing,
    )


def stabling_limits(case: Case) -> StablingLimits:
    """The case's `depot` and `tracks`; for either that it lacks, what is used in service today."""
    network, limits = case.network, stated_limits(case.network)
    if case.timetable is None:
        return limits
    today = stabling(case.timetable, case, case.bare_turnarounds_s)
    if network.depot is None:
        unreturned = float((today.begin - today.end).clip(0).sum())
        limits = StablingLimits(today.begin > 0, today.end > 0, limits.tracks, unreturned)
    if np.isnan(network.tracks).all():
        is_depot = limits.may_begin | limits.may_end
        limits = limits._replace(tracks=np.where(is_depot, np.inf, today.most_standing))
    return limits


def stabling_excesses(
    timetable: Timetable, case: Case, limits: StablingLimits
) -> dict[str, ArrayLike]:
    """The trainsets by which a timetable oversteps the limits, as `depot` and `tracks`."""
    begin, end, most_standing = stabling(timetable, case, case.turnarounds_s)
    unreturned = (begin - end)[limits.may_begin].clip(0).sum()
    astray = [begin[~limits.may_begin].sum(), end[~limits.may_end].sum()]
    return {
        "depot": [*astray, unreturned - limits.unreturned],
        "tracks": most_standing - limits.tracks,
    }


def stated_limits(network: Network) -> StablingLimits:
    """The limits of the `depot` and `tracks` columns alone."""
    tracks = np.nan_to_num(network.tracks, nan=np.inf)
    if network.depot is None:
        anywhere = np.ones(len(tracks), bool)
        return StablingLimits(anywhere, anywhere, tracks, np.inf)
    return StablingLimits(network.depot, network.depot, np.where(network.depot, np.inf, tracks), 0)


def junction_shortfalls_s(runs: Runs, network: Network) -> Float[np.ndarray, " junctions"]:
    """By junction, the seconds by which pairs of diverging departures are too close."""
    shortfalls_s = []
    for station in np.flatnonzero(network.junction_headway_s > 0).tolist():
        here, sides = junction_departures(runs, station)
        time_s, onward = runs.departure_s[here], runs.next_station[here]
        free_s = time_s + network.junction_headway_s[station]
        first, then = _overlapping(time_s, free_s)
        diverge = (onward[first] != onward[then]) & (sides[first] & sides[then]).any(axis=1)
        shortfalls_s.append((free_s[first] - time_s[then])[diverge].sum())
    return np.array(shortfalls_s, float)


def junction_departures(
    runs: Runs, station: int
) -> tuple[Int[np.ndarray, " departures"], Bool[np.ndarray, "departures sides"]]:
    """The runs that leave a station, and the neighbours from which each counts as coming.

    A trip that starts there comes from every neighbour from which another runs on into its section.
    """
    here = np.flatnonzero(runs.station == station)
    runs_on = runs.call[here] > 0
    came_from = np.where(runs_on, runs.station[here - 1], -1)
    sides = came_from[:, None] == np.unique(came_from[runs_on])
    onward = runs.next_station[here]
    feeds = np.zeros((onward.max(initial=0) + 1, sides.shape[1]), bool)
    np.logical_or.at(feeds, onward, sides)
    return here, np.where(runs_on[:, None], sides, feeds[onward])


def platform_shortfalls_s(timetable: Timetable, case: Case) -> Float[np.ndarray, " stations"]:
    """By station, the seconds by which trains reach a platform too soon after another left it."""
    shortfalls_s = np.zeros(len(case.network.stations))
    approach, exit_ = platform_sides(timetable, case.network)
    for station in range(len(shortfalls_s)):
        here = np.nonzero(timetable.station == station)
        arrival_s = timetable.arrival_s[here]
        free_s = timetable.departure_s[here] + (case.platform_gap_s or 0)
        first, then = _overlapping(arrival_s, free_s)
        share = np.zeros(len(first), bool)
        for side in (approach[here], exit_[here]):
            share |= (side[first] == side[then]) & (side[first] >= 0)
        shortfalls_s[station] = (free_s[first] - arrival_s[then])[share].sum()
    return shortfalls_s


def platform_sides(timetable: Timetable, network: Network) -> Int[np.ndarray, "2 trips calls"]:
    """The neighbour that each call comes from, and the one that it leaves for.

    Calls with either in common share a platform. It is -1 beyond a trip's ends, and where the
    section has parallel tracks (its own `min_headway_s` is 0).
    """
    runs, sides = timetable.runs(), np.full((2, *timetable.station.shape), -1)
    is_parallel = network.min_headway_s[runs.station, runs.next_station] == 0
    sides[0, runs.trip, runs.call + 1] = np.where(is_parallel, -1, runs.station)
    sides[1, runs.trip, runs.call] = np.where(is_parallel, -1, runs.next_station)
    return sides


def single_track_overlaps_s(runs: Runs, network: Network) -> Int[np.ndarray, " sections"]:
    """By single-track section, the seconds that pairs of opposing trains spend in it together."""
    low, high = np.sort([runs.station, runs.next_station], axis=0)
    overlaps_s = []
    for one_end, other_end in np.argwhere(np.triu(network.single_track)):
        here = (low == one_end) & (high == other_end)
        enters_s, leaves_s, entry = runs.departure_s[here], runs.arrival_s[here], runs.station[here]
        first, then = _overlapping(enters_s, leaves_s)
        together_s = np.minimum(leaves_s[first], leaves_s[then]) - enters_s[then]
        overlaps_s.append(together_s[entry[first] != entry[then]].sum())
    return np.array(overlaps_s, int)


def _overlapping(
    from_s: Int[np.ndarray, " spans"], until_s: Float[np.ndarray, " spans"]
) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
    """Every pair of spans of which the second begins before the first ends, and no earlier."""
    order = np.lexsort((until_s, from_s))
    place = np.arange(len(order))
    counts = (np.searchsorted(from_s[order], until_s[order]) - place - 1).clip(0)
    first = np.repeat(place, counts)
    ahead = np.arange(len(first)) - np.repeat(counts.cumsum() - counts, counts) + 1
    return order[first], order[first + ahead]
