"""Seconds of search until a timetable is within 1% and 0.1% of the best known.

The tables of the simulation are built, and everything is compiled, before any clock starts. Run as
a module, this is one peer's whole process: CASE OBJECTIVE PEER SEED COST CAP_S.
"""

import argparse
import importlib
import sys
from collections.abc import Callable
from functools import partial
from time import perf_counter

import numpy as np

from experiments.benchmarks.processes import cold_and_warm
from experiments.benchmarks.searching import Goal, Trail, energy_model, searched
from experiments.markdown import print_table
from experiments.peers.toolkit import trail_of
from jaxrail.runtime.cache.setup import use_cache
from jaxrail.runtime.devices import use_all_cores

PEERS = ("pymoo", "alns", "evosax")
GENERAL = ("ga", "sa", "alns")
GAPS = (0.01, 0.001)
_FULL = ", `model.shortcut=false`"
# The least waiting that any run has found, by the case's name. A longer search here may lower it.
BEST_KNOWN = {"Bengaluru Purple Line, 2025-08-06": 1_626_723}


def peer_trail(name: str, problem, seed: int, goal: Goal) -> Trail:
    peer = importlib.import_module(f"experiments.benchmarks.with_{name}")
    return trail_of(peer.run(problem, seed), goal)


def solver_trail(name: str, problem, seed: int, goal: Goal, starts=(), after_s: float = 0) -> Trail:
    history = searched(problem, {"name": name}, seed, goal, starts)
    return Trail((after_s + row.search_s, row.objective) for row in history if not row.violation)


def auto_trail(model, problem, seed: int, goal: Goal) -> Trail:
    """The steps of `solver=auto`, which has the dynamic program and the minimum cut to start it."""
    began = perf_counter()
    relaxed = model.first_plan()
    if relaxed.caveat is None:
        return Trail([(perf_counter() - began, relaxed.bound - relaxed.fixed_cost)])
    starts = [relaxed.genome, *model.good_starts()]
    return solver_trail("auto", problem, seed, goal, starts, perf_counter() - began)


def median_times(run: Callable[[int, Goal], Trail], costs: list[float], seeds: int, cap_s: float):
    """Infinite past the cap. Seeds that could no longer change the last median are not run."""
    times = np.full((seeds, len(costs)), np.inf)
    for seed in range(seeds):
        trail = run(seed, Goal(costs[-1], cap_s))
        times[seed] = [trail.reached_s(cost) for cost in costs]
        if np.isinf(times[: seed + 1]).sum(axis=0).min() > seeds // 2:
            break
    return np.median(times, axis=0), int(np.argsort(times[:, -1], kind="stable")[seeds // 2])


def search(arguments: argparse.Namespace) -> None:
    lines = {"case": (arguments.case, "waiting"), "yizhuang": ("yizhuang", "energy")}
    for line in arguments.lines:
        _race(*lines[line], arguments)


def _race(case: object, objective: str, arguments: argparse.Namespace) -> None:
    model, cap_s = energy_model(case, objective=objective), arguments.cap_s
    problem, relaxed = model.problem(), model.first_plan()
    full = energy_model(case, objective=objective, shortcut=False).problem()
    longer = auto_trail(model, problem, 0, Goal(-np.inf, cap_s / 4))
    if not longer:
        raise SystemExit(f"{case}: no feasible timetable was found to race to")
    best = min(longer[-1][1] + relaxed.fixed_cost, BEST_KNOWN.get(model.case.name, np.inf))
    costs = [best * (1 + gap) - relaxed.fixed_cost for gap in GAPS]

    def timed(run: Callable) -> tuple[np.ndarray, int]:
        return median_times(run, costs, arguments.seeds, cap_s)

    peers = {name: timed(partial(peer_trail, name, full)) for name in PEERS}
    quickest = min(peers, key=lambda name: tuple(peers[name][0][::-1]))
    to_beat_s, median_seed = peers[quickest][0][-1], peers[quickest][1]

    def row(label: str, times_s: np.ndarray) -> list[str]:
        ratio = f"{'over ' * int(np.isinf(to_beat_s))}{min(to_beat_s, cap_s) / times_s[-1]:,.1f}"
        cells = [f"{s:.3g}" if np.isfinite(s) else f"over {cap_s:g}" for s in times_s]
        return [label, *cells, ratio if np.isfinite(times_s[-1]) else ""]

    def rows():
        yield from (row(name, times_s) for name, (times_s, _) in peers.items())
        grafted = timed(partial(peer_trail, "grafted_evosax", full))[0]
        yield row("Our moves and selection grafted into evosax", grafted)
        for suffix, given, names in (("", problem, GENERAL), (_FULL, full, GENERAL[:1])):
            yield row(f"`auto`{suffix}", timed(partial(auto_trail, model, given))[0])
            for name in names:
                yield row(f"`{name}`{suffix}", timed(partial(solver_trail, name, given))[0])

    title = f"{model.case.name}, {objective}: the best known is {best:,.0f}"
    header = ["Solver", "To 1%, s", "To 0.1%, s", "Times sooner than the best peer"]
    print_table(f"{title}; medians of {arguments.seeds} seeds", header, rows())
    ours = ["jaxrail", "solve", f"case={case}", f"model.objective={objective}"]
    theirs = [__name__, case, objective, quickest, median_seed, costs[-1], cap_s]
    commands = {
        "`jaxrail solve`, to its own end, with its report": [
            *ours,
            f"out={arguments.scratch}/race",
        ],
        f"{quickest}, to 0.1% or the cap, writing nothing": theirs,
    }
    times = ([label, *cold_and_warm(words, arguments)] for label, words in commands.items())
    print_table("Whole processes", ["Command", "Cold, s", "Warm, s"], times)


if __name__ == "__main__":
    use_all_cores()
    use_cache()
    folder, objective, name, seed, *limits = sys.argv[1:]
    full = energy_model(folder, objective=objective, shortcut=False).problem()
    peer_trail(name, full, int(seed), Goal(*map(float, limits)))
