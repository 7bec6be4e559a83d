"""A plan against the feed's timetable on disturbed days, and what margins buy.

The disturbances are ASSUMED, and are the defaults of `delays.*`. No plan has more trips or
trainsets than the feed's, so a margin is paid for in passengers' time.
"""

import argparse
import time
from collections.abc import Iterator, Mapping
from typing import Any

import jaxrail
from experiments.markdown import print_table, run_studies
from jaxrail.case.folder import load_case
from jaxrail.delays.figures import delay_figures
from jaxrail.delays.settings import DelaySettings
from jaxrail.passengers.itineraries.simulation import simulate_itineraries
from jaxrail.passengers.itineraries.weights import JourneyWeights


def timing(arguments: argparse.Namespace) -> None:
    """The disturbed days of the timetable in service, with its passengers' connections."""
    case = load_case(arguments.case)
    assert case.timetable is not None
    journeys, rows = simulate_itineraries(case.timetable, case, JourneyWeights(), case.end_s), []
    for label in ("With compiling", "Again"):
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        found = delay_figures(case.timetable, journeys, case, DelaySettings(arguments.days))
        took_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
        rows.append([label, *(f"{s:.1f}" for s in took_s), f"{found.metrics['on_time_share']:.1%}"])
    title = f"{arguments.days:,} days of {2 * len(journeys.runs.trip):,} events"
    print_table(title, ["", "Seconds", "CPU seconds", "On time"], rows)


def margins(arguments: argparse.Namespace) -> None:
    """One solve for each `supplement:layover_s` of `--margins`, beside the feed as published."""
    shared = {"model": arguments.model, "delays": {"days": arguments.days}}
    feed = jaxrail.evaluate(arguments.case, **shared)

    def row(label: str, result: jaxrail.Result) -> list[object]:
        metrics: Mapping[str, Any] = result.metrics
        cost = "journey_cost_min" if "journey_cost_min" in metrics else "wait_min"
        missed = metrics.get("missed_connections")
        assert result.delays is not None
        return [
            label,
            ", ".join(result.violations) or "none",
            f"{metrics['trip_equivalents']:.0f}, {metrics['fleet']}",
            f"{metrics[cost] - feed.metrics[cost]:+,.0f}",
            f"{metrics['unserved']:,.0f}",
            f"{metrics['on_time_share']:.1%}",
            f"{result.delays['result']['bad_day_on_time_share']:.1%}",
            f"{metrics['mean_delay_min']:.2f}",
            f"{metrics['passenger_delay_min']:,.0f}",
            "" if missed is None else f"{missed:,.0f}",
        ]

    def rows() -> Iterator[list[object]]:
        yield row("The feed's", feed)
        for pair in arguments.margins.split(","):
            supplement, layover_s = map(float, pair.split(":"))
            keys = {"running_supplement": supplement, "layover_s": layover_s}
            limits = {"seed": arguments.seed, "time_limit_s": arguments.seconds}
            result = jaxrail.solve(arguments.case, set=keys, **limits, **shared)
            yield row(f"Plan, {100 * supplement:g}% and {layover_s:g} s", result)

    header = ["Supplement and layover", "Rules broken", "Trips, trainsets"]
    header += ["Undisturbed cost against the feed's, min", "Unserved", "On time"]
    header += ["On one day in ten, below", "Mean delay, min", "Passenger-min lost"]
    print_table(f"{feed.case}, {arguments.days:,} days", [*header, "Connections missed"], rows())


if __name__ == "__main__":
    run_studies(
        __doc__,
        (timing, margins),
        case="bart",
        model="network",
        days=1000,
        seconds=30.0,
        seed=0,
        margins="0:0,0:120,0.02:0,0.02:120,0.04:120",
    )
