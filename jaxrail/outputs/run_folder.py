"""Run folders, written without risk to anything else and read back."""

import contextlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from jaxrail.case.case import Case
from jaxrail.errors import InputError
from jaxrail.outputs.checkpoint import CHECKPOINT_FILES, has_begun
from jaxrail.outputs.front import FRONT_FILE, PLAN_FILE, PLAN_FOLDER
from jaxrail.outputs.result import OPTIONAL_KEYS, Result
from jaxrail.outputs.run_files import PUBLISHED_FILES
from jaxrail.tables.text import read_text
from jaxrail.tables.writing import check_writable, synced

RUN_FORMAT = 1
RUN_FILES = ("timetable.csv", "history.csv", "config.yaml", *PUBLISHED_FILES, "result.json")
_PLANS_UNDER_WAY = ".front-plans"


def prepare_run_folder(
    out: str | Path | None, case: Case, given: Path | None, with_front: bool = False
) -> Path | None:
    """Refuse, before any work is done, a folder that cannot be written or would lose a file."""
    if out is None:
        return None
    folder = Path(out).expanduser()
    try:
        names = (*RUN_FILES, *CHECKPOINT_FILES)
        targets = [folder / name for name in names if (folder / name).exists()]
        if folder.resolve() == case.folder.resolve() or (folder / "case.yaml").exists():
            raise InputError(f"out: {folder} is a case folder; choose another")
        targets += filter(Path.exists, _earlier_front(folder))
        inputs = list(filter(Path.exists, [*case.folder.iterdir(), *([given] if given else [])]))
        for target in targets:
            if any(target.samefile(path) for path in inputs):
                raise InputError(f"out: the run would overwrite its input {target}; choose another")
        if targets and not _holds_a_run(folder):
            raise InputError(f"out: {targets[0]} is not from a run, and would be overwritten")
        if with_front:
            _refuse_others_files(folder, _front_files(folder))
        check_writable(folder / PLAN_FOLDER if with_front else folder)
    except OSError as error:
        raise InputError(f"out: {folder}: {error.strerror}") from None
    return folder


def write_run(folder: Path, result: Result, more_files: Mapping[str, bytes]) -> None:
    """Write a run folder.

    Every file is complete on disk before any takes its name; result.json takes its last.
    """
    summary = {"format": RUN_FORMAT} | {key: getattr(result, key) for key in Result.json_keys()}
    config = {"format": RUN_FORMAT} | result.config
    texts = result.csv_files() | {
        "config.yaml": yaml.safe_dump(config, sort_keys=False, allow_unicode=True),
        "result.json": json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n",
    }
    contents = {name: text.encode() for name, text in texts.items()} | dict(more_files)
    front = [name for name in contents if name not in RUN_FILES]
    targets = {folder / name: contents[name] for name in (*front, *RUN_FILES)}
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.tmp") for path in targets}
    stale: list[Path] = []
    try:
        _refuse_others_files(folder, (folder / name for name in front))
        stale += (path for path in _earlier_front(folder) if path not in targets)
        for path, draft in drafts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with synced(draft) as file:
                file.write(targets[path])
        # While the earlier result.json still says that they are a run's.
        for path in stale:
            path.unlink()
        if result.front_plans is not None:
            (folder / _PLANS_UNDER_WAY).write_text(str(result.front_plans))
        for path, draft in drafts.items():
            draft.replace(path)
        (folder / _PLANS_UNDER_WAY).unlink(missing_ok=True)
        for path in _abandoned_drafts(folder):
            path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"out: {folder}: {error.strerror}") from None
    finally:
        for draft in filter(Path.exists, drafts.values()):
            draft.unlink()
        if any(path.parent != folder for path in (*stale, *targets)):
            with contextlib.suppress(OSError):
                (folder / PLAN_FOLDER).rmdir()  # only if it is empty


def load_run(folder: str | Path) -> Result:
    """Read the result stored in a run folder.

    Args:
        folder: The `out` of an earlier `solve` or `evaluate`, or one job's folder of a sweep.

    Raises:
        InputError: A file is missing or damaged, or of a later format.
    """
    folder = Path(folder).expanduser()
    summary = _read_numbered(folder / "result.json", json.loads)
    summary = dict.fromkeys(OPTIONAL_KEYS) | summary
    if missing := [key for key in Result.json_keys() if key not in summary]:
        raise InputError(f"{folder / 'result.json'}: no key {missing[0]}")
    return Result(
        **{key: summary[key] for key in Result.json_keys()},
        config=read_config(folder / "config.yaml"),
        folder=folder,
        _timetable_csv=read_text(folder / "timetable.csv"),
        _history_csv=read_text(folder / "history.csv"),
        _front_csv=None if summary["front_plans"] is None else read_text(folder / FRONT_FILE),
    )


def read_config(path: Path) -> dict[str, Any]:
    """A run's config.yaml, as the arguments that repeat it."""
    return _read_numbered(path, yaml.safe_load)


def model_of_run(timetable: Path) -> str | None:
    """The model of the run that a timetable or a plan of a front belongs to, if any."""
    is_plan = timetable.parent.name == PLAN_FOLDER and PLAN_FILE.fullmatch(timetable.name)
    if not is_plan and timetable.name != "timetable.csv":
        return None
    return _earlier_summary(timetable.parents[1 if is_plan else 0]).get("model")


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
    return "metrics" in _earlier_summary(folder) or has_begun(folder)


def _earlier_summary(folder: Path) -> dict[str, Any]:
    try:
        return _read_numbered(folder / "result.json", json.loads)
    except InputError:
        return {}


def _front_files(folder: Path) -> dict[Path, int]:
    """What is there under the names of a front's files, with each plan's number; 0 is the table."""
    files = {folder / FRONT_FILE: 0} if os.path.lexists(folder / FRONT_FILE) else {}
    for path in sorted((folder / PLAN_FOLDER).glob("*")):
        if match := PLAN_FILE.fullmatch(path.name):
            files[path] = int(match[1])
    return files


def _earlier_front(folder: Path) -> list[Path]:
    """The files of the front that the folder's run wrote, or was writing when it was killed."""
    counts = [_earlier_summary(folder).get("front_plans")]
    with contextlib.suppress(OSError, ValueError):
        counts.append(int((folder / _PLANS_UNDER_WAY).read_text()))
    if (plans := max((n for n in counts if isinstance(n, int)), default=None)) is None:
        return []
    files = _front_files(folder).items()
    return [path for path, number in files if number <= plans and not path.is_dir()]


def _abandoned_drafts(folder: Path) -> list[Path]:
    """Those of a process that was killed as it wrote."""
    drafts = [*folder.glob(".*.[0-9]*.tmp"), *(folder / PLAN_FOLDER).glob(".*.[0-9]*.tmp")]
    names = {path: path.name[1:].rsplit(".", 2)[0] for path in drafts}
    ours = (*RUN_FILES, FRONT_FILE)
    return [path for path, name in names.items() if name in ours or PLAN_FILE.fullmatch(name)]


def _refuse_others_files(folder: Path, paths: Iterable[Path]) -> None:
    ours = set(_earlier_front(folder))
    for path in paths:
        if os.path.lexists(path) and path not in ours:
            raise InputError(f"out: {path} is not from a run, and would be overwritten")
