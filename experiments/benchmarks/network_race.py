"""The network model beside a tuned numba annealer, in one run. Needs the `peers` extra.

The annealer retimes the trips in service on one core. The model then runs once for each of
`--steps`, on JAX's default device. Every result is scored by the full simulation, with full trains.
Search times leave out reading, building and compiling.

    python -m experiments.benchmarks.network_race bart --seconds 240 --steps 50 200
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from time import process_time

import numpy as np

import jaxrail
from experiments.benchmarks.network_figures import FIGURE_HEADER, result_cells, scored
from experiments.markdown import print_table
from experiments.peers.numba_network import Outcome, anneal
from jaxrail.case.case import Case
from jaxrail.case.folder import load_case
from jaxrail.case.timetable_csv import timetable_csv
from jaxrail.passengers.itineraries.simulation import simulate_itineraries
from jaxrail.passengers.itineraries.weights import JourneyWeights

_PENALTIES_A_HEAD = 4  # the network model's fixed price for the unserved, in change penalties


def annealed(case: Case, seconds: float, seed: int, whole_day: bool) -> Outcome:
    """At the default weights. Its seconds are CPU time, so a busy machine does not weaken it."""
    if case.timetable is None:
        raise SystemExit(f"{case.folder}: the annealer retimes timetable.csv, and there is none")
    ends, weights = case.timetable.ends(), JourneyWeights()
    closing_s = case.end_s + (ends.arrival_s - ends.departure_s).max()
    price_s = _PENALTIES_A_HEAD * weights.change_penalty_s
    found = anneal(case, weights, closing_s, price_s, seconds, seed, whole_day, clock=process_time)
    roomy = replace(found.timetable, capacity=np.full(len(found.timetable), 1e12))
    journeys = simulate_itineraries(roomy, case, weights, closing_s)
    figures = journeys.itineraries
    assert figures is not None
    cost_min = figures.cost_min + figures.unserved_cost_min + journeys.unserved * price_s / 60
    if abs(found.cost_min / cost_min - 1) > 1e-5:
        raise SystemExit(f"the annealer's cost is {found.cost_min}, the simulation's {cost_min}")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("case", type=Path, help="a case folder with a timetable in service")
    add("--seconds", type=float, default=240, help="the annealer's")
    add("--steps", type=int, nargs="*", default=[None], help="solver.steps of each of our runs")
    add("--seed", type=int, default=0)
    add("--whole-day", action="store_true", help="the annealer rescans the day for every change")
    add("--out", type=Path, help="where to keep the annealer's timetable")
    arguments = parser.parse_args()
    case, seconds = load_case(arguments.case), arguments.seconds
    outcome = annealed(case, seconds, arguments.seed, arguments.whole_day)
    with tempfile.TemporaryDirectory() as scratch:
        path = arguments.out or Path(scratch, "annealed.csv")
        path.write_text(timetable_csv(outcome.timetable, case.network), "utf-8")
        theirs = scored(case.folder, path)

    def row(label: str, result: jaxrail.Result, search_s: float, evaluations: int) -> list[str]:
        times = [f"{search_s:.1f}", f"{search_s / seconds:.2f}", f"{evaluations:,}"]
        return [
            label,
            *times,
            f"{result.objective / theirs.objective - 1:+.2%}",
            *result_cells(result),
        ]

    def rows():
        yield row("numba annealer", theirs, seconds, outcome.evaluations)
        for steps in arguments.steps:
            solver = {} if steps is None else {"steps": steps}
            ours = jaxrail.solve(case.folder, model="network", solver=solver, seed=arguments.seed)
            label = "`network`" + f", {steps} steps" * bool(solver)
            yield row(label, ours, ours.search_s, ours.evaluations)

    header = ["Search", "Seconds", "Share of the annealer's", "Evaluations"]
    header += ["Objective against the annealer's", *FIGURE_HEADER]
    print_table(" ".join([f"{case.name}.", *case.notes]), header, rows())


if __name__ == "__main__":
    main()
