"""Whole processes: starting cold and warm, re-solving, and growing tenfold."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.cases.lines import with_other_demand, write_line
from experiments.markdown import print_table
from jaxrail.case.folder import load_case
from jaxrail.models import MODELS
from jaxrail.tables.clock import format_clock

_ROOT = Path(__file__).parents[2]
_SCALE_STEPS = 100
_BASE = {"stations": 20, "trips": 300, "demand": 1}
# A child's peak memory starts at its parent's, so a small process stands in between.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=sys.stderr)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


class Process(NamedTuple):
    seconds: float
    peak_gb: float  # of the host's memory


def python(words: Sequence[object], cache: Path) -> Process:
    """Runs to its end with that folder of compiled programs."""
    paths = os.pathsep.join(filter(None, [str(_ROOT), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache), "PYTHONPATH": paths}
    command = [sys.executable, *map(str, words)]
    done = subprocess.run(
        [sys.executable, "-c", _LAUNCHER, *command], capture_output=True, text=True, env=environment
    )
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
    seconds, peak = map(float, done.stdout.split())
    return Process(seconds, peak / (1e9 if sys.platform == "darwin" else 1e6))


def solved(keys: Sequence[str], cache: Path) -> tuple[Process, dict]:
    with tempfile.TemporaryDirectory() as out:
        process = python(["-m", "jaxrail", "solve", *keys, f"out={out}"], cache)
        return process, json.loads(Path(out, "result.json").read_text("utf-8"))


def cold_and_warm(module: Sequence[object], arguments: argparse.Namespace) -> list[str]:
    cache = _empty_cache(arguments)
    return [f"{python(['-m', *module], cache).seconds:.1f}" for _ in range(2)]


def start(arguments: argparse.Namespace) -> None:
    cache, keys = _empty_cache(arguments), ["model.objective=waiting"]
    case = load_case(arguments.case)
    first = arguments.scratch / "first"
    cold = python(["-m", "jaxrail", "solve", f"case={case.folder}", *keys, f"out={first}"], cache)

    def row(label: str, more: Sequence[str], repeats: int, with_cold: bool = False) -> list[str]:
        seconds = []
        for _ in range(repeats):
            process, result = solved([*keys, *more], cache)
            seconds.append([process.seconds, python(["-c", "import jax"], cache).seconds])
        gap = ""
        if with_cold:
            afresh = solved([*keys, more[0]], _empty_cache(arguments))[1]
            gap = f"{result['objective'] / afresh['objective'] - 1:+.3%}"
        ours_s, import_s = np.median(seconds, axis=0)
        cells = (ours_s, result["compile_s"], result["search_s"], import_s, ours_s / import_s)
        return [label, *(f"{cell:.1f}" for cell in cells), gap]

    def rows():
        yield ["Cold", f"{cold.seconds:.1f}", *[""] * 5]
        same, repeats = f"case={case.folder}", min(arguments.repeats, 5)
        other = f"case={with_other_demand(case.folder, arguments.scratch / 'other', 0)}"
        yield row("Warm, other demand", [other], repeats, with_cold=True)
        yield row("The same, with `start=`", [other, f"start={first}"], repeats, with_cold=True)
        if case.max_trips is not None:
            yield row("Warm, four trips fewer", [same, f"set.max_trips={case.max_trips - 4}"], 1)
        later = f"set.start={format_clock(case.start_s + 1800)}"
        yield row("Warm, starting 30 min later", [same, later], 1)

    header = ["Run", "Whole, s", "Compiling or loading, s", "Search, s", "`import jax`, s", "Ratio"]
    print_table(f"Re-solving: {case.name}", [*header, "Above a cold solve"], rows())


def models(arguments: argparse.Namespace) -> None:
    def row(name: str) -> list[str]:
        cache = _empty_cache(arguments)
        (cold, _), (warm, result) = (solved([f"model={name}"], cache) for _ in range(2))
        cells = (cold.seconds, warm.seconds, result["search_s"])
        return [f"`{name}`", *(f"{cell:.1f}" for cell in cells)]

    header = ["Model", "Cold, s", "Warm, s", "Of which search, s"]
    names = arguments.models or MODELS
    print_table("`jaxrail solve` on each model's bundled case", header, map(row, names))


def scale(arguments: argparse.Namespace) -> None:
    def row(label: str, grown: str | None) -> list[str]:
        times = {name: 10 if name == grown else 1 for name in (*_BASE, "population")}
        sizes = {name: size * times[name] for name, size in _BASE.items()}
        folder = write_line(arguments.scratch / f"scale-{grown}", **sizes)
        keys = [f"case={folder}", "model.objective=waiting", f"model.grid_s={60 // times['trips']}"]
        keys += ["solver=ga", f"solver.steps={_SCALE_STEPS}"]
        keys += [f"solver.population={128 * times['population']}"]
        process, result = solved(keys, _empty_cache(arguments))
        rate = f"{result['evaluations'] / result['search_s']:,.0f}"
        return [label, rate, f"{process.seconds:.0f}", f"{process.peak_gb:.1f}"]

    grown = {
        "20 stations, 300 trips, 6,840 rows of demand, 128 members": None,
        "200 stations, and so 716,400 rows": "stations",
        "3,000 trips, on a 6 s grid": "trips",
        "Ten times the passengers, rows and capacity": "demand",
        "1,280 members": "population",
    }
    print_table(
        f"{_SCALE_STEPS} steps of `ga` on an INVENTED line",
        ["Size", "Evaluations /s", "Whole process, cold, s", "Host memory, GB"],
        (row(*one) for one in grown.items()),
    )


def _empty_cache(arguments: argparse.Namespace) -> Path:
    return Path(tempfile.mkdtemp(dir=arguments.scratch))
