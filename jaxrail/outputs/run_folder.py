"""Run folders, written without risk to anything else and read back."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from jaxrail.case.case import Case
from jaxrail.case.errors import InputError
from jaxrail.case.text import read_text
from jaxrail.outputs.result import Result

RUN_FORMAT = 1
RUN_FILES = (
    "timetable.csv",
    "history.csv",
    "config.yaml",
    "report.html",
    "gtfs.zip",
    "result.json",
)


def prepare_run_folder(out: str | Path | None, case: Case, given: Path | None) -> Path | None:
    """Refuse, before any work is done, a folder that cannot be written or would lose a file."""
    if out is None:
        return None
    folder = Path(out).expanduser()
    try:
        targets = [folder / name for name in RUN_FILES if (folder / name).exists()]
        if folder.resolve() == case.folder.resolve() or (folder / "case.yaml").exists():
            raise InputError(f"out: {folder} is a case folder; choose another")
        inputs = [*filter(Path.exists, case.folder.iterdir()), *([given] if given else [])]
        for target in targets:
            if any(target.samefile(path) for path in inputs):
                raise InputError(f"out: the run would overwrite its input {target}; choose another")
        if targets and not _holds_a_run(folder):
            raise InputError(f"out: {targets[0]} is not from a run, and would be overwritten")
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(f"out: {nearest} is not a folder that can be written to")
    except OSError as error:
        raise InputError(f"out: {folder}: {error.strerror}") from None
    return folder


def write_run(folder: Path, result: Result, more_files: Mapping[str, bytes]) -> None:
    """Every file is complete on disk before any takes its name; result.json takes its last."""
    summary = {"format": RUN_FORMAT} | {key: getattr(result, key) for key in Result.json_keys()}
    config = {"format": RUN_FORMAT} | result.config
    texts = result.csv_files() | {
        "config.yaml": yaml.safe_dump(config, sort_keys=False, allow_unicode=True),
        "result.json": json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n",
    }
    contents = {name: text.encode() for name, text in texts.items()} | dict(more_files)
    drafts = {name: folder / f".{name}.{os.getpid()}.tmp" for name in RUN_FILES}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, draft in drafts.items():
            with draft.open("wb") as file:
                file.write(contents[name])
                file.flush()
                os.fsync(file.fileno())
        for name, draft in drafts.items():
            draft.replace(folder / name)
    except OSError as error:
        raise InputError(f"out: {folder}: {error.strerror}") from None
    finally:
        for draft in filter(Path.exists, drafts.values()):
            draft.unlink()


def load_run(folder: str | Path) -> Result:
    """The result stored in a run folder."""
    folder = Path(folder).expanduser()
    summary = _read_numbered(folder / "result.json", json.loads)
    if missing := [key for key in Result.json_keys() if key not in summary]:
        raise InputError(f"{folder / 'result.json'}: no key {missing[0]}")
    return Result(
        **{key: summary[key] for key in Result.json_keys()},
        config=read_config(folder / "config.yaml"),
        folder=folder,
        _timetable_csv=read_text(folder / "timetable.csv"),
        _history_csv=read_text(folder / "history.csv"),
    )


def read_config(path: Path) -> dict[str, Any]:
    """A run's config.yaml, as the arguments that repeat it."""
    return _read_numbered(path, yaml.safe_load)


def _read_numbered(path: Path, parse: Any) -> dict[str, Any]:
    text = read_text(path)
    try:
        content = parse(text)
    except (ValueError, yaml.YAMLError) as error:
        raise InputError(f"{path}: damaged: {' '.join(str(error).split())}") from None
    found = content.pop("format", None) if isinstance(content, dict) else None
    if found != RUN_FORMAT:
        raise InputError(f"{path}: format {found} is unknown; this release reads {RUN_FORMAT}")
    return content


def _holds_a_run(folder: Path) -> bool:
    try:
        return "metrics" in _read_numbered(folder / "result.json", json.loads)
    except InputError:
        return False
