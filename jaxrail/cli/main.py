"""The `jaxrail` command: Hydra overrides in, a table and an exit status out."""

import atexit
import gc
import inspect
import logging
import shlex
import signal
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jaxrail import api
from jaxrail.cli.hydra_entry import run_with_hydra
from jaxrail.errors import (
    BAD_INPUT,
    INFEASIBLE,
    SIGNALLED,
    InputError,
    Interrupted,
    Signalled,
    suggestion,
)
from jaxrail.importing.job import import_case
from jaxrail.outputs.checkpoint import can_resume
from jaxrail.outputs.screen import complain, print_result, say, why_infeasible
from jaxrail.runtime.machine import is_being_preempted, slurm_job
from jaxrail.sweeps.summary import CSV_FILE, PAGE_FILE, Summary, print_summary, write_summary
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
    """Run the command in `arguments`, by default the process's own; return its exit status."""
    if arguments is None:
        _collect_garbage_seldom()
        if slurm_job():  # SIGTERM's default action would skip the wait below
            signal.signal(signal.SIGTERM, _raise_signalled)
    command, *rest = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help", "help", "--version"):
        print(__version__ if command == "--version" else USAGE)
        return 0
    logging.basicConfig(format="jaxrail: %(message)s")
    try:
        status = _run(command, rest)
    except InputError as error:
        complain(str(error))
        return BAD_INPUT
    except KeyboardInterrupt as error:
        complain("interrupted")
        status = SIGNALLED + getattr(error, "signal", signal.SIGINT)
    # Slurm counts a job that exits within its grace time as failed, and does not requeue it.
    if status == SIGNALLED + signal.SIGTERM and is_being_preempted():
        complain("preempted; waiting for Slurm to end the job")
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.pause()
    return status


def _run(command: str, typed: list[str]) -> int:
    if command == "summarize":
        return _summarize(typed)
    if command not in COMMANDS:
        known = [*COMMANDS, "summarize"]
        hint = suggestion(command, known) or f" Choose from {', '.join(known)}."
        raise InputError(f"no command {command!r}.{hint}")
    return run_with_hydra(command, KEYS[command], typed, COMMANDS[command])


def _summarize(typed: list[str]) -> int:
    if {"-h", "--help"} & set(typed):
        print(SUMMARIZE_USAGE)
        return 0
    if len(typed) != 1:
        raise InputError("summarize takes one folder, as in: jaxrail summarize runs/sweep")
    folder = Path(typed[0]).expanduser()
    summary = Summary.of(folder)
    print_summary(summary)
    write_summary(summary)
    say(f"Table: {folder / CSV_FILE}")
    say(f"Plot: {folder / PAGE_FILE}")
    return 0


def _solve(arguments: dict[str, Any]) -> int:
    if (resume := arguments.get("resume")) and _is_sweep(Path(resume).expanduser()):
        raise InputError(f"resume: {resume} is a sweep; to continue it, give its command again")
    try:
        result = api.solve(**arguments, progress=True)
    except Interrupted as stop:
        print_result(stop.result)
        folder = stop.result.folder
        advice = (
            f"; continue with: jaxrail solve resume={shlex.quote(str(folder))}" if folder else ""
        )
        complain(f"interrupted{advice}")
        return SIGNALLED + stop.signal
    print_result(result)
    if result.feasible:
        return 0
    complain(f"no feasible timetable found: {why_infeasible(result)}")
    return INFEASIBLE


def _evaluate(arguments: dict[str, Any]) -> int:
    print_result(api.evaluate(**arguments))
    return 0


def _import(arguments: dict[str, Any]) -> int:
    for line in import_case(**arguments, progress=True).lines:
        say(line)
    return 0


def _is_sweep(folder: Path) -> bool:
    return not can_resume(folder) and any(folder.glob("*/job.json"))


def _raise_signalled(number: int, frame: object) -> None:
    raise Signalled(number)


def _collect_garbage_seldom() -> None:
    """Importing and tracing make many objects and little garbage, and at exit none matters."""
    if not {"-m", "--multirun", "hydra.mode=MULTIRUN"} & set(sys.argv):  # a sweep's jobs do
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _keys_of(function: Callable[..., Any], *more: str) -> frozenset[str]:
    return frozenset({*inspect.signature(function).parameters, *more} - {"progress"})


COMMANDS = {"solve": _solve, "evaluate": _evaluate, "import": _import}
KEYS = {
    "solve": _keys_of(api.solve, "config"),
    "evaluate": _keys_of(api.evaluate, "config"),
    "import": _keys_of(import_case),
}
