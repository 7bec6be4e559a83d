"""The network model on each case over several seeds, against the timetable in service.

Each run is a whole `jaxrail solve` process; the first of a case compiles. Its exported feed goes
through the GTFS validator `gtfs-guru`.

    python -m experiments.benchmarks.network_seeds bart bengaluru --seeds 0 1 2 --out runs/network
"""

import argparse
import json
import tempfile
from pathlib import Path

import gtfs_guru

from experiments.benchmarks.network_figures import FIGURE_HEADER, figure_cells
from experiments.benchmarks.processes import python
from experiments.markdown import print_table
from jaxrail.case.folder import load_case


def seed_row(case: Path, seed: int, keys: list[str], out: Path, cache: Path) -> list[object]:
    run = out / f"{case.name}-{seed}"
    words = ["-m", "jaxrail", "solve", "model=network", f"case={case}", f"seed={seed}", *keys]
    process = python([*words, f"out={run}"], cache)
    result = json.loads((run / "result.json").read_text("utf-8"))
    errors = sorted({error.code for error in gtfs_guru.validate(str(run / "gtfs.zip")).errors()})
    return [
        seed,
        *figure_cells(result["metrics"], result["baseline"], result["violations"]),
        *(f"{seconds:.0f}" for seconds in (result["search_s"], process.seconds)),
        f"{process.peak_gb:.1f}",
        ", ".join(errors) or "none",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path, nargs="+", help="case folders")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--keys", nargs="+", default=[], help="more KEY=VALUE for jaxrail solve")
    parser.add_argument("--out", type=Path, help="where to keep the run folders")
    arguments = parser.parse_args()
    header = ["Seed", *FIGURE_HEADER, "Search, s", "Whole process, s", "Peak GB", "Feed errors"]
    for case in arguments.cases:
        loaded = load_case(case, with_demand=False)
        with tempfile.TemporaryDirectory() as scratch:
            out, cache = arguments.out or Path(scratch), Path(scratch, "cache")
            rows = (seed_row(case, seed, arguments.keys, out, cache) for seed in arguments.seeds)
            print_table(" ".join([f"{loaded.name}.", *loaded.notes]), header, rows)


if __name__ == "__main__":
    main()
