"""Short turns against all-stop trains on a real line, at equal limits and equal search time."""

import argparse
from collections.abc import Iterator
from itertools import product
from time import perf_counter
from typing import Any

import numpy as np

import jaxrail
from experiments.markdown import print_table, run_studies

_UNTIL_THE_LIMIT = {"steps": 10**6, "patience": None}
_FIGURES = ("Waiting, min", "Energy, kJ", "Trips", "As full-length", "Trainsets", "Search, s")


def _solved(
    arguments: argparse.Namespace, objective: str, model: dict[str, Any], **keys: Any
) -> jaxrail.Result:
    options = {"objective": objective} | model
    result = jaxrail.solve(arguments.case, model=options, seed=arguments.seed, **keys)
    if not result.feasible or result.metrics["unserved"]:
        raise SystemExit(f"{options}: {result.violations}, {result.metrics['unserved']} unserved")
    return result


def _figures(result: jaxrail.Result) -> list[str]:
    forms = {"wait_min": ",.0f", "energy_kj": ",.0f", "trips": "d", "trip_equivalents": ".1f"}
    cells = [f"{result.metrics[key]:{form}}" for key, form in forms.items()]
    return [*cells, f"{result.metrics['fleet']}", f"{result.search_s:.0f}"]


def _search_error(result: jaxrail.Result) -> str:
    return f"{abs(result.history.objective.iloc[-1] / result.objective - 1):.4%}"


def ample(arguments: argparse.Namespace) -> None:
    def rows() -> Iterator[list[str]]:
        for objective, short_turns in product(arguments.objectives.split(","), (False, True)):
            began = perf_counter()
            result = _solved(arguments, objective, {"short_turns": short_turns})
            plan = "short turns" if short_turns else "all-stop"
            yield [objective, plan, *_figures(result), f"{perf_counter() - began:.0f}"]

    header = ["Objective", "Plan", *_FIGURES, "In all, s"]
    print_table("The case's own limits, default settings", header, rows())


def scarce(arguments: argparse.Namespace) -> None:
    """All-stop trains get their own search, and also the one made for short turns."""
    searches: dict[str, dict[str, Any]] = {
        "all-stop": {},
        "all-stop, annealed": {"freeze_before": "00:00"},
        "short turns": {"short_turns": True},
    }
    keys = {"set": {"max_fleet": arguments.fleet}, "time_limit_s": arguments.seconds}

    def rows() -> Iterator[list[str]]:
        for objective in arguments.objectives.split(","):
            best = np.inf
            for plan, model in searches.items():
                # With short turns, the settings are the defaults.
                solver = {} if "short_turns" in model else _UNTIL_THE_LIMIT
                result = _solved(arguments, objective, model, solver=solver, **keys)
                gain = f"{1 - result.objective / best:.1%}" if "short_turns" in model else ""
                best = min(best, result.objective)
                yield [objective, plan, *_figures(result), gain, _search_error(result)]

    header = ["Objective", "Plan", *_FIGURES, "Gain", "Error of the search's score"]
    print_table(f"{arguments.fleet} trainsets", header, rows())


def in_service(arguments: argparse.Namespace) -> None:
    """One chain alone, so that the result descends from the timetable in service."""
    chain = {"name": "sa", "population": 1, "steps": 2000, "start_temperature": 0.1}
    brief = {"steps": 150}
    runs: dict[str, tuple[dict[str, Any], Any]] = {
        "repaired, one chain": ({"short_turns": True}, chain),
        "frozen, short turns": ({"short_turns": True, "freeze_before": arguments.freeze}, brief),
        "frozen, all-stop": ({"freeze_before": arguments.freeze}, brief),
    }

    def rows() -> Iterator[list[str]]:
        for plan, (model, solver) in runs.items():
            result = _solved(arguments, "waiting", model, solver=solver, start="timetable.csv")
            history = result.history
            kept_from = history.step[history.violation == 0].min()
            yield [plan, *_figures(result), f"{kept_from}", _search_error(result)]

    header = ["Plan", *_FIGURES, "Keeps the rules by step", "Error of the search's score"]
    print_table(f"From the timetable in service; frozen before {arguments.freeze}", header, rows())


def fronts(arguments: argparse.Namespace) -> None:
    for trade_off in ("fleet", "train_km"):
        model = {"short_turns": True, "trade_off": trade_off}
        solver = {"name": "nsga2", "population": 128, "steps": 600}
        front = _solved(arguments, "waiting", model, solver=solver).front
        serving = front[front.unserved == 0]
        shown = serving.iloc[np.unique(np.linspace(0, len(serving) - 1, 7).round().astype(int))]
        print_table(
            f"Against {trade_off}: {len(front)} plans, of which {len(serving)} serve everyone",
            ["Cost", "Waiting, min", "Trips", "Trainsets"],
            (
                [f"{p.cost:,.0f}", f"{p.wait_min:,.0f}", p.trips, p.fleet]
                for p in shown.itertuples()
            ),
        )


if __name__ == "__main__":
    run_studies(
        __doc__,
        [ample, scarce, in_service, fronts],
        case="bengaluru-purple",
        objectives="waiting,energy",
        fleet=24,
        seconds=45.0,
        freeze="14:00",
        seed=0,
    )
