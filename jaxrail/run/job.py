"""A job's arguments, read and checked. JAX loads only with the model."""

import pkgutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxrail.case.case import Case
from jaxrail.case.folder import BUNDLED, find_timetable, load_case
from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable
from jaxrail.case.timetable_csv import read_timetable
from jaxrail.configuration import Choice, RunKeys, model_settings, solver_settings
from jaxrail.models import MODELS
from jaxrail.run.hardware import Hardware

if TYPE_CHECKING:
    from jaxrail.models.model import Model

Location = str | Path
PLUGIN_KEYS = ("terms", "moves")  # of every model


class Subject(NamedTuple):
    """A case under a model, with the timetable that was given, if any."""

    case: Case
    options: Settings
    overrides: Mapping[str, Any]
    path: Path | None
    timetable: Timetable | None

    @classmethod
    def read(
        cls,
        case: Location | None,
        options: Settings,
        overrides: Mapping[str, Any] | None,
        timetable: Location | None,
    ) -> "Subject":
        entry = MODELS[options.values["name"]]
        # It decides which trips and passengers a narrower window keeps.
        unused = {} if entry.has_round_trips else {"round_trips": False}
        loaded = load_case(case or entry.paper_case, {**(overrides or {}), **unused})
        return cls(loaded, options, overrides or {}, *_read_given(timetable, loaded))

    @property
    def config(self) -> dict[str, Any]:
        folder = self.case.folder
        return {
            "case": folder.name if folder.parent == BUNDLED else folder.resolve(),
            "set": Settings({}, "").overridden(self.overrides, "set.").values,
            "model": self.options.values,
        }

    def model(self) -> "Model":
        """Call `Hardware.start` first."""
        from jaxrail.models.model import Continuing

        entry, values = MODELS[self.options.values["name"]], self.options.values
        own = {key: value for key, value in values.items() if key not in PLUGIN_KEYS}
        built = pkgutil.resolve_name(entry.target)(self.case, replace(self.options, values=own))
        built = built.continuing(self.timetable) if isinstance(built, Continuing) else built
        if self.case.scenarios:
            from jaxrail.models.scenarios import over_scenarios

            built = over_scenarios(built, entry.seats_everyone)
        if any(map(values.get, PLUGIN_KEYS)):
            from jaxrail.models.extended import extended

            built = extended(built, self.options)
        return built


class Job(NamedTuple):
    """What `solve` was asked. The subject's timetable is the start."""

    subject: Subject
    solver: Settings
    run: RunKeys
    hardware: Hardware

    @classmethod
    def read(
        cls,
        case: Location | None = None,
        model: Choice = "energy",
        solver: Choice = "auto",
        set: Mapping[str, Any] | None = None,
        seed: int = 0,
        time_limit_s: float | None = None,
        start: Location | None = None,
        device: str | None = None,
        cluster: Mapping[str, Any] | None = None,
    ) -> "Job":
        run = Settings({"seed": seed, "time_limit_s": time_limit_s}, "").validated(RunKeys)
        hardware, options = Hardware.of(device, cluster), model_settings(model)
        settings = solver_settings(solver, options.values["name"])
        return cls(Subject.read(case, options, set, start), settings, run, hardware)

    def config(self, population: int | None) -> dict[str, Any]:
        """The arguments that repeat it, with the population that it came to."""
        device = self.hardware.device
        return self.subject.config | {
            "solver": self.solver.values | ({"population": population} if population else {}),
            "seed": self.run.seed,
            "time_limit_s": self.run.time_limit_s,
            "start": self.subject.path,
            **({} if device == "auto" else {"device": device}),
        }


def _read_given(given: Location | None, case: Case) -> tuple[Path | None, Timetable | None]:
    if given is None:
        return None, None
    path = find_timetable(given, case.folder)
    timetable = read_timetable(path, case.network, case.spelling)
    return path.resolve(), timetable
