"""A command run through Hydra: its flags, its whole grammar, and sweeps."""

import argparse
import importlib.util
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from jaxrail.cli.commands import BAD_INPUT, complain
from jaxrail.cli.overrides import is_sweep
from jaxrail.configuration import CONF_DIR
from jaxrail.errors import InputError

_QUIET = ["hydra/job_logging=none", "hydra/hydra_logging=none"]
_SHOWS_ONLY = {"-h", "--help", "--hydra-help", "-c", "--cfg", "-i", "--info"}
_PLUGINS = {
    "hydra/launcher=joblib": "hydra_joblib_launcher",
    "hydra/launcher=slurm": "hydra_submitit_launcher",
    "hydra/launcher=slurm_local": "hydra_submitit_launcher",
    "hydra/launcher=submitit_slurm": "hydra_submitit_launcher",
    "hydra/launcher=submitit_local": "hydra_submitit_launcher",
    "hydra/sweeper=optuna": "hydra_optuna_sweeper",
}


def run_with_hydra(command: str, typed: list[str], job: Callable[[dict[str, Any]], int]) -> int:
    """`job` is given the composed arguments, unless this is a sweep or Hydra only shows them."""
    _check_plugins(typed)
    try:
        if is_sweep(typed) and not _SHOWS_ONLY & set(typed):
            from jaxrail.sweeps.launch import run_sweep

            config = _sweep_config(command, typed)
            return run_sweep(command, config, lambda one, more: _start(command, typed, one, more))
        return _run_once(command, typed, job)
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(str(error) or str(error.__cause__)) from None


def _run_once(command: str, typed: list[str], job: Callable[[dict[str, Any]], int]) -> int:
    statuses = [0]

    # Errors stop here, because Hydra would add lines of its own to the message.
    def task(config: DictConfig) -> None:
        try:
            arguments: Any = OmegaConf.to_container(config, resolve=True)
            statuses.append(job(arguments))
        except (InputError, OmegaConfBaseException) as error:
            complain(str(error))
            statuses.append(BAD_INPUT)

    _start(command, typed, task)
    return statuses[-1]


def _start(
    command: str, typed: list[str], task: Callable[[DictConfig], Any], more: Sequence[str] = ()
) -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # raise, so that the exit status is ours to choose
    # Flags come last, and a later override wins.
    flags_at = next((at for at, one in enumerate(typed) if one.startswith("-")), len(typed))
    earlier = sys.argv
    ours = [*_QUIET, f"hydra/help={command}"]
    sys.argv = [f"jaxrail {command}", *ours, *typed[:flags_at], *more, *typed[flags_at:]]
    try:
        hydra.main(str(CONF_DIR), command, version_base="1.3")(task)()
    finally:
        sys.argv = earlier


def _sweep_config(command: str, typed: list[str]) -> DictConfig:
    """The launcher, the sweeper and the folder, which Hydra itself shows only to the jobs."""
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--config-dir", "-cd", type=Path)
    flags, rest = parser.parse_known_args(typed)
    overrides = [one for one in rest if "=" in one and not one.startswith("-")]
    with hydra.initialize_config_dir(str(CONF_DIR), version_base="1.3"):
        loader = GlobalHydra.instance().config_loader()
        if flags.config_dir:
            overrides.append(f"hydra.searchpath=['file://{flags.config_dir.absolute()}']")
        return loader.load_configuration(command, overrides, RunMode.MULTIRUN)


def _check_plugins(typed: list[str]) -> None:
    for choice in _PLUGINS.keys() & set(typed):
        names = ("hydra_plugins", f"hydra_plugins.{_PLUGINS[choice]}")
        if not all(map(importlib.util.find_spec, names)):
            raise InputError(
                f'{choice} needs the sweeps extra. In jaxrail\'s folder: pip install ".[sweeps]"'
            )
