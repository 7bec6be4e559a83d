"""The regular service: how many trains the limits allow, and their times from stop to stop."""

import bisect
import math
from dataclasses import replace
from functools import cache

import numpy as np
from jaxtyping import Float, Int

from jaxrail.errors import InputError
from jaxrail.limits import MAX_TRIPS
from jaxrail.models.crowding.line import FULL, SHORT, Line
from jaxrail.models.crowding.rolling_stock import fleet_excess, turnbacks
from jaxrail.models.crowding.service import Service, through_trains
from jaxrail.models.crowding.settings import Options

# Trips times stations squared: what a gradient keeps in memory for each start.
MAX_LOADING_CELLS = 20_000_000
_FREE_FITS = 3
_PHASES = 12  # tried in each direction


def regular_service(line: Line, options: Options) -> Service:
    """The regular service: at `headway_s`, or with as many trains as the limits allow."""
    case, given_s = line.case, line.settings.headway_s
    window_s, section = case.end_s - case.start_s, case.settings.section("crowding")
    most_trips = min(MAX_TRIPS, MAX_LOADING_CELLS // line.routes.shape[1] ** 2)
    most = most_trips // len(line.routes)
    if given_s is not None:
        if not 1 <= window_s // given_s <= most:
            cause = f"{given_s} s gives {window_s // given_s:,} trains each way in the window"
            raise section.error("headway_s", f"{cause}; there must be from 1 to {most:,}")
        return _fitted(line, options, window_s // given_s, given_s)

    longest_s = max(longest_mean_headway_s(line), 1)

    @cache
    def service(trains: int) -> Service:
        return _fitted(line, options, trains, min(window_s // trains, longest_s))

    def lacks_trainsets(trains: int) -> bool:
        return fleet_excess(service(trains).regular, service(trains)) > 0

    def carries_the_load(trains: int) -> bool:
        highest = service(trains).journeys(service(trains).regular).load.max()
        return highest <= (line.settings.load_limit or np.inf) * line.rated_capacity

    fewest = max(window_s // longest_s, 1)
    if fewest > most:
        raise InputError(
            f"{case.folder / 'case.yaml'}: max_headway_s needs {fewest:,} trains each way, past "
            f"the limit of {most_trips:,} trips"
        )
    closest_s = math.ceil(line.headway_s.least.max())
    counts = range(fewest, max(fewest, min(most, window_s // closest_s)) + 1)
    if (budget := case.max_trips) is not None:
        allowed = bisect.bisect(counts, budget + 1e-9, key=lambda n: trip_equivalents(line, n))
        counts = counts[: max(allowed, 1)]
    elif case.max_fleet is None:
        midway = max(window_s // max((closest_s + longest_s) // 2, 1) - fewest, 0)
        counts = counts[min(midway, len(counts) - 1) :]
        if carries_the_load(counts[0]):
            return service(counts[0])
        counts = counts[: bisect.bisect(counts, False, key=carries_the_load) + 1]
    if lacks_trainsets(counts[-1]):
        counts = counts[: max(bisect.bisect(counts, False, key=lacks_trainsets), 1)]
    return service(counts[-1])


def longest_mean_headway_s(line: Line) -> int:
    """Where short-turn trains do not run, one gap spans several headways."""
    spanned = np.where(line.is_shared[:, :-1], 1, -(-sum(line.ratio) // line.ratio[0]))
    return int((line.headway_s.most // spanned).min())


def trip_equivalents(line: Line, trains: int) -> float:
    """How many full-length trips that many trains each way count as."""
    full = int(through_trains(line.ratio, trains)[1:].sum())
    short_share = np.diff(line.short_span[0]).item() / (line.routes.shape[1] - 1)
    return len(line.routes) * (full + (trains - full) * short_share)


def _fitted(line: Line, options: Options, trains: int, headway_s: int) -> Service:
    """Times and dwell are each worked out from the other until they agree."""
    through = through_trains(line.ratio, trains)
    blank = np.zeros((*line.routes.shape, trains + 1), int)
    service = Service(line, options, headway_s, through, blank, blank[..., 0])
    longest_s = shortest_s = np.zeros(line.routes.shape, int)
    early_s = blank[:, :1, :1]
    for fit in range(_FREE_FITS + 4 * line.routes.shape[1]):
        service = _timed(service, longest_s, longest_s if line.settings.hold else shortest_s)
        if fit == _FREE_FITS - 1:
            early_s = _phase_s(service)
        service = replace(service, time_s=service.time_s - early_s)
        need_s = service.dwell_needed_s(service.time_s)[..., 1:]
        dwells = (service.arrives & service.departs)[..., 1:]
        now_s = need_s.max(axis=2)
        now_shortest_s = np.where(dwells, need_s, now_s[..., None]).min(axis=2)
        if fit >= _FREE_FITS:
            # From here they only widen, so that two whole seconds cannot take turns for ever.
            now_s, now_shortest_s = (
                np.maximum(now_s, longest_s),
                np.minimum(now_shortest_s, shortest_s),
            )
            if (now_s == longest_s).all() and (now_shortest_s == shortest_s).all():
                break
        longest_s, shortest_s = now_s, now_shortest_s
    return service


def _phase_s(service: Service) -> Int[np.ndarray, "directions 1 1"]:
    """How long before `end` each direction's last train leaves: 0, unless it saves a trainset."""
    line = service.line
    if not (line.is_two_way and service.options.warm_up) or line.case.round_trips:
        return np.zeros((len(line.routes), 1, 1), int)
    steps = np.arange(1 - _PHASES, _PHASES)
    early_s = np.maximum([steps, -steps], 0).T[..., None, None] * service.headway_s // _PHASES
    fleet = np.array(
        [sum(place.parked for place in turnbacks(service, service.time_s - by)) for by in early_s]
    )
    is_least = fleet == fleet.min()
    # Between two equally good neighbours, every turn has some time to spare.
    is_snug = ~(np.roll(is_least, 1) & np.roll(is_least, -1)) & (steps != 0)
    return early_s[np.lexsort((abs(steps), is_snug, fleet))[0]]


def _timed(
    service: Service,
    longest_dwell_s: Int[np.ndarray, "directions stations"],
    shortest_dwell_s: Int[np.ndarray, "directions stations"],
) -> Service:
    """Every train takes the same time to each departure, whatever its own dwell."""
    line, case = service.line, service.line.case
    least_s = line.run_s.least + longest_dwell_s[:, 1:]
    slack_s = np.maximum(line.run_s.most + shortest_dwell_s[:, 1:] - least_s, 0)
    used = _slack_used(line, least_s, slack_s)
    offset_s = np.pad(np.floor((least_s + used * slack_s).cumsum(axis=1) + 0.5), ((0, 0), (1, 0)))
    leaving_s = case.end_s - service.headway_s * np.arange(len(service.through))[::-1]
    time_s = offset_s[..., None] + leaving_s
    last_run_s = np.round(line.run_s.least + used * (line.run_s.most - line.run_s.least))
    for direction, last in enumerate(line.short_span[:, 1]):
        if last < line.routes.shape[1] - 1:
            arrival_s = time_s[direction, last - 1] + last_run_s[direction, last - 1]
            time_s[direction, last, ~service.through] = arrival_s[~service.through]
    if case.round_trips:
        time_s[1] += offset_s[0, -1] + math.ceil(line.turnback_s[line.routes[1, 0]])
    return replace(service, time_s=time_s.astype(int), hold_s=longest_dwell_s * line.settings.hold)


def _slack_used(
    line: Line,
    least_s: Float[np.ndarray, "directions sections"],
    slack_s: Float[np.ndarray, "directions sections"],
) -> Float[np.ndarray, "directions sections"]:
    """Half, which leaves a search room both ways; or the share that centres a bounded cycle."""
    used, settled = np.full(least_s.shape, 0.5), np.zeros(least_s.shape, bool)
    section = np.arange(least_s.shape[1])
    for routing, (low_s, high_s) in reversed(list(enumerate(line.cycle_bounds_s))):
        if np.isinf(high_s):
            continue
        first, last = line.spans[routing].T[:, :, None]
        free = (first <= section) & (section < last) & ~settled
        base_s, spare_s = least_s, slack_s
        if routing == SHORT:
            is_last = section == last - 1  # a trip's last station has no dwell
            base_s = np.where(is_last, line.run_s.least, least_s)
            spare_s = np.where(is_last, line.run_s.most - line.run_s.least, slack_s)
        fixed_s = (least_s + used * slack_s)[settled].sum() if routing == FULL else 0
        quickest_s = line.turning_s(routing) + fixed_s + base_s[free].sum()
        shares = (np.array([low_s, high_s]) - quickest_s) / max(spare_s[free].sum(), 1)
        used[free], settled = shares.clip(0, 1).mean(), settled | free
    return used
