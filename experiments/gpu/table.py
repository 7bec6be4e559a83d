"""The table of docs/devices.md, from the summaries that `python -m experiments.gpu` has written.

    python -m experiments.gpu.table runs/gpu

The speeds are projections from compiled counts. No GPU has been run.
"""

import argparse
import json
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from experiments.markdown import print_table

Summary = dict[str, Any]

NARROW, WIDE, WIDEST = 64, 1024, 4096
# Assumed, not measured. The rates are half of an A100's 2,039 GB/s and of its 6,912 x 1.41 GHz.
LAUNCH_S, HOST_WAIT_S = 5e-6, 20e-6
BYTES_PER_S, OPERATIONS_PER_S = 1.0e12, 4.9e12


def projected_s(summary: Summary) -> tuple[float, float]:
    """A step's time in launches and waits, and in the kernels' work. None is taken to overlap."""
    latency_s = summary["launches"] * LAUNCH_S + summary["host_waits"] * HOST_WAIT_S
    return latency_s, summary["bytes_moved"] / BYTES_PER_S + summary[
        "operations"
    ] / OPERATIONS_PER_S


def read_summaries(folder: Path) -> dict[tuple[str, str], dict[int, Summary]]:
    """The compiled summaries below a folder, by their job and solver, and then by population."""
    found: dict[tuple[str, str], dict[int, Summary]] = defaultdict(dict)
    for path in sorted(folder.rglob("summary.json")):
        if (one := json.loads(path.read_text("utf-8")))["compiled_for"]:
            keys = [key for key in one["overrides"] if key != "model.loading=gpu"]
            job = ", ".join(f"`{part}`" for part in (one["model"], one["case"], *keys))
            job += f", {one['days']} scenarios" if one.get("days") else ""
            found[job, one["solver"]][one["population"]] = one
    return dict(sorted(found.items()))


def row(by_population: dict[int, Summary]) -> list[str]:
    """A step's counts and its projected speed. What was not compiled is left empty."""

    def cell(population: int, text: Callable[[Summary], str]) -> str:
        return text(by_population[population]) if population in by_population else ""

    def depth(key: str) -> Callable[[Summary], str]:
        return lambda one: f"{one[key]:,}{_mark(one)}"

    def speed(one: Summary) -> str:
        return f"{float(f'{WIDE / sum(projected_s(one)):.2g}'):,.0f}"

    return [
        cell(NARROW, depth("launches")),
        cell(WIDE, depth("launches")),
        cell(WIDE, depth("host_waits")),
        cell(WIDE, lambda one: f"{one['bytes_moved'] / 1e9:.1f}"),
        cell(WIDEST, lambda one: f"{one['memory_bytes'] / 1e9:.2f}"),
        cell(WIDE, lambda one: f"{1e3 * sum(projected_s(one)):.1f}"),
        cell(WIDE, speed),
    ]


def _mark(summary: Summary) -> str:
    """`+` if a loop was neither run nor has a limit, and `*` if loops count at their limits."""
    if summary["uncounted_loops"]:
        return "+"
    # The search's own loops have no limits, so their turns are known or were counted.
    others = [loop for loop in summary["loops"] if not (loop["source"] or "").startswith("search/")]
    return "*" * (not summary["steps_run"] and any(loop["is_data_dependent"] for loop in others))


def main(typed: Iterable[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="which holds a folder for each compiled step")
    folder = parser.parse_args(typed).folder
    if not (summaries := read_summaries(folder)):
        parser.error(f"{folder} holds no summary.json of a compiled step")
    header = ["Model and case", "Solver", f"Launches, {NARROW}", "Launches", "Host waits"]
    header += ["GB moved", f"GB held, {WIDEST:,}", "Projected ms", "Projected candidates /s"]
    jobs = [job for job, _ in summaries]
    rows = (
        [job * (job != before), f"`{solver}`", *row(by_population)]
        for before, ((job, solver), by_population) in zip(
            ["", *jobs], summaries.items(), strict=False
        )
    )
    print_table(f"One step, of {WIDE:,} candidates where no other number is given", header, rows)


if __name__ == "__main__":
    main()
