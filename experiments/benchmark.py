"""jaxrail beside its peers, on the same cores or GPU in one run. Needs the `peers` extra.

Each part prints a table of docs/results-speed.md. JAX's default device is used, so on a machine
with a GPU the same command measures that. numba, pymoo and alns themselves stay on the CPU.
"""

import argparse
import os
import pkgutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from experiments.cases.lines import write_line
from jaxrail.models import MODELS

# Imported only when asked for, so that a part runs without the peers of the others.
PARTS = {
    "energy": "experiments.benchmarks.queue_loading:energy",
    "crowding": "experiments.benchmarks.simulators:crowding",
    "routing": "experiments.benchmarks.simulators:routing",
    "lineplan": "experiments.benchmarks.lineplan_solvers:speed",
    "booking": "experiments.benchmarks.booking_speed:speed",
    "forms": "experiments.benchmarks.form_speeds:forms",
    "search": "experiments.benchmarks.race:search",
    "start": "experiments.benchmarks.processes:start",
    "models": "experiments.benchmarks.processes:models",
    "scale": "experiments.benchmarks.processes:scale",
}
QUICK_PARTS = ["energy", "search", "start"]
# In full, and with --quick.
EFFORT = {"candidates": (4096, 1024), "repeats": (15, 3), "seeds": (5, 1), "cap_s": (10.0, 2.0)}


def parsed(given: Sequence[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("case", type=Path, nargs="?", help="a two-way line with max_trips; else an invented one")
    add("--only", nargs="+", choices=PARTS, metavar="PART", help=", ".join(PARTS))
    add("--quick", action="store_true", help=f"little effort; {', '.join(QUICK_PARTS)} by default")
    add("--candidates", type=int, help="timetables in a timed batch; a multiple of 256")
    add("--repeats", type=int, help="turns of each timing")
    add("--seeds", type=int, help="of each search")
    add("--cap-s", type=float, help="seconds after which a search is given up")
    add("--lines", nargs="+", choices=["case", "yizhuang"], help="for search; by default both")
    add("--models", nargs="+", choices=MODELS, help="for models and forms; by default all")
    arguments = parser.parse_args(given)
    for name, defaults in EFFORT.items():
        if getattr(arguments, name) is None:
            setattr(arguments, name, defaults[arguments.quick])
        if not getattr(arguments, name) > 0:
            parser.error(f"--{name.replace('_', '-')} must be above 0")
    if arguments.candidates % 256:
        parser.error("--candidates must be a multiple of 256")
    arguments.only = arguments.only or (QUICK_PARTS if arguments.quick else list(PARTS))
    arguments.lines = arguments.lines or ["case", "yizhuang"][arguments.quick :]
    return arguments


def main(given: Sequence[str] | None = None) -> None:
    arguments = parsed(given)
    # Some parts start further processes, which need room on a GPU too.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    from jaxrail import InputError
    from jaxrail.runtime.cache.setup import use_cache
    from jaxrail.runtime.devices import describe, use_all_cores

    use_all_cores()
    use_cache()
    print(f"jaxrail on {describe()}")
    with tempfile.TemporaryDirectory() as scratch:
        arguments.scratch = Path(scratch)
        arguments.case = arguments.case or write_line(Path(scratch, "line"), stations=37, trips=300)
        for part in arguments.only:
            try:
                pkgutil.resolve_name(PARTS[part])(arguments)
            except ModuleNotFoundError as error:
                raise SystemExit(f'{part}: {error}; pip install ".[peers]"') from None
            except InputError as error:
                raise SystemExit(f"{part}: {error}") from None


if __name__ == "__main__":
    main()
