"""The timetable to compare with where a case has none in service."""

from collections import defaultdict

import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.timetable import Timetable, all_stop_timetable


def even_timetable(case: Case, like: Timetable) -> Timetable:
    """Evenly spaced all-stop trains, the last at `end`, doing as much running as `like`."""
    routes = case.network.routes
    trips = np.zeros(len(routes))
    for origin, terminus, sections in zip(*like.ends()[::2], like.section_counts, strict=True):
        for number, route in enumerate(routes):
            if origin in route and terminus in route[route.index(origin) :]:
                trips[number] += sections / (len(route) - 1)
                break
    counts = np.round(trips).astype(int)
    if len(routes) == 2 and routes[0] == routes[1][::-1]:
        # A regular service has as many trains each way, whatever split `like` has.
        counts = (round(trips.sum()) + np.array([1, 0])) // 2
    if counts.sum() <= 1 and len(routes) <= 2:
        counts[:] = 0
    counts[trips.argmax()] = max(counts[trips.argmax()], 1)

    # Routes from one terminus take turns, so that together they are even too.
    turns: dict[int, list[tuple[float, int]]] = defaultdict(list)
    for number, (route, count) in enumerate(zip(routes, counts, strict=True)):
        turns[route[0]] += [((trip + 1) / count, number) for trip in range(count)]
    departures_s: list[list[int]] = [[] for _ in routes]
    for queue in turns.values():
        for place, (_, number) in enumerate(sorted(queue), start=1):
            departures_s[number].append(
                case.start_s + (case.end_s - case.start_s) * place // len(queue)
            )
    if case.round_trips and len(routes) == 2 and counts[0] == counts[1]:
        turned_s = case.turned_s(routes[0])
        departures_s[1] = [time_s + turned_s for time_s in departures_s[0]]
    return all_stop_timetable(case.network, [np.array(times_s, int) for times_s in departures_s])
