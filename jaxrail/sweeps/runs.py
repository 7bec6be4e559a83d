"""The runs under a folder, each with its settings and how it ended."""

import contextlib
import logging
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from jaxrail.configuration import flattened
from jaxrail.errors import InputError
from jaxrail.outputs.checkpoint import CHECKPOINT_FILES, can_resume, is_finished, read_checkpoint
from jaxrail.outputs.result import Result
from jaxrail.outputs.run_folder import load_run, read_config
from jaxrail.sweeps.files import relative
from jaxrail.sweeps.identity import INPUT_KEYS
from jaxrail.sweeps.job_folder import ERROR_FILE, JOB_FILE, read_record, sweep_of

log = logging.getLogger(__name__)

State = Literal["feasible", "infeasible", "failed", "unfinished"]


@dataclass(frozen=True)
class Run:
    """`settings` lacks the seed. `filled_in` is what the run chose for a null, such as its width.

    `inputs` tells apart files of one name whose content differed.
    """

    folder: Path
    state: State
    seed: Any
    settings: dict[str, Any]
    filled_in: dict[str, Any]
    inputs: dict[str, str]
    result: Result | None


def find_runs(top: Path) -> list[Run]:
    if not top.is_dir():
        raise InputError(f"{top}: {'not a folder' if top.exists() else 'no such folder'}")
    runs = []
    for here, below, files in os.walk(top):
        below[:] = sorted(name for name in below if not name.startswith("."))
        if {JOB_FILE, "result.json"} & set(files) or can_resume(Path(here)):
            runs.append(_read(Path(here)))
    if not runs:
        raise InputError(f"{top}: holds no runs; give the out= folder of a sweep")
    return runs


def _read(folder: Path) -> Run:
    result, record, has_failed = None, None, (folder / ERROR_FILE).exists()
    try:
        record = read_record(folder)
        if (folder / "result.json").exists():
            result = _checked(load_run(folder), folder)
    except InputError as error:
        log.warning("counted as failed: %s", error)
        has_failed = True
    stored = flattened(result.config if result else _config(folder))
    if record and (result is None or record.made(result.config)):
        settings, inputs = dict(record.settings), record.inputs
    else:
        settings, inputs = dict(stored), _traces_of_inputs(result, stored)
    for key in INPUT_KEYS:
        if key in settings and Path(str(settings[key])).name != settings[key]:
            settings[key] = relative(sweep_of(folder) / str(settings[key]), Path.cwd())
    filled_in = {k: v for k, v in stored.items() if k.startswith("solver.") and k not in settings}
    seed = settings.pop("seed", None)
    if result is None or not is_finished(folder):
        state: State = "failed" if has_failed else "unfinished"
        return Run(folder, state, seed, settings, filled_in, inputs, None)
    state = "feasible" if result.feasible else "infeasible"
    return Run(folder, state, seed, settings, filled_in, inputs, result)


def _checked(result: Result, folder: Path) -> Result:
    if not isinstance(result.objective, int | float) or not isinstance(result.metrics, dict):
        raise InputError(f"{folder / 'result.json'}: damaged: its figures are not numbers")
    return result


def _config(folder: Path) -> dict[str, Any]:
    """Of a run without a result."""
    with contextlib.suppress(InputError):
        return read_config(folder / "config.yaml")
    for name in CHECKPOINT_FILES:
        with contextlib.suppress(InputError):
            return read_checkpoint(folder / name).config
    return {}


def _traces_of_inputs(result: Result | None, config: dict[str, Any]) -> dict[str, str]:
    """A run outside a sweep has no digest of its case, but an edit shows in these figures."""
    if result is None:
        return {"case": str(config.get("case"))}
    passengers = result.metrics["served"] + result.metrics["unserved"]
    traces = f"{config.get('case')}, {passengers:.7g} passengers"
    if result.baseline_kind == "in service":
        traces += f", baseline {result.baseline['objective']:.7g}"
    return {"case": traces}
