"""The `jaxrail` command: Hydra overrides in, a table and an exit status out."""

import atexit
import gc
import logging
import secrets
import signal
import sys
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from jaxrail.cli.commands import BAD_INPUT, SIGNALLED, WITH_KEYS, complain, summarize
from jaxrail.cli.overrides import hydra_arguments, is_sweep, without_defaults
from jaxrail.cli.plain_overrides import plain_arguments
from jaxrail.errors import InputError, suggestion
from jaxrail.version import __version__

USAGE = """\
Fit a rail timetable to passenger demand.

  jaxrail solve [KEY=VALUE ...]       find the best timetable
  jaxrail evaluate [KEY=VALUE ...]    score a timetable and list the rules that it breaks
  jaxrail import KEY=VALUE ...        make a case folder from a GTFS feed and a ridership export
  jaxrail summarize FOLDER            mean, spread and gap for each setting of a sweep

  jaxrail solve
  jaxrail solve case=my-line model.objective=waiting set.max_fleet=24 out=runs/a
  jaxrail solve resume=runs/a
  jaxrail solve -m solver=ga,sa seed=0,1 out=runs/sweep
  jaxrail summarize runs/sweep
  jaxrail evaluate case=my-line timetable=plan.csv
  jaxrail import gtfs=feed.zip date=2024-08-07 routes=[PURPLE] demand=od.parquet out=my-line

`jaxrail COMMAND --help` lists that command's keys and their defaults.
Exit status: 0 done, 1 a job failed, 2 bad input, 3 no feasible timetable found, 130 interrupted."""

SUMMARIZE_USAGE = """\
jaxrail summarize FOLDER

Compares the runs in FOLDER, such as a sweep's out=: a row for each setting, over its seeds.
Only feasible runs are averaged; infeasible, failed and unfinished ones are counted.
Writes FOLDER/summary.csv, and a plot in FOLDER/summary.html."""

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        _collect_garbage_seldom()
    command, *rest = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help", "help", "--version"):
        print(__version__ if command == "--version" else USAGE)
        return 0
    logging.basicConfig(format="jaxrail: %(message)s")
    try:
        return _run(command, rest)
    except InputError as error:
        complain(str(error))
        return BAD_INPUT
    except KeyboardInterrupt:
        complain("interrupted")
        return SIGNALLED + signal.SIGINT


def _run(command: str, typed: list[str]) -> int:
    if command == "summarize":
        return _summarize(typed)
    if command not in WITH_KEYS:
        known = [*WITH_KEYS, "summarize"]
        hint = suggestion(command, known) or f" Choose from {', '.join(known)}."
        raise InputError(f"no command {command!r}.{hint}")
    new_folder = Path("runs") / f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{secrets.token_hex(2)}"
    overrides = hydra_arguments(command, typed, new_folder)

    def job(arguments: dict[str, Any]) -> int:
        is_resumed = arguments.get("resume") is not None
        return WITH_KEYS[command](
            without_defaults(arguments, overrides) if is_resumed else arguments
        )

    if (arguments := plain_arguments(command, overrides)) is not None:
        return job(arguments)

    from jaxrail.cli.hydra_entry import run_with_hydra

    return run_with_hydra(command, overrides, job)


def _summarize(typed: list[str]) -> int:
    if {"-h", "--help"} & set(typed):
        print(SUMMARIZE_USAGE)
        return 0
    if len(typed) != 1:
        raise InputError("summarize takes one folder, as in: jaxrail summarize runs/sweep")
    return summarize(Path(typed[0]).expanduser())


def _collect_garbage_seldom() -> None:
    """Importing and tracing make many objects and little garbage, and at exit none matters."""
    if not is_sweep(sys.argv):  # whose finished jobs do leave garbage
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
