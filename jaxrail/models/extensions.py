"""Any model, with users' cost terms and moves."""

import inspect
import math
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxrail.case.demand import Demand
from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable
from jaxrail.errors import InputError
from jaxrail.models.assessment import Assessment, Metrics
from jaxrail.models.model import Model
from jaxrail.models.outline import Outline, Outliner, outline_of
from jaxrail.models.search_space import FirstPlan, SearchSpace, TradeOff
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.models.stages import Exact, Heuristic, Stage
from jaxrail.models.wrapping import WrappedProblem
from jaxrail.search.problem import Genome, Move, Problem, Scored, scored_by

TARGET = "_target_"
_STATIC = {"static": True}

_OWN_MOVES_TO_ONE = 3  # draws of the model's own moves, for one of each user's move


def with_extensions(model: Model, options: Settings) -> Model:
    """The model with `model.terms` and `model.moves`, or the model itself if there are none."""
    terms = plugins_of(options, "terms", ("plan",))
    moves = plugins_of(options, "moves", ("key", "plan"))
    return ExtendedModel(model, terms, moves) if terms or moves else model


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Plugin:
    """A function with its settings. Numbers are traced, so changing one compiles nothing."""

    numbers: dict[str, Any]
    others: tuple[tuple[str, Any], ...] = field(metadata=_STATIC)
    function: Callable[..., Any] = field(metadata=_STATIC)
    name: str = field(metadata=_STATIC)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments, **self.numbers, **dict(self.others))


@dataclass(frozen=True)
class _UsersMove:
    """The move of that number, after one of the model's own if given."""

    number: int
    after: Move | None = None

    def __call__(self, problem: "ExtendedProblem", key: PRNGKeyArray, genome: Genome) -> Genome:
        if self.after is not None:
            own_key, key = jax.random.split(key)
            genome = self.after(problem, own_key, genome)
        move, plan = problem.users_moves[self.number], problem.outline(genome)
        by_s = _shaped(move(key, plan), plan.origin.shape, f"moves.{move.name}")
        return problem.outliner.shifted(genome, jnp.where(plan.origin < 0, 0, jnp.nan_to_num(by_s)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ExtendedProblem(WrappedProblem):
    """Adds the terms to the objective, and the moves to the model's own."""

    outliner: Outliner
    terms: tuple[Plugin, ...]
    users_moves: tuple[Plugin, ...]
    stations: tuple[str, ...] = field(metadata={"static": True})

    @property
    def moves(self) -> tuple[Move, ...]:
        own, theirs = super().moves, tuple(map(_UsersMove, range(len(self.users_moves))))
        return (*own, *theirs * -(-len(own) // _OWN_MOVES_TO_ONE))

    @property
    def repairs(self) -> tuple[Move, ...]:
        own = super().repairs
        return (*own, *(_UsersMove(number, own[0]) for number in range(len(self.users_moves))))

    def outline(self, genome: Genome) -> Outline:
        return replace(self.outliner.outline(genome), stations=self.stations)

    def annotated(self, genomes: Genome) -> Scored:
        genomes, score = scored_by(self.inner, genomes)
        added = jax.vmap(lambda one: sum(_costs(self.terms, self.outline(one)).values()))(genomes)
        return Scored(genomes, score._replace(objective=score.objective + added))


class ExtendedModel(Model):
    """Any model, with the terms in its objective and the moves in its searches."""

    def __init__(self, inner: Model, terms: tuple[Plugin, ...], moves: tuple[Plugin, ...]) -> None:
        self.inner, self.terms, self.moves = inner, terms, moves
        self.case, self.objective_unit = inner.case, inner.objective_unit

    def assess(self, timetable: Timetable) -> Assessment:
        found, stations = self.inner.assess(timetable), self.case.network.stations
        with jax.enable_x64():
            plan = replace(outline_of(timetable, len(stations)), stations=stations)
            costs = {name: float(cost) for name, cost in _costs(self.terms, plan).items()}
        for name in (name for name, cost in costs.items() if not math.isfinite(cost)):
            raise InputError(f"model.terms.{name}: it came to {costs[name]}; a cost must be finite")
        metrics = found.metrics | {f"term_{name}": cost for name, cost in costs.items()}
        return found._replace(objective=found.objective + sum(costs.values()), metrics=metrics)

    def baseline(self, like: Timetable) -> Timetable:
        return self.inner.baseline(like)

    def compared(self, metrics: Metrics, baseline: Metrics) -> Metrics:
        return self.inner.compared(metrics, baseline)

    def for_demand(self, demand: Demand) -> Model:
        """Without the terms, which are no part of one scenario's own objective."""
        return self.inner.for_demand(demand)

    def stages(self, solver: SolverChoice) -> list[Stage]:
        stages = self.inner.stages(solver)
        if self.terms and any(isinstance(stage, Exact) for stage in stages):
            raise solver.refusal("it knows nothing of model.terms")
        is_heuristic = any(isinstance(stage, Heuristic) for stage in stages)
        if is_heuristic or solver.algorithm == "gradient":
            method = "the paper's heuristic" if is_heuristic else "gradient"
            raise InputError(
                f"solver: {method} knows neither model.terms nor model.moves; use solver=sa"
            )
        return [replace(stage, space=self._space(stage.space)) for stage in stages]

    def _space(self, inner: SearchSpace) -> SearchSpace:
        def extended(problem: Problem) -> ExtendedProblem:
            stations = self.case.network.stations
            return ExtendedProblem(problem, inner.outliner(), self.terms, self.moves, stations)

        def first_plan() -> FirstPlan:
            plan = inner.first_plan()
            return plan._replace(bound=None, caveat="it has no terms") if self.terms else plan

        def trade_off() -> TradeOff:
            found = inner.trade_off()
            return found._replace(problem=extended(found.problem))

        return replace(
            inner,
            problem=lambda: extended(inner.problem()),
            first_plan=first_plan,
            trade_off=trade_off,
        )


def _costs(terms: tuple[Plugin, ...], plan: Outline) -> dict[str, Any]:
    return {term.name: _shaped(term(plan), (), f"terms.{term.name}") for term in terms}


def _shaped(value: Any, shape: tuple[int, ...], key: str) -> Any:
    if value is None or jnp.shape(value) != shape:
        wanted = "a number for each row of the plan" if shape else "one number"
        found = "None" if value is None else f"shape {jnp.shape(value)}"
        raise InputError(f"model.{key}: it must return {wanted}, not {found}")
    return value


def plugins_of(options: Settings, kind: str, arguments: tuple[str, ...]) -> tuple[Plugin, ...]:
    """The functions under `model.KIND`, checked to take those arguments."""
    listed = options.section(kind)
    return tuple(_plugin(listed.section(name), name, arguments) for name in listed.values)


def _plugin(entry: Settings, name: str, arguments: tuple[str, ...]) -> Plugin:
    given = dict(entry.values)
    function = given.pop(TARGET, None)
    if isinstance(function, str):
        try:
            function = pkgutil.resolve_name(function)
        except (ImportError, AttributeError, ValueError) as error:
            cause = f"cannot import {function!r}: {error}. Is its folder on PYTHONPATH?"
            raise entry.error(TARGET, cause) from None
    if not callable(function):
        raise entry.error(TARGET, "name a function, as package.module.function")
    try:
        inspect.signature(function).bind(*arguments, **given)
    except TypeError as error:
        cause = f"it is called with {' and '.join(arguments)}, then its settings: {error}"
        raise entry.error(TARGET, cause) from None
    numbers = {key: np.array(value, float) for key, value in given.items() if _is_numeric(value)}
    others = tuple((key, _frozen(value)) for key, value in given.items() if key not in numbers)
    return Plugin(numbers, others, function, name)


def _is_numeric(value: Any) -> bool:
    try:
        return np.asarray(value).dtype.kind in "iuf"
    except ValueError:  # a ragged list
        return False


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return tuple((key, _frozen(one)) for key, one in value.items())
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value
