"""The `jaxrail` command: Hydra overrides in, a table and an exit status out."""

import logging
import math
import os
import secrets
import sys
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from jaxrail import api
from jaxrail.case.errors import InputError, suggestion
from jaxrail.configuration import CONF_DIR
from jaxrail.outputs.figures import broken_rules
from jaxrail.outputs.result import Result
from jaxrail.outputs.screen import print_result
from jaxrail.overrides import hydra_arguments
from jaxrail.version import __version__

BAD_INPUT, INFEASIBLE, INTERRUPTED = 2, 3, 130

USAGE = """\
Fit a rail timetable to passenger demand.

  jaxrail solve [KEY=VALUE ...]       find the best timetable
  jaxrail evaluate [KEY=VALUE ...]    score a timetable and list the rules that it breaks

  jaxrail solve
  jaxrail solve case=my-line model.objective=waiting set.max_fleet=24 out=runs/a
  jaxrail solve -m solver=ga,sa seed=0,1 out=runs/sweep
  jaxrail evaluate case=my-line timetable=plan.csv

`jaxrail solve --help` lists every key and its default.
Exit status: 0 done, 2 bad input, 3 no feasible timetable found."""


def _solve(**arguments: Any) -> tuple[Result, int]:
    result = api.solve(**arguments, progress=True)
    print_result(result)
    if result.feasible:
        return result, 0
    # A run that ends without a search has its reason as the last note.
    reason = f". {result.notes[-1]}" if result.stopped_by == "relaxation" else ""
    _complain(f"no feasible timetable found: {broken_rules(result.violations)}{reason}")
    return result, INFEASIBLE


def _evaluate(**arguments: Any) -> tuple[Result, int]:
    result = api.evaluate(**arguments)
    print_result(result)
    return result, 0


COMMANDS: dict[str, Callable[..., tuple[Result, int]]] = {"solve": _solve, "evaluate": _evaluate}


def main(arguments: Sequence[str] | None = None) -> int:
    command, *rest = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help", "help", "--version"):
        print(__version__ if command == "--version" else USAGE)
        return 0
    logging.basicConfig(format="jaxrail: %(message)s")
    try:
        return _run(command, rest)
    except (InputError, HydraException, OmegaConfBaseException) as error:
        _complain(str(error))
        return BAD_INPUT
    except KeyboardInterrupt:
        _complain("interrupted")
        return INTERRUPTED


def _run(command: str, arguments: list[str]) -> int:
    """The first status that is not 0. In a sweep, a job that fails does not end the rest."""
    if command not in COMMANDS:
        hint = suggestion(command, COMMANDS) or f" Choose from {', '.join(COMMANDS)}."
        raise InputError(f"no command {command!r}.{hint}")
    statuses = []

    # Errors stop here, because Hydra would add lines of its own to the message.
    def job(config: DictConfig) -> float:
        try:
            result, status = COMMANDS[command](**_arguments(config))
        except (InputError, OmegaConfBaseException) as error:
            _complain(str(error))
            statuses.append(BAD_INPUT)
            return math.inf
        statuses.append(status)
        return math.inf if status else result.objective

    new_folder = Path("runs") / f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{secrets.token_hex(2)}"
    os.environ["HYDRA_FULL_ERROR"] = "1"  # raise, so that the exit status is ours to choose
    typed = sys.argv
    sys.argv = [f"jaxrail {command}", *hydra_arguments(command, arguments, new_folder)]
    try:
        hydra.main(str(CONF_DIR), command, version_base="1.3")(job)()
    finally:
        sys.argv = typed
    return next(filter(None, statuses), 0)


def _complain(message: str) -> None:
    print(f"jaxrail: {message}", file=sys.stderr)


def _arguments(config: DictConfig) -> dict[str, Any]:
    values: Any = OmegaConf.to_container(config, resolve=True)
    run = HydraConfig.get()
    if run.mode == RunMode.MULTIRUN:
        values["out"] = run.runtime.output_dir
    return values
