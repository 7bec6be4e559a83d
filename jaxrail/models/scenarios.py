"""Any model, fitted to several demand scenarios, and its timetables scored on each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import starmap
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxrail.case.demand import Demand
from jaxrail.case.timetable import Timetable
from jaxrail.models.assessment import Assessment, Metrics
from jaxrail.models.model import Model
from jaxrail.models.search_space import FirstPlan, SearchSpace, TradeOff
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.models.stages import Exact, Stage
from jaxrail.models.wrapping import WrappedProblem
from jaxrail.runtime.devices import on_cpu
from jaxrail.search.problem import (
    Genome,
    Problem,
    Score,
    Scored,
    SmoothScore,
    choose,
    scored_by,
    take,
)

_STATIC = {"static": True}

_HIGHEST = ("max_load", "equilibrium_gap")  # over the scenarios; other metrics are means
_NOT_EXACT = "it proves an optimum for one demand, and the case fits several (see set.scenario)"


def over_scenarios(model: Model, seats_everyone: bool) -> Model:
    """The model fitted to all of its case's scenarios, or the model itself if that has one."""
    fitted = [one.demand for one in model.case.scenarios if not one.is_held_out]
    return model if len(fitted) < 2 else ScenarioModel(model, fitted, seats_everyone)


class ScenarioModel(Model):
    """`mean` has the mean demand. It shapes the plans, and the rules that depend on demand."""

    def __init__(self, mean: Model, demands: Sequence[Demand], seats_everyone: bool) -> None:
        self.mean, self.days = mean, list(map(mean.for_demand, demands))
        self.seats_everyone, self.objective_unit = seats_everyone, mean.objective_unit
        share = mean.case.worst_share
        aim = "their mean" if share == 1 else f"the mean of their worst {100 * share:g}%"
        note = (
            f"Fitted to {len(demands)} scenarios. The objective is {aim}, the other figures are "
            "means, and the charts show the mean demand."
        )
        self.case = replace(mean.case, notes=(*mean.case.notes, note))

    def assess(self, timetable: Timetable) -> Assessment:
        planned, days = self.mean.assess(timetable), [day.assess(timetable) for day in self.days]
        unserved = max(one.violations.get("unserved", 0) for one in (planned, *days))
        return planned._replace(
            objective=self._tail([day.objective for day in days]),
            metrics=_merged([day.metrics for day in days]),
            violations=planned.violations | ({"unserved": unserved} if unserved else {}),
            by_scenario=days,
        )

    def baseline(self, like: Timetable) -> Timetable:
        return self.mean.baseline(like)

    def compared(self, metrics: Metrics, baseline: Metrics) -> Metrics:
        return self.mean.compared(metrics, baseline)

    def for_demand(self, demand: Demand) -> Model:
        return self.mean.for_demand(demand)

    def stages(self, solver: SolverChoice) -> list[Stage]:
        """The mean demand's stages, each scoring its candidates on every scenario."""
        stages = self.mean.stages(solver)
        if any(isinstance(stage, Exact) for stage in stages):
            raise solver.refusal(_NOT_EXACT)
        by_day = zip(stages, *(day.stages(solver) for day in self.days), strict=True)
        return [
            replace(stage, space=self._space(stage.space, [day.space for day in days]))
            for stage, *days in by_day
        ]

    def _space(self, mean: SearchSpace, days: Sequence[SearchSpace]) -> SearchSpace:
        first_plans = cache(lambda: [day.first_plan() for day in days])

        def scored_on_all(planned: Problem, by_day: list[Problem]) -> ScenarioProblem:
            fixed_costs, share = [one.fixed_cost for one in first_plans()], self.case.worst_share
            return ScenarioProblem.of(planned, by_day, fixed_costs, share, self.seats_everyone)

        def first_plan() -> FirstPlan:
            """The mean demand's. No plan beats each scenario's own bound on that scenario."""
            bounds = [one.bound for one in first_plans()]
            return mean.first_plan()._replace(
                bound=None if None in bounds else self._tail(bounds),
                fixed_cost=float(np.mean([one.fixed_cost for one in first_plans()])),
                caveat="it is that of the mean demand",
            )

        def trade_off() -> TradeOff:
            planned = mean.trade_off()

            def values(plan: Assessment) -> tuple[float, float]:
                first, second = map(_mean, zip(*map(planned.values, plan.by_scenario), strict=True))
                return first, second

            problem = scored_on_all(planned.problem, [day.trade_off().problem for day in days])
            return planned._replace(problem=problem, values=values)

        def problem() -> ScenarioProblem:
            return scored_on_all(mean.problem(), [day.problem() for day in days])

        return replace(mean, problem=problem, first_plan=first_plan, trade_off=trade_off)

    def _tail(self, costs: Sequence[Any]) -> float:
        return float(tail_weights(len(costs), self.case.worst_share) @ np.sort(costs))


def scenario_figures(
    model: Model, best: Assessment, baseline: Assessment
) -> list[dict[str, Any]] | None:
    """The `scenarios` of result.json. Held-out scenarios are simulated here, and nowhere else."""
    fitted, rows = zip(best.by_scenario, baseline.by_scenario, strict=True), []
    for label, demand, is_held_out in model.case.scenarios:
        if is_held_out or not best.by_scenario:
            day = model.for_demand(demand)
            ours, theirs = day.assess(best.timetable), day.assess(baseline.timetable)
        else:
            ours, theirs = next(fitted)
        rows.append(
            {
                "scenario": label,
                "held_out": is_held_out,
                "objective": ours.objective,
                "violations": ours.violations,
                "metrics": ours.metrics,
                "baseline": theirs.metrics | {"objective": theirs.objective},
            }
        )
    return rows or None


def _merged(days: Sequence[Metrics]) -> Metrics:
    def merged(key: str) -> float | None:
        known = [value for day in days if (value := day[key]) is not None]
        return None if not known else max(known) if key in _HIGHEST else _mean(known)

    return {key: merged(key) for key in days[0]}


def _mean(values: Sequence[float]) -> float:
    """A figure that no scenario changes stays exactly as it is."""
    return values[0] if len(set(values)) == 1 else float(np.mean(values))


def tail_weights(count: int, worst_share: float) -> Float[np.ndarray, " scenarios"]:
    """Weights of the costs, from least to highest, that give the mean of the worst share (CVaR)."""
    in_tail = worst_share * count
    return np.clip(in_tail - np.arange(count)[::-1], 0, 1) / in_tail


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ScenarioProblem(WrappedProblem):
    """Scores each candidate on every scenario.

    `inner` has the mean demand: it steers the moves, and its rules are the ones that hold.
    A scenario's problem is `inner` with some leaves replaced, or else one of `apart`.

    A problem whose rules depend on its loads sets `loads_mean_with_days`, so that a GPU loads the
    mean beside the scenarios and not before them. If its scoring also changes a plan, it has
    `annotated_on_each`, which keeps one plan for them all.
    """

    stacked: list[Float[Array, "scenarios ..."]]
    apart: tuple[Problem, ...]
    offset: Float[Array, " scenarios"]  # what each one's scores leave out, less the mean of that
    weights: Float[Array, " scenarios"]
    replaced: tuple[int, ...] = field(metadata=_STATIC)
    seats_everyone: bool = field(metadata=_STATIC)  # on every day, as a rule
    side_by_side: bool = field(metadata=_STATIC)

    @classmethod
    def of(
        cls,
        mean: Problem,
        days: Sequence[Problem],
        fixed_costs: Sequence[float],
        worst_share: float,
        seats_everyone: bool,
    ) -> "ScenarioProblem":
        leaves = jax.tree.leaves(mean)
        stacked: dict[int, Any] = {}
        is_alike = all(_layout(day) == _layout(mean) for day in days)
        by_leaf = zip(*map(jax.tree.leaves, days), strict=True) if is_alike else ()
        for number, versions in enumerate(by_leaf):
            if not all(np.array_equal(one, leaves[number]) for one in versions):
                stacked[number] = np.stack(versions)
        numbers: Any = (
            np.subtract(fixed_costs, np.mean(fixed_costs)),
            tail_weights(len(days), worst_share),
        )
        return cls(
            mean,
            list(stacked.values()),
            () if is_alike else tuple(days),
            numbers[0],
            numbers[1],
            tuple(stacked),
            seats_everyone,
            # A CPU's simulators branch on the loads, and `vmap` would make them take every branch.
            side_by_side=not on_cpu(),
        )

    def annotated(self, genomes: Genome) -> Scored:
        (genomes, planned), days = self._on_mean_and_days(genomes)
        violation, (unseated, objective, criteria) = planned.violation, days.score
        if self.seats_everyone:
            # What the worst day noted tells the repairs who is left out.
            worst = unseated.argmax(axis=0), jnp.arange(len(violation))
            noted = jax.tree.map(lambda leaf: leaf[worst], days.genome)
            genomes = choose(unseated[worst] > violation, noted, genomes)
            violation = jnp.maximum(violation, unseated[worst])
        objective = self._tail(objective + self.offset[:, None])
        return Scored(genomes, Score(violation, objective, _mean_criteria(criteria)))

    def relax(self, key: PRNGKeyArray, genome: Genome) -> Any:
        return self.inner.relax(key, genome)

    def settle(self, key: PRNGKeyArray, point: Any, found: Any, like: Genome) -> tuple[Any, Genome]:
        return self.inner.settle(key, point, found, like)

    def smooth_score(self, point: Any, like: Genome, sharpness: Array) -> SmoothScore:
        losses = self._each(lambda day: day.smooth_score(point, like, sharpness).loss)
        return self.inner.smooth_score(point, like, sharpness)._replace(loss=self._tail(losses))

    def _on_mean_and_days(self, genomes: Genome) -> tuple[Scored, Scored]:
        at_once = self.side_by_side and not self.apart
        if not (at_once and getattr(self.inner, "loads_mean_with_days", False)):
            # The compiler drops the mean's loading wherever its violation does not need it.
            planned = scored_by(self.inner, genomes)
            return planned, self._each(lambda day: scored_by(day, planned.genome))
        if hasattr(self.inner, "annotated_on_each"):
            found = self.inner.annotated_on_each(self._mean_and_each, 1 + len(self.offset), genomes)
        else:
            found = self._mean_and_each(lambda day: scored_by(day, genomes))
        return take(found, 0), take(found, slice(1, None))

    def _each(self, function: Callable[[Any], Any]) -> Any:
        """`function` of each scenario's problem, stacked."""
        if self.apart:
            return jax.tree.map(lambda *parts: jnp.stack(parts), *map(function, self.apart))

        def of_one(own: tuple[Array, list[Array]]) -> Any:
            return function(self._with_leaves(own[1]))

        scenarios = self.offset, self.stacked  # the offsets give the count where no leaf differs
        return jax.vmap(of_one)(scenarios) if self.side_by_side else lax.map(of_one, scenarios)

    def _mean_and_each(self, function: Callable[..., Any], *rows: Any) -> Any:
        """`function(problem, *row)` of the mean and then of each scenario, side by side."""
        leaves = jax.tree.leaves(self.inner)
        stacked = [
            jnp.concatenate([jnp.asarray(leaves[number])[None], days])
            for number, days in zip(self.replaced, self.stacked, strict=True)
        ]

        def of_one(own: list[Array], *row: Any) -> Any:
            return function(self._with_leaves(own), *row)

        return jax.vmap(of_one, axis_size=1 + len(self.offset))(stacked, *rows)

    def _with_leaves(self, own: list[Array]) -> Any:
        leaves, tree = jax.tree.flatten(self.inner)
        changed = dict(zip(self.replaced, own, strict=True))
        return jax.tree.unflatten(tree, starmap(changed.get, enumerate(leaves)))

    def _tail(self, costs: Float[Array, "scenarios batch"]) -> Float[Array, " batch"]:
        # A model may rank a candidate last with the largest number, which a sum can overflow.
        total = (self.weights[:, None] * jnp.sort(costs, axis=0)).sum(axis=0)
        return jnp.minimum(total, jnp.finfo(total.dtype).max)


def _mean_criteria(
    criteria: Float[Array, "scenarios batch 2"] | None,
) -> Float[Array, "batch 2"] | None:
    return None if criteria is None else criteria[0] + (criteria - criteria[0]).mean(axis=0)


def _layout(problem: Problem) -> tuple[Any, list[Any]]:
    leaves, tree = jax.tree.flatten(problem)
    return tree, [np.shape(leaf) for leaf in leaves]
