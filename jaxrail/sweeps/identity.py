"""What makes two jobs the same: their settings, and the content of the files that they read."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxrail.case.folder import BUNDLED, CASE_FILES, find_folder, find_timetable
from jaxrail.configuration import flattened
from jaxrail.errors import InputError
from jaxrail.models import MODELS
from jaxrail.sweeps.files import relative

INPUT_KEYS = ("case", "start", "timetable")
_DIGITS = 12


@dataclass(frozen=True)
class Identity:
    """`settings` has dotted keys. Its paths start from the sweep, so both can move together."""

    settings: dict[str, Any]
    inputs: dict[str, str]

    @classmethod
    def of(cls, arguments: Mapping[str, Any], sweep: Path) -> "Identity":
        """A missing input is left for the job to report."""
        settings, inputs = flattened({**arguments, "out": None}), {}
        if settings.get("device") == "auto":  # as config.yaml leaves it out
            del settings["device"]
        model = MODELS.get(settings.get("model.name", ""))
        try:
            case = find_folder(str(settings.get("case") or (model.paper_case if model else "")))
            files = [path for path in case.iterdir() if path.name.lower() in CASE_FILES]
        except (InputError, OSError):
            return cls(settings, {})
        settings["case"] = case.name if case.parent == BUNDLED else _from(sweep, case)
        inputs["case"] = _digest(files)
        for key in settings.keys() & {"start", "timetable"}:
            path = find_timetable(str(settings[key]), case)
            is_bundled = path.parent.parent == BUNDLED
            settings[key] = path.name if is_bundled else _from(sweep, path)
            inputs[key] = _digest([path])
        return cls(settings, inputs)

    @property
    def key(self) -> str:
        text = json.dumps([self.settings, self.inputs], sort_keys=True, default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:_DIGITS]

    def made(self, config: Mapping[str, Any]) -> bool:
        """Whether a run's config.yaml is of these settings. A run fills in some that were null."""
        ours, theirs = _comparable(self.settings), _comparable(flattened(config))
        given = {key for key in theirs if key.startswith("set.") or key in INPUT_KEYS}
        return given <= ours.keys() and all(ours[k] == theirs[k] for k in ours.keys() & theirs)


def _comparable(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {k: Path(str(v)).name if k in INPUT_KEYS else v for k, v in settings.items()}


def _from(sweep: Path, path: Path) -> str:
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
