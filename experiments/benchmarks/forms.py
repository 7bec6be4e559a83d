"""Searches with each model's GPU form against its CPU form, at equal evaluations, on this machine.

Both forms take the same seeds, and every objective is that of the full simulation. The demand of
the bundled cases is RECONSTRUCTED or assumed; the Purple Line's capacity and limits are ASSUMED.
"""

import argparse
import json
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxrail
from experiments.markdown import print_table, span

PURPLE = "bengaluru-purple"
MORNING = {"start": "07:00", "end": "11:00"}

# Lower capacities make trains overflow, which is where the forms could differ.
SEARCHES: dict[str, dict[str, Any]] = {
    "booking": {"model": {"name": "booking"}, "solver": {"population": 8, "steps": 100}},
    "crowding": {
        "model": {"name": "crowding"},
        "set": {"capacity": 1000},
        "solver": {"population": 4, "steps": 600},
    },
    "energy": {
        "model": {"name": "energy"},
        "solver": {"name": "ga", "population": 64, "steps": 400},
    },
    "purple": {
        "case": PURPLE,
        "model": {"name": "energy"},
        "set": {"capacity": 1400},
        "solver": {"name": "ga", "population": 32, "steps": 200},
    },
    "short-turns": {
        "case": PURPLE,
        "model": {"name": "energy", "objective": "waiting", "short_turns": True},
        "set": MORNING | {"max_fleet": 24},
        "solver": {"population": 4, "steps": 1500},
    },
    "lineplan": {"model": {"name": "lineplan"}, "solver": {"population": 16, "steps": 500}},
    "routing": {
        "model": {"name": "routing"},
        "solver": {"name": "ga", "population": 32, "steps": 125},
    },
}


class End(NamedTuple):
    """How one search ended."""

    objective: float
    evaluations: int
    feasible: bool
    search_s: float


def end_of(job: dict[str, Any], form: str, seed: int, kept: Path | None) -> End:
    """Run one search, unless the folder `kept` has the end of the same one."""
    job = job | {"model": job["model"] | {"loading": form}, "seed": seed}
    path = kept and kept / f"{sha256(repr(job).encode()).hexdigest()[:16]}.json"
    if path and path.exists():
        return End(**json.loads(path.read_text("utf-8")))
    run = jaxrail.solve(**job)
    end = End(run.objective, run.evaluations, run.feasible, run.search_s)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        (unfinished := path.with_suffix(".part")).write_text(json.dumps(end._asdict()), "utf-8")
        unfinished.replace(path)
    return end


def compared(job: dict[str, Any], seeds: int, kept: Path | None) -> list[str]:
    """One row: the forms' mean objectives, and by how much the GPU form's are higher."""
    cpu, gpu = ([end_of(job, form, seed, kept) for seed in range(seeds)] for form in ("cpu", "gpu"))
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
    parser.add_argument("--keep", type=Path, help="a folder of finished searches, to go on from")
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
        return [name, *compared(job | {"time_limit_s": 86400}, options.seeds, options.keep)]

    header = ["Search", "Evaluations", "CPU form", "GPU form", "Difference", "Seed by seed"]
    header += ["Range of the CPU form's seeds", "Feasible", "Time, GPU form / CPU form"]
    print_table(f"Mean objectives over {options.seeds} seeds", header, map(row, options.only))


if __name__ == "__main__":
    main()
