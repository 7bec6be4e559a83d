"""A job's identity and folder: what makes two jobs the same, and which folder holds whose run."""

import contextlib
import hashlib
import json
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from jaxrail.case.folder import BUNDLED, CASE_FILES, find_folder, find_timetable
from jaxrail.configuration import flattened
from jaxrail.errors import InputError
from jaxrail.models import MODELS
from jaxrail.outputs.checkpoint import can_resume, is_finished, remove_checkpoints
from jaxrail.outputs.front import FRONT_FILE, PLAN_FILE, PLAN_FOLDER
from jaxrail.outputs.result import Result
from jaxrail.outputs.run_folder import RUN_FILES, load_run
from jaxrail.sweeps.files import locked, read_mapping, relative, write_whole

JOB_FORMAT = 1
JOB_FILE, ERROR_FILE = "job.json", "error.txt"
EARLIER = "earlier"  # the runs whose numbers later jobs have taken
_LOCK_FILE = ".lock"

INPUT_KEYS = ("case", "start", "timetable")
_DIGITS = 12


@dataclass(frozen=True)
class JobIdentity:
    """A job's settings, and a digest of each input file's content.

    `settings` has dotted keys. Its paths start from the sweep, so both can move together.
    """

    settings: dict[str, Any]
    inputs: dict[str, str]

    @classmethod
    def of(cls, arguments: Mapping[str, Any], sweep: Path) -> "JobIdentity":
        """The identity of a job's arguments. A missing input is left for the job to report."""
        settings, inputs = flattened({**arguments, "out": None}), {}
        if settings.get("device") == "auto":  # as config.yaml leaves it out
            del settings["device"]
        model = MODELS.get(settings.get("model.name", ""))
        try:
            case = find_folder(str(settings.get("case") or (model.paper_case if model else "")))
            files = [path for path in case.iterdir() if path.name.lower() in CASE_FILES]
        except (InputError, OSError):
            return cls(settings, {})
        settings["case"] = case.name if case.parent == BUNDLED else _path_from(sweep, case)
        inputs["case"] = _digest(files)
        for key in settings.keys() & {"start", "timetable"}:
            path = find_timetable(str(settings[key]), case)
            is_bundled = path.parent.parent == BUNDLED
            settings[key] = path.name if is_bundled else _path_from(sweep, path)
            inputs[key] = _digest([path])
        return cls(settings, inputs)

    @property
    def key(self) -> str:
        """A digest that is the same for a job in every release, whatever keys have been added."""
        settings = dict(self.settings)
        if population := settings.pop("solver.cpu_population", None):
            settings.setdefault("solver.population", population)
        if settings.get("model.loading") == "auto" and settings.get("model.name") != "energy":
            del settings["model.loading"]  # format 1 began with it in that model alone
        text = json.dumps([settings, self.inputs], sort_keys=True, default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:_DIGITS]

    def matches(self, config: Mapping[str, Any]) -> bool:
        """Whether a run's config.yaml is of these settings. A run fills in some that were null."""
        ours, theirs = _comparable(self.settings), _comparable(flattened(config))
        given = {key for key in theirs if key.startswith("set.") or key in INPUT_KEYS}
        return given <= ours.keys() and all(ours[k] == theirs[k] for k in ours.keys() & theirs)


def _comparable(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {k: Path(str(v)).name if k in INPUT_KEYS else v for k, v in settings.items()}


def _path_from(sweep: Path, path: Path) -> str:
    """Always with a slash, which a bundled name never has."""
    found = relative(path, sweep)
    return found if "/" in found else f"./{found}"


def _digest(paths: Iterable[Path]) -> str:
    whole = hashlib.sha256()
    for path in sorted(paths):
        try:
            with path.open("rb") as file:
                whole.update(path.name.encode() + hashlib.file_digest(file, "sha256").digest())
        except OSError:
            continue
    return whole.hexdigest()[:_DIGITS]


@contextlib.contextmanager
def claimed_folder(
    folder: Path, identity: JobIdentity, taken: Collection[Path] = ()
) -> Iterator[Result | None]:
    """Make `folder` this job's while the block lasts. Yields its result, if it finished earlier.

    Another job's run is moved aside, and what this job left in any other folder is brought in.
    Those `taken` by earlier jobs of this launch are copied instead.
    """
    sweep = folder.parent
    sweep.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as held:
        with locked(sweep / _LOCK_FILE):
            if folder.is_dir() and _is_another_jobs(_wait_until_idle(folder), identity):
                _refuse_if_input(folder, identity)
                _set_aside(folder)
            elif folder.is_dir() and {path.name for path in folder.iterdir()} <= {_LOCK_FILE}:
                shutil.rmtree(folder)  # Hydra has just made it
            if not folder.exists() and (source := _folder_of(sweep, identity)):
                (shutil.copytree if source in taken else Path.rename)(
                    _wait_until_idle(source), folder
                )
            folder.mkdir(exist_ok=True)
            held.enter_context(locked(folder / _LOCK_FILE))
            result = claim(folder, identity)
        yield result


def sweep_of(folder: Path) -> Path:
    """Where the paths in a job's record start from."""
    parent = folder.resolve().parent
    return parent.parent if parent.name == EARLIER else parent


def _wait_until_idle(folder: Path) -> Path:
    """Its job may be under way in another launch."""
    with locked(folder / _LOCK_FILE):
        return folder


def _is_another_jobs(folder: Path, identity: JobIdentity) -> bool:
    """A run without a record had unknown inputs. A folder with neither is not ours to move."""
    record, result = read_record(folder), _stored(folder)
    if record is None:
        return result is not None
    return record.key != identity.key or (
        result is not None and not identity.matches(result.config)
    )


def _refuse_if_input(folder: Path, identity: JobIdentity) -> None:
    """Moving the run aside would take the input from this job, and from every later one."""
    for key in identity.inputs:
        path = (folder.parent / str(identity.settings[key])).resolve()
        if path.is_relative_to(folder.resolve()):
            raise InputError(f"out: the job would replace its input {path}; choose another")


def _set_aside(folder: Path) -> None:
    earlier = folder.parent / EARLIER
    earlier.mkdir(exist_ok=True)
    folder.rename(next(earlier / str(n) for n in count() if not os.path.lexists(earlier / str(n))))


def _folder_of(sweep: Path, identity: JobIdentity) -> Path | None:
    for path in (*sweep.glob(f"*/{JOB_FILE}"), *sweep.glob(f"{EARLIER}/*/{JOB_FILE}")):
        with contextlib.suppress(InputError):
            record = read_record(path.parent)
            if (
                record
                and record.key == identity.key
                and not _is_another_jobs(path.parent, identity)
            ):
                return path.parent
    return None


def label_of(settings: Mapping[str, Any], swept: Iterable[str]) -> str:
    """A job's values of the swept keys, for its line on screen."""
    parts = []
    for key in swept:
        value = settings.get(key, "null")
        if key in INPUT_KEYS:
            path = Path(str(value))
            value = path.parent.name if path.name == "timetable.csv" else path.name
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
        text = text.lower() if isinstance(value, bool) else text
        parts.append(f"{key}={text}")
    return " ".join(parts)


def read_record(folder: Path) -> JobIdentity | None:
    """The identity in a folder's job.json; None if it has none."""
    record = read_mapping(folder / JOB_FILE)
    if record.get("format", JOB_FORMAT) != JOB_FORMAT:
        cause = f"format {record['format']!r} is unknown; this release reads {JOB_FORMAT}"
        raise InputError(f"{folder / JOB_FILE}: {cause}")
    if all(isinstance(record.get(key), dict) for key in ("settings", "inputs")):
        return JobIdentity(record["settings"], record["inputs"])
    return None


def claim(folder: Path, identity: JobIdentity) -> Result | None:
    """Record whose the folder is, unless it holds a stranger's files. Returns a finished result."""
    record, result = read_record(folder), _stored(folder)
    if record is None:
        if can_resume(folder) or any((folder / name).exists() for name in RUN_FILES):
            raise InputError(f"{folder} holds files that no sweep wrote; move it away")
        content = {"format": JOB_FORMAT, "settings": identity.settings, "inputs": identity.inputs}
        text = json.dumps(content, indent=2, ensure_ascii=False, default=str)
        write_whole(folder / JOB_FILE, text + "\n")
    (folder / ERROR_FILE).unlink(missing_ok=True)
    return result if is_finished(folder) else None


def clear_unfinished(folder: Path) -> None:
    """Remove what would stand in the way of a fresh start. The folder must be claimed."""
    remove_checkpoints(folder)
    if read_mapping(folder / "result.json"):
        return
    plans = [path for path in (folder / PLAN_FOLDER).glob("*") if PLAN_FILE.fullmatch(path.name)]
    for path in (*plans, *(folder / name for name in (FRONT_FILE, *RUN_FILES))):
        path.unlink(missing_ok=True)


def _stored(folder: Path) -> Result | None:
    try:
        return load_run(folder)
    except InputError:
        return None
