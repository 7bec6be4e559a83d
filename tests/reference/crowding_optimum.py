"""The least peak load as an integer program, for demand that is constant in time.

It is written from the paper's equations, and takes only the regular times from the package.
"""

from collections import defaultdict
from itertools import pairwise

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp


def least_peak(directions, per_s, run_s, dwell_s, s_per_passenger, headway_s, max_deviation_s):
    """`directions` holds each one's regular trips, the lead-in first, as (station, time) calls.

    `per_s[origin, destination]` is an arrival rate; `run_s` and `headway_s` are (least, most).
    """
    columns, rows = defaultdict(lambda: len(columns)), []
    columns["peak"]

    def bound(terms, least=-np.inf, most=np.inf):
        rows.append(([(columns[name], factor) for name, factor in terms], least, most))

    deviations, slots = [], 0
    for way, trips in enumerate(directions):
        calls = [dict(trip) for trip in trips]
        slots += (len(trips) - 1) * (len(trips[0]) - 1)

        def gap(train, origin, destination, way=way, calls=calls):
            """Since the last train that served both; and how many trains ago that was."""
            before = max(n for n in range(train) if {origin, destination} <= set(calls[n]))
            return [(("time", way, train, origin), 1), (("time", way, before, origin), -1)], before

        def riders(train, origins, destinations, scale=1.0, gap=gap):
            return [
                (name, scale * sign * per_s[origin, destination])
                for origin in origins
                for destination in destinations
                for name, sign in gap(train, origin, destination)[0]
            ]

        for train, times in enumerate(calls):
            stations = list(times)
            if train in (0, len(calls) - 1):
                for station, time_s in times.items():
                    bound([(("time", way, train, station), 1)], time_s, time_s)
            for call, (here, there) in enumerate(pairwise(stations) if train else []):
                bound(
                    [*riders(train, stations[: call + 1], stations[call + 1 :]), ("peak", -1)],
                    most=0,
                )
                since, before = gap(train, here, there)
                bound(since, *headway_s)
                regular_s, deviation = times[here] - calls[before][here], ("off", way, train, here)
                bound([*since, (deviation, -1)], most=regular_s)
                bound([*since, (deviation, 1)], least=regular_s)
                deviations.append((deviation, 1))
                running = [(("time", way, train, there), 1), (("time", way, train, here), -1)]
                if there != stations[-1]:
                    dwell = ("dwell", way, train, there)
                    need = riders(train, stations[: call + 1], [there], -s_per_passenger)
                    need += riders(train, [there], stations[call + 2 :], -s_per_passenger)
                    bound([(dwell, 1), *need], dwell_s, dwell_s + 1 - 1e-6)
                    running.append((dwell, -1))
                bound(running, *run_s)
    bound(deviations, most=max_deviation_s * slots)

    matrix = np.zeros((len(rows), len(columns)))
    for row, (terms, _, _) in enumerate(rows):
        for column, factor in terms:
            matrix[row, column] += factor
    solution = milp(
        np.arange(len(columns)) == 0,
        integrality=[name[0] in ("time", "dwell") for name in columns],
        bounds=Bounds(0, np.inf),
        constraints=LinearConstraint(matrix, *list(zip(*rows, strict=True))[1:]),
        options={"mip_rel_gap": 0},
    )
    assert solution.status == 0, solution.message
    return solution.fun
