"""Running a command through Hydra: from the command line to a job's arguments, or to a sweep."""

import argparse
import hashlib
import importlib.util
import os
import re
import secrets
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from jaxrail.cli.overrides import hydra_overrides, key_of
from jaxrail.configuration import CONF_DIR, GROUPS, check_option, default_values, typed_overrides
from jaxrail.errors import BAD_INPUT, InputError, suggestion
from jaxrail.outputs.screen import complain
from jaxrail.run.default_model import default_model
from jaxrail.runtime.machine import is_requeued, slurm_job

_QUIET = ["hydra/job_logging=none", "hydra/hydra_logging=none"]
# What conf/common.yaml says, for a user's primary config that does not include it.
_NO_HYDRA_FOLDERS = ["hydra.run.dir=.", "hydra.output_subdir=null", "hydra.sweep.dir=${out}"]
_SWEEP_FLAGS = ("-m", "--multirun", "hydra.mode=MULTIRUN")
_PLUGINS = {
    "hydra/launcher=joblib": "hydra_joblib_launcher",
    "hydra/launcher=(submitit_)?(slurm|local|slurm_local)": "hydra_submitit_launcher",
    "hydra/sweeper=optuna": "hydra_optuna_sweeper",
}
_CONFIG_ERRORS = (HydraException, OmegaConfBaseException, yaml.YAMLError)


def run_with_hydra(
    command: str, keys: Collection[str], words: list[str], job: Callable[[dict[str, Any]], int]
) -> int:
    """Compose a command's configuration and run `job` on it, or a sweep; return the exit status.

    `keys` are those that the command takes, and `words` what was typed after its name.
    """
    typed, flag_words, flags = _split(command, words)
    has_own_files = any([flags.config_dir, flags.config_name, flags.config_path])
    has_own_files |= "hydra.searchpath" in map(key_of, typed)
    _check_before_composing(command, keys, typed, has_own_files)
    sweeping = flags.multirun or _SWEEP_FLAGS[-1] in typed
    overrides, ours = hydra_overrides(typed, keys, sweeping), [*_QUIET, f"hydra/help={command}"]
    picks_model = command == "solve" and not _names_model(flags, overrides, has_own_files)
    if flags.help or flags.hydra_help or flags.cfg or flags.info:
        shown = list(_first_job(overrides) if sweeping else overrides)
        if picks_model and (has_own_files or "case" in map(key_of, typed)):
            name = _other_model(_compose(command, flags, shown))
            shown += [f"model={name}"] if name else []
        shown += flag_words
        _start(command, [*ours, *(word for word in shown if word not in _SWEEP_FLAGS)], print)
        return 0
    if sweeping or has_own_files:
        config = _compose(command, flags, overrides)
        ours += _NO_HYDRA_FOLDERS * (config.hydra.output_subdir == ".hydra")
        sweeping |= config.hydra.mode == RunMode.MULTIRUN
    arguments_of = partial(job_arguments, command, {*keys} - {"config"}, picks_model)
    if not sweeping:
        start = partial(_start, command, [*ours, *overrides, *flag_words])
        if not flag_words and "hydra" not in " ".join(typed):
            start = partial(_start_without_flags, command, overrides)
        return _run_once(command, start, arguments_of, job)

    from jaxrail.sweeps.launch import run_sweep

    if command == "import":
        raise InputError("import writes one case folder, and takes no -m")
    if config.get("resume") or any(re.match("resume=(?!null$)", one) for one in typed):
        raise InputError("resume: to continue a sweep, give its command again, without resume=")
    overrides = [*ours, *hydra_overrides(typed, keys, sweeping)]
    if OmegaConf.to_container(config).get("out") is None:  # type: ignore[union-attr]
        overrides.append(f"++out='{_new_run_folder([command, *overrides])}'")

    def start_jobs(task: Callable[[DictConfig], Any], more: Sequence[str]) -> None:
        _start(command, [*overrides, *more, *flag_words], task)

    try:
        return run_sweep(command, _compose(command, flags, overrides), arguments_of, start_jobs)
    except _CONFIG_ERRORS as error:
        raise _input_error(error) from None


def job_arguments(
    command: str, keys: Collection[str], picks_model: bool, config: DictConfig
) -> dict[str, Any]:
    """The arguments of the command's function, from the configuration of a running Hydra job.

    With `picks_model`, the user has named none, and the job's case decides.
    """
    if picks_model and (name := _other_model(config)):
        config = _under_model(name, config)
    try:
        arguments: Any = OmegaConf.to_container(config, resolve=True)
    except OmegaConfBaseException as error:
        raise _input_error(error) from None
    # A user's own key serves interpolation; one that nothing refers to is probably misspelt.
    referred_to = {"format", *re.findall(r"\$\{\.*(\w+)", str(config))}
    for key in sorted(arguments.keys() - {*keys} - referred_to):
        raise _unknown_key(command, key, keys)
    arguments = {key: value for key, value in arguments.items() if key in keys}
    state = HydraConfig.get()
    for group in (group for group in GROUPS if isinstance(arguments.get(group), dict)):
        values = arguments[group]
        if choice := state.runtime.choices.get(group):
            values.setdefault("name", choice)
        # The API would fill a deleted key from conf/ again.
        deleted = {key_of(line) for line in typed_overrides(state) if line.startswith("~")}
        for key in default_values(group, arguments) if deleted else ():
            values |= {key: None} if f"{group}.{key}" in deleted else {}
    return arguments


def _names_model(flags: argparse.Namespace, overrides: list[str], has_own_files: bool) -> bool:
    """Whether the command line, a `config=` or a user's defaults list chooses the model."""
    if {"model", "model.name"} & set(map(key_of, overrides)):
        return True
    if not has_own_files:
        return False
    with _config_loader(flags) as loader:
        name = flags.config_name or "solve"
        defaults = loader.compute_defaults_list(name, overrides, RunMode.MULTIRUN)
    return "model" in defaults.overrides.override_choices


def _other_model(config: DictConfig) -> str | None:
    """The model that the case calls for, if `config` has conf/'s default and that is another."""
    try:
        name = OmegaConf.select(config, "model.name", default=GROUPS["model"])
        if config.get("resume") is not None or name != GROUPS["model"]:
            return None
        case, changed = config.get("case"), config.get("set")
        overrides: Any = (
            OmegaConf.to_container(changed, resolve=True)
            if isinstance(changed, DictConfig)
            else None
        )
    except OmegaConfBaseException:  # it is reported when the job's arguments are read
        return None
    wanted = default_model(case and str(case), overrides)
    return None if wanted == name else wanted


def _under_model(name: str, config: DictConfig) -> DictConfig:
    """As if composed with that model: its options and presets, under all that the user has set."""
    before: Any = OmegaConf.to_container(config)
    typed, after = set(map(key_of, typed_overrides(HydraConfig.get()))), before | {"model": {}}
    for group in (group for group in GROUPS if isinstance(before.get(group), dict)):
        own = _own_values(group, before, typed)
        after[group] = default_values(group, before | {"model": name}) | own
    after["model"]["name"] = name
    return OmegaConf.create(after)


def _own_values(group: str, arguments: dict[str, Any], typed: set[str]) -> dict[str, Any]:
    """The settings of the model or the solver that were typed, or differ from those in conf/."""
    # A key further down, such as a term's, counts as typing all above it.
    typed = {".".join(key.split(".")[:2]) for key in typed}
    defaults = default_values(group, arguments)
    return {
        key: value
        for key, value in arguments[group].items()
        if f"{group}.{key}" in typed or value != defaults.get(key)
    }


def _split(command: str, words: list[str]) -> tuple[list[str], list[str], argparse.Namespace]:
    """The overrides, the flags, and the flags as Hydra reads them. Hydra needs them apart."""
    typed: list[str] = []
    flag_words: list[str] = []
    for before, word in zip(["", *words], words, strict=False):
        is_folder = before in ("-cd", "--config-dir", "-cp", "--config-path")
        is_override = not is_folder and re.match(r"~\w|[^-].*=", word, re.DOTALL)
        (typed if is_override else flag_words).append(word)
    parser = get_args_parser()
    parser.exit_on_error = parser.allow_abbrev = False
    try:
        flags, unknown = parser.parse_known_args(flag_words)
    except argparse.ArgumentError as error:
        raise InputError(str(error)) from None
    for word in (*unknown, *flags.overrides):
        if word.startswith("-"):
            raise InputError(f"no flag {word}; give a key as KEY=VALUE, or see --hydra-help")
        feed = f'for a feed, write gtfs={word}. Quote a value with spaces: "routes=Line 1"'
        advice = feed if command == "import" else f"for a case, write case={word}"
        raise InputError(f"{word!r} is not KEY=VALUE; {advice}")
    if flags.config_dir is not None and not Path(flags.config_dir).is_dir():
        raise InputError(f"--config-dir: {flags.config_dir}: no such folder")
    return typed, flag_words, flags


def _check_before_composing(
    command: str, keys: Collection[str], typed: list[str], has_own_files: bool
) -> None:
    """Refuse what Hydra would refuse less clearly. A user's files may add keys and options."""
    for override in typed:
        key, value = key_of(override), override.partition("=")[2]
        for plugin in (name for choice, name in _PLUGINS.items() if re.fullmatch(choice, override)):
            if not all(map(importlib.util.find_spec, ("hydra_plugins", f"hydra_plugins.{plugin}"))):
                advice = 'In jaxrail\'s folder: pip install ".[sweeps]"'
                raise InputError(f"{override} needs the sweeps extra. {advice}")
        if has_own_files or override.startswith("+"):
            continue
        if re.split(r"[./]", key)[0] not in (*keys, "hydra"):
            raise _unknown_key(command, key, keys)
        if key in GROUPS and re.fullmatch(r"[\w,]*", value) and not override.startswith("~"):
            for name in value.split(","):
                check_option(key, name)


def _unknown_key(command: str, key: str, keys: Collection[str]) -> InputError:
    hint = suggestion(key.partition(".")[0], keys) or f" To change case.yaml, write set.{key}=."
    if key == "experiment":
        hint = " An experiment needs --config-dir, and `# @package _global_` as its first line."
    return InputError(f"{key}: {command} has no such setting.{hint}")


def _run_once(
    command: str,
    start: Callable[[Callable[[DictConfig], None]], None],
    arguments_of: Callable[[DictConfig], dict[str, Any]],
    job: Callable[[dict[str, Any]], int],
) -> int:
    statuses = []

    def task(config: DictConfig) -> None:
        overrides = typed_overrides(HydraConfig.get())
        typed = set(map(key_of, overrides))
        try:
            arguments = arguments_of(config)
            if arguments.get("resume") is not None:
                arguments = _without_defaults(arguments, typed)
            elif command != "import" and "out" not in typed:
                arguments["out"] = arguments.get("out") or _new_run_folder([command, *overrides])
            statuses.append(job(arguments))
        except InputError as error:  # here, because Hydra would add a line of its own
            complain(str(error))
            statuses.append(BAD_INPUT)

    start(task)
    return statuses[0]


def _without_defaults(arguments: dict[str, Any], typed: set[str]) -> dict[str, Any]:
    """Only what was typed or set in a user's file, since a resumed run has the rest of its own."""
    named = {group for group in GROUPS if group in typed}
    typed |= {key.partition(".")[0] for key in typed}
    usual = {"seed": 0, "device": "auto", "set": {}}
    given: dict[str, Any] = {}
    for key, value in arguments.items():
        if key in GROUPS:
            own = _own_values(key, arguments, typed)
            if "name" in value and (key in named or value["name"] != GROUPS[key]):
                own["name"] = value["name"]
            given |= {key: own} if own else {}
        elif key == "delays" and isinstance(value, dict):
            given |= {key: value} if any(one is not None for one in value.values()) else {}
        elif key in typed or (any(value.values()) if key == "cluster" else value != usual.get(key)):
            given[key] = value
    return given


def _start(command: str, words: list[str], task: Callable[[DictConfig], Any]) -> None:
    """Call `hydra.main` as if `words` were the command line."""
    os.environ["HYDRA_FULL_ERROR"] = "1"  # raise, so that the exit status is ours to choose
    earlier, sys.argv = sys.argv, [f"jaxrail {command}", *words]
    try:
        hydra.main(str(CONF_DIR), command, version_base="1.3")(task)()
    except _CONFIG_ERRORS as error:
        raise _input_error(error) from None
    except ValueError as error:
        if " --cfg" not in str(error):  # how Hydra refuses flags that exclude each other
            raise
        raise InputError(str(error)) from None
    finally:
        sys.argv = earlier


def _start_without_flags(command: str, overrides: list[str], task: Callable[..., Any]) -> None:
    """As `_start` in half the time: `hydra.main` composes twice, first to learn its mode."""
    try:
        with hydra.initialize_config_dir(str(CONF_DIR), version_base="1.3"):
            config = hydra.compose(command, overrides, return_hydra_config=True)
    except _CONFIG_ERRORS as error:
        raise _input_error(error) from None
    HydraConfig.instance().set_config(config)
    OmegaConf.set_struct(config, False)
    del config["hydra"]
    task(config)


def _compose(command: str, flags: argparse.Namespace, overrides: list[str]) -> DictConfig:
    """The configuration with its launcher, sweeper and mode, which Hydra shows only to the jobs."""
    with _config_loader(flags) as loader:
        return loader.load_configuration(flags.config_name or command, overrides, RunMode.MULTIRUN)


@contextmanager
def _config_loader(flags: argparse.Namespace) -> Iterator[ConfigLoaderImpl]:
    """Hydra's loader on the search path that the flags give. Its errors become `InputError`."""
    with hydra.initialize_config_dir(str(CONF_DIR), version_base="1.3"):
        path = create_config_search_path(str(CONF_DIR / (flags.config_path or "")))
        if flags.config_dir:
            folder = f"file://{Path(flags.config_dir).absolute()}"
            path.prepend("command-line", folder, anchor=SearchPathQuery(provider="schema"))
        try:
            yield ConfigLoaderImpl(path)
        except (*_CONFIG_ERRORS, ValueError, OSError) as error:
            raise _input_error(error) from None


def _first_job(overrides: list[str]) -> Iterator[str]:
    """A sweep's overrides with the first value of each list. An interval keeps its default."""
    try:
        for line, one in zip(
            overrides, OverridesParser.create().parse_overrides(overrides), strict=True
        ):
            if not one.is_sweep_override():
                yield line
            elif one.is_discrete_sweep():
                yield from [f"{one.get_key_element()}={v}" for v in one.sweep_string_iterator()][:1]
    except HydraException as error:
        raise _input_error(error) from None


def _new_run_folder(overrides: Sequence[str]) -> str:
    """A folder in runs/. In a Slurm job, the one that the same command had before a requeue."""
    shared = [line for line in overrides if key_of(line) != "cluster.process"]
    folder = f"runs/{slurm_job()}{hashlib.sha256(repr(shared).encode()).hexdigest()[:8]}"
    if slurm_job() and (is_requeued() or not Path(folder).exists()):
        return folder
    return f"runs/{datetime.now():%Y-%m-%d_%H-%M-%S}_{secrets.token_hex(2)}"


def _input_error(error: Exception) -> InputError:
    return InputError(
        (str(error) or str(error.__cause__)).partition("\nConfig search path")[0].strip()
    )
