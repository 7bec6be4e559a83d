"""A job's folder: its name, the record of whose it is, and what it already holds."""

import json
import re
from collections.abc import Iterable
from pathlib import Path

from jaxrail.case.errors import InputError
from jaxrail.outputs.checkpoint import can_resume, is_finished, remove_checkpoints
from jaxrail.outputs.front import FRONT_FILE, PLAN_FILE, PLAN_FOLDER
from jaxrail.outputs.result import Result
from jaxrail.outputs.run_folder import RUN_FILES, load_run
from jaxrail.sweeps.files import read_mapping, write_whole
from jaxrail.sweeps.identity import INPUT_KEYS, Identity

JOB_FORMAT = 1
JOB_FILE, ERROR_FILE = "job.json", "error.txt"
_LABEL_BYTES = 120


def job_folder(sweep: Path, identity: Identity, swept: Iterable[str]) -> Path:
    """The name ends with the job's key, by which it is found again if other keys are swept."""
    earlier = sorted(path for path in sweep.glob(f"*_{identity.key}") if path.is_dir())
    return earlier[0] if earlier else sweep / f"{_label(identity, swept)}_{identity.key}"


def _label(identity: Identity, swept: Iterable[str]) -> str:
    parts = []
    for key in swept:
        value = identity.settings.get(key, identity.settings.get(f"{key}.name", "null"))
        if key in INPUT_KEYS:
            path = Path(str(value))
            value = path.parent.name if path.name == "timetable.csv" else path.name
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
        text = text.lower() if isinstance(value, bool) else text
        parts.append(f"{key.rpartition('.')[2]}={text}")
    label = re.sub(r"[^\w=.+-]+", "-", "_".join(parts)) or "job"
    return label.encode()[:_LABEL_BYTES].decode(errors="ignore")


def read_record(folder: Path) -> Identity | None:
    record = read_mapping(folder / JOB_FILE)
    if record.get("format", JOB_FORMAT) != JOB_FORMAT:
        cause = f"format {record['format']!r} is unknown; this release reads {JOB_FORMAT}"
        raise InputError(f"{folder / JOB_FILE}: {cause}")
    if all(isinstance(record.get(key), dict) for key in ("settings", "inputs")):
        return Identity(record["settings"], record["inputs"])
    return None


def claim(folder: Path, identity: Identity) -> Result | None:
    """Make the folder this job's, or refuse if it is another's. Returns its result if finished."""
    record, result = read_record(folder), _stored(folder)
    if (record and record.key != identity.key) or (result and not identity.made(result.config)):
        raise InputError(f"{folder} holds a run of other settings or inputs; move it away")
    if record is None:
        # Nothing says which inputs such a run had, so it can be neither kept nor replaced.
        if can_resume(folder) or any((folder / name).exists() for name in RUN_FILES):
            raise InputError(f"{folder} holds a run without its {JOB_FILE}; move it away")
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
