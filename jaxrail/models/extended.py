"""Any model, with users' cost terms and moves."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from jaxrail.case.settings import Settings
from jaxrail.case.timetable import Timetable
from jaxrail.errors import InputError
from jaxrail.models.model import Assessment, Model, Relaxation, TradeOff
from jaxrail.models.outline import Outline, Outliner, outline_of
from jaxrail.models.plugins import Plugin, plugins_of
from jaxrail.models.wrapping import WrappedProblem, Wrapper, offering
from jaxrail.search.problem import Genome, Move, Problem, Scored, scored_by

_OWN_MOVES_TO_ONE = 3  # draws of the model's own moves, for one of each user's move


def extended(model: Model, options: Settings) -> Any:
    terms = plugins_of(options, "terms", ("plan",))
    moves = plugins_of(options, "moves", ("key", "plan"))
    inner: Any = model

    def narrower() -> Any:
        return (simpler := inner.narrower()) and extended(simpler, options)

    def iterations(*arguments: Any) -> NoReturn:
        raise _refusal("the paper's heuristic")

    return offering(
        ExtendedModel(model, terms, moves),
        enumeration=getattr(model, "enumeration", None),
        optimum=getattr(model, "optimum", None),
        iterations=iterations if hasattr(model, "iterations") else None,
        narrower=narrower if hasattr(model, "narrower") else None,
    )


def _refusal(method: str) -> InputError:
    return InputError(f"solver: {method} knows neither model.terms nor model.moves; use solver=sa")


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
    outliner: Outliner
    terms: tuple[Plugin, ...]
    users_moves: tuple[Plugin, ...]
    stations: tuple[str, ...] = field(metadata={"static": True})

    @property
    def moves(self) -> tuple[Move, ...]:
        own, theirs = self.inner.moves, tuple(map(_UsersMove, range(len(self.users_moves))))
        return (*own, *theirs * -(-len(own) // _OWN_MOVES_TO_ONE))

    @property
    def repairs(self) -> tuple[Move, ...]:
        own = self.inner.repairs
        return (*own, *(_UsersMove(number, own[0]) for number in range(len(self.users_moves))))

    def outline(self, genome: Genome) -> Outline:
        return replace(self.outliner.outline(genome), stations=self.stations)

    def annotated(self, genomes: Genome) -> Scored:
        genomes, score = scored_by(self.inner, genomes)
        added = jax.vmap(lambda one: sum(_costs(self.terms, self.outline(one)).values()))(genomes)
        return Scored(genomes, score._replace(objective=score.objective + added))


@dataclass(frozen=True)
class ExtendedModel(Wrapper):
    terms: tuple[Plugin, ...]
    moves: tuple[Plugin, ...]

    @cached_property
    def why_not_exact(self) -> str | None:
        if not self.terms or "enumeration" in vars(self):
            return self.inner.why_not_exact
        return self.inner.why_not_exact or "it knows nothing of model.terms"

    def assess(self, timetable: Timetable) -> Assessment:
        found, stations = self.inner.assess(timetable), self.case.network.stations
        with jax.enable_x64():
            plan = replace(outline_of(timetable, len(stations)), stations=stations)
            costs = {name: float(cost) for name, cost in _costs(self.terms, plan).items()}
        for name in (name for name, cost in costs.items() if not math.isfinite(cost)):
            raise InputError(f"model.terms.{name}: it came to {costs[name]}; a cost must be finite")
        metrics = found.metrics | {f"term_{name}": cost for name, cost in costs.items()}
        return found._replace(objective=found.objective + sum(costs.values()), metrics=metrics)

    def problem(self) -> ExtendedProblem:
        return self._with_plugins(self.inner.problem())

    def smooth_problem(self) -> NoReturn:
        raise _refusal("gradient")

    def relaxation(self) -> Relaxation:
        relaxed = self.inner.relaxation()
        return relaxed._replace(bound=None, caveat="it has no terms") if self.terms else relaxed

    def trade_off(self) -> TradeOff:
        found = self.inner.trade_off()
        return found._replace(problem=self._with_plugins(found.problem))

    def _with_plugins(self, problem: Problem) -> ExtendedProblem:
        stations = self.case.network.stations
        return ExtendedProblem(problem, self.inner.outliner(), self.terms, self.moves, stations)


def _costs(terms: tuple[Plugin, ...], plan: Outline) -> dict[str, Any]:
    return {term.name: _shaped(term(plan), (), f"terms.{term.name}") for term in terms}


def _shaped(value: Any, shape: tuple[int, ...], key: str) -> Any:
    if value is None or jnp.shape(value) != shape:
        wanted = "a number for each row of the plan" if shape else "one number"
        found = "None" if value is None else f"shape {jnp.shape(value)}"
        raise InputError(f"model.{key}: it must return {wanted}, not {found}")
    return value
