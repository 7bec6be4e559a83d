"""A job's arguments, read and checked. JAX loads only with the model."""

import pkgutil
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from jaxrail.case.case import Case
from jaxrail.case.folder import BUNDLED, find_timetable, load_case
from jaxrail.case.settings import Count, Settings
from jaxrail.case.stop_rules import BARRED
from jaxrail.case.timetable import Timetable
from jaxrail.case.timetable_csv import read_timetable
from jaxrail.configuration import Choice, RunKeys, model_settings, solver_settings
from jaxrail.delays.settings import DelaySettings, delay_settings
from jaxrail.errors import InputError
from jaxrail.models import MODELS
from jaxrail.run.default_model import default_model
from jaxrail.run.rule_support import refuse_unkept_rules, unconsidered_rules_notes

if TYPE_CHECKING:
    from jaxrail.models.model import Model

Location = str | Path
PLUGIN_KEYS = ("terms", "moves")  # of every model


def _address(value: Any) -> str:
    host, _, port = str(value).rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise ValueError(f"expected HOST:PORT, such as 127.0.0.1:7000, not {value!r}")
    return str(value)


@dataclass(frozen=True)
class _DeviceKey:
    device: Literal["auto", "cpu", "gpu"] = "auto"


@dataclass(frozen=True)
class Cluster:
    """How this process joins the others that share a search."""

    coordinator: Annotated[str, BeforeValidator(_address)]
    processes: Count
    process: Annotated[int, Field(ge=0)]


class Hardware(NamedTuple):
    """The `device` and `cluster.*` keys."""

    device: str = "auto"
    cluster: Cluster | None = None

    @classmethod
    def of(cls, device: str | None, cluster: Mapping[str, Any] | None) -> "Hardware":
        kind = Settings({"device": device}, "").validated(_DeviceKey).device
        if not isinstance(cluster, Mapping | None):
            raise InputError("cluster: give cluster.coordinator, .processes and .process")
        if all(value is None for value in (cluster or {}).values()):
            return cls(kind)
        settings = Settings(dict(cluster or {}), "cluster.")
        keys = settings.validated(Cluster)
        if keys.process >= keys.processes:
            raise settings.error("process", f"they are numbered from 0 to {keys.processes - 1}")
        return cls(kind, keys)


class JobInput(NamedTuple):
    """A case under a model, with the timetable that was given, if any."""

    case: Case
    options: Settings
    overrides: Mapping[str, Any]
    path: Path | None
    timetable: Timetable | None
    delays: DelaySettings | None = None

    @classmethod
    def read(
        cls,
        case: Location | None,
        options: Settings,
        overrides: Mapping[str, Any] | None,
        timetable: Location | None,
        delays: Mapping[str, Any] | None = None,
    ) -> "JobInput":
        entry, disturbed = MODELS[options.values["name"]], delay_settings(delays)
        # It decides which trips and passengers a narrower window keeps.
        unused = {} if entry.has_round_trips else {"round_trips": False}
        loaded = load_case(case or entry.paper_case, {**(overrides or {}), **unused})
        return cls(loaded, options, overrides or {}, *_read_given(timetable, loaded), disturbed)

    @property
    def config(self) -> dict[str, Any]:
        """The arguments that name it again."""
        folder = self.case.folder
        return {
            "case": folder.name if folder.parent == BUNDLED else folder.resolve(),
            "set": Settings({}, "").overridden(self.overrides, "set.").values,
            "model": self.options.values,
            **({"delays": asdict(self.delays)} if self.delays else {}),
        }

    def model(self) -> "Model":
        """Build the model, with the case's scenarios and the user's terms. This loads JAX."""
        from jaxrail.models.extensions import with_extensions
        from jaxrail.models.scenarios import over_scenarios

        entry, values = MODELS[self.options.values["name"]], self.options.values
        own = {key: value for key, value in values.items() if key not in PLUGIN_KEYS}
        build = pkgutil.resolve_name(entry.target)
        notes = unconsidered_rules_notes(self.case, values["name"])
        notes += _stop_rule_notes(self.case, self.timetable, values["name"], entry.heeds_stop_rules)
        case = replace(self.case, notes=(*self.case.notes, *notes))
        built = build(case, replace(self.options, values=own), self.timetable)
        return with_extensions(over_scenarios(built, entry.seats_everyone), self.options)


class Job(NamedTuple):
    """What `solve` was asked. The timetable of `inputs` is the start."""

    inputs: JobInput
    solver: Settings
    run: RunKeys
    hardware: Hardware

    @classmethod
    def read(
        cls,
        case: Location | None = None,
        model: Choice | None = None,
        solver: Choice = "auto",
        set: Mapping[str, Any] | None = None,
        seed: int = 0,
        time_limit_s: float | None = None,
        start: Location | None = None,
        device: str | None = None,
        cluster: Mapping[str, Any] | None = None,
        delays: Mapping[str, Any] | None = None,
    ) -> "Job":
        run = Settings({"seed": seed, "time_limit_s": time_limit_s}, "").validated(RunKeys)
        if model is None or (isinstance(model, Mapping) and "name" not in model):
            model = {"name": default_model(case, set), **(model or {})}
        hardware, options = Hardware.of(device, cluster), model_settings(model)
        settings = solver_settings(solver, options.values["name"])
        inputs = JobInput.read(case, options, set, start, delays)
        refuse_unkept_rules(inputs.case, options.values["name"])
        return cls(inputs, settings, run, hardware)

    def config(self, population: int | None) -> dict[str, Any]:
        """The arguments that repeat it, with the population that it came to."""
        device = self.hardware.device
        return self.inputs.config | {
            "solver": self.solver.values | ({"population": population} if population else {}),
            "seed": self.run.seed,
            "time_limit_s": self.run.time_limit_s,
            "start": self.inputs.path,
            **({} if device == "auto" else {"device": device}),
        }


def _stop_rule_notes(
    case: Case, given: Timetable | None, model: str, heeded_by: tuple[str, ...]
) -> list[str]:
    """Say where a model ignores the case's stops for setting down or picking up only."""
    own = (one.stop_rules for one in (case.timetable, given) if one and one.stop_rules is not None)
    is_barred = any(BARRED in rules for rules in case.network.stop_rules.values())
    is_barred |= any(BARRED in rules for rules in own)
    if not is_barred or "search" in heeded_by:
        return []
    stops = "stops for setting down or picking up only"
    if "figures" in heeded_by:
        return [f"The figures respect {stops}, but the {model} model's search may not."]
    return [
        f"The {model} model lets passengers board and alight at every stop, so its figures ignore "
        f"the {stops}. The exported feed keeps those of sections.csv."
    ]


def _read_given(given: Location | None, case: Case) -> tuple[Path | None, Timetable | None]:
    if given is None:
        return None, None
    path = find_timetable(given, case.folder)
    timetable = read_timetable(path, case.network, case.spelling)
    return path.resolve(), timetable
