"""Searches with each model's GPU form against its CPU form, at equal evaluations, on this machine.

Both forms take the same seeds, and every objective is that of the full simulation. The demand of
the bundled cases is RECONSTRUCTED or assumed; the Purple Line's capacity and limits are ASSUMED.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import jaxrail
from experiments.markdown import print_table, span

PURPLE = "bengaluru-purple"
MORNING = {"start": "07:00", "end": "11:00"}

# Lower capacities make trains overflow, which is where the forms could differ.
SEARCHES: dict[str, dict[str, Any]] = {
    "booking": {"model": {"name": "booking"}, "solver": {"population": 8, "steps": 125}},
    "crowding": {
        "model": {"name": "crowding"},
        "set": {"capacity": 1000},
        "solver": {"population": 4, "steps": 600},
    },
    "energy": {"model": {"name": "energy"}, "solver": {"population": 64, "steps": 600}},
    "purple": {
        "case": PURPLE,
        "model": {"name": "energy"},
        "set": {"capacity": 1400},
        "solver": {"population": 32, "steps": 200},
    },
    "short-turns": {
        "case": PURPLE,
        "model": {"name": "energy", "objective": "waiting", "short_turns": True},
        "set": MORNING | {"max_fleet": 24},
        "solver": {"population": 4, "steps": 150},
    },
    "lineplan": {"model": {"name": "lineplan"}, "solver": {"population": 16, "steps": 1000}},
    "routing": {
        "model": {"name": "routing"},
        "solver": {"name": "ga", "population": 32, "steps": 125},
    },
}


def compared(job: dict[str, Any], seeds: int) -> list[str]:
    """One row: the forms' mean objectives, and by how much the GPU form's are higher."""
    cpu, gpu = (
        [
            jaxrail.solve(**job | {"model": job["model"] | {"loading": form}}, seed=seed)
            for seed in range(seeds)
        ]
        for form in ("cpu", "gpu")
    )
    (evaluations,) = {run.evaluations for run in cpu + gpu}
    ends = np.array([[run.objective for run in runs] for runs in (cpu, gpu)])
    means = ends.mean(axis=1)
    return [
        f"{evaluations:,}",
        *(f"{mean:,.7g}" for mean in means),
        f"{means[1] / means[0] - 1:+.3%}",
        span(ends[1] / ends[0] - 1, "+.3%"),
        f"{np.ptp(ends[0]) / means[0]:.3%}",
        " and ".join(str(sum(run.feasible for run in runs)) for runs in (cpu, gpu)),
        f"{sum(run.search_s for run in gpu) / sum(run.search_s for run in cpu):.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SEARCHES, default=list(SEARCHES))
    parser.add_argument("--cases", type=Path, help=f"the folder that holds {PURPLE}")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--steps", type=int, help="in place of each search's own")
    options = parser.parse_args()

    def row(name: str) -> list[str]:
        job = dict(SEARCHES[name])
        if "case" in job:
            if options.cases is None:
                return [name, "skipped: give --cases"]
            job["case"] = options.cases / job["case"]
        solver = {"name": "auto", "patience": None} | job["solver"]
        job["solver"] = solver | {"steps": options.steps or solver["steps"]}
        # The limit only replaces the solvers' default ones.
        return [name, *compared(job | {"time_limit_s": 86400}, options.seeds)]

    header = ["Search", "Evaluations", "CPU form", "GPU form", "Difference", "Seed by seed"]
    header += ["Range of the CPU form's seeds", "Feasible", "Time, GPU form / CPU form"]
    print_table(f"Mean objectives over {options.seeds} seeds", header, map(row, options.only))


if __name__ == "__main__":
    main()
