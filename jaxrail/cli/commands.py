"""What each command does once its arguments are known, and the status that it ends with."""

import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rich.console import Console

from jaxrail import api
from jaxrail.errors import InputError, Interrupted
from jaxrail.importing.job import import_case
from jaxrail.outputs.checkpoint import can_resume
from jaxrail.outputs.figures import broken_rules
from jaxrail.outputs.result import Result
from jaxrail.outputs.screen import print_result, printable

FAILED, BAD_INPUT, INFEASIBLE = 1, 2, 3
SIGNALLED = 128  # plus the signal's number, as a shell reports it


def solve(arguments: dict[str, Any]) -> int:
    if (resume := arguments.get("resume")) and _is_sweep(Path(resume).expanduser()):
        raise InputError(f"resume: {resume} is a sweep; to continue it, give its command again")
    try:
        result = api.solve(**arguments, progress=True)
    except Interrupted as stop:
        print_result(stop.result)
        folder = stop.result.folder
        advice = f"; continue with: jaxrail solve resume={as_typed(folder)}" if folder else ""
        complain(f"interrupted{advice}")
        return SIGNALLED + stop.signal
    print_result(result)
    if result.feasible:
        return 0
    complain(f"no feasible timetable found: {why_infeasible(result)}")
    return INFEASIBLE


def evaluate(arguments: dict[str, Any]) -> int:
    print_result(api.evaluate(**arguments))
    return 0


def import_(arguments: dict[str, Any]) -> int:
    for line in import_case(**arguments, progress=True).lines:
        say(line)
    return 0


def summarize(folder: Path) -> int:
    from jaxrail.sweeps.summary import Summary
    from jaxrail.sweeps.summary_views import CSV_FILE, PAGE_FILE, print_summary, write_summary

    summary = Summary.of(folder)
    print_summary(summary)
    write_summary(summary)
    say(f"Table: {folder / CSV_FILE}")
    say(f"Plot: {folder / PAGE_FILE}")
    return 0


WITH_KEYS: dict[str, Callable[[dict[str, Any]], int]] = {
    "solve": solve,
    "evaluate": evaluate,
    "import": import_,
}


def _is_sweep(folder: Path) -> bool:
    return not can_resume(folder) and any(folder.glob("*/job.json"))


def why_infeasible(result: Result) -> str:
    # A run that ends without a search has its reason as the last note.
    reason = f". {result.notes[-1]}" if result.stopped_by == "relaxation" else ""
    return f"{broken_rules(result.violations)}{reason}"


def as_typed(path: Path) -> str:
    """For a command that the user can paste."""
    return shlex.quote(str(path))


def say(line: str) -> None:
    print(printable(line, Console()), flush=True)


def complain(message: str) -> None:
    print(f"jaxrail: {message}", file=sys.stderr)
