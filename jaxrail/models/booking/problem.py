"""The model as the solvers see it, and its trade-off between train-km and travel time."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from jaxrail.models.assessment import Assessment
from jaxrail.models.booking import moves, starts
from jaxrail.models.booking.genome import (
    Genome,
    TrainPlan,
    revert_losing_stretches,
    unscored_genome,
)
from jaxrail.models.booking.moves import draw_sites
from jaxrail.models.booking.railway import Railway
from jaxrail.models.booking.scoring import ScoredPlan, ScoringData, ScoringSizes, score_plan
from jaxrail.models.booking.trains import Track, Trains
from jaxrail.models.search_space import TradeOff
from jaxrail.passengers.equilibrium.tables import Market
from jaxrail.search.problem import Move, Score, Scored, take

_FIGURES = ("trips", "stops", "wait_min", "ride_min", "transfer_wait_min", "max_load")
_SEEDS = 8
_REFERENCE_MARGIN = 1.1
_DEVIATION_SHARE = 1 / 8  # of the window

_CELLS_A_TRAIN = 2


class _Pass(NamedTuple):
    """A candidate between its equilibria."""

    genome: Genome
    violation: Float[Array, ""]
    objective_min: Float[Array, ""]
    is_first: Bool[ArrayLike, ""]
    needs_another: Bool[ArrayLike, ""]

    @classmethod
    def first(cls, genome: Genome) -> "_Pass":
        return cls(genome, jnp.float32(0), jnp.float32(0), True, True)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BookingProblem:
    """Samples, varies and scores plans of intercity trains."""

    track: Track
    market: Market
    data: ScoringData
    even: Trains
    shapes: ScoringSizes = field(metadata={"static": True})
    may_cancel: bool = field(metadata={"static": True})  # for a front, or to save trainsets

    destroys: ClassVar[tuple[Move, ...]] = (
        moves.shift_train,
        moves.shift_run,
        moves.change_stop,
        moves.trade_stops,
        moves.trade_places,
        moves.reschedule,
        moves.let_pass,
    )
    repairs: ClassVar[tuple[Move, ...]] = (moves.no_repair, moves.shift_neighbours)

    @property
    def moves(self) -> tuple[Move, ...]:
        usual = self.destroys[:-1] * 2 + self.destroys[:3] * 2
        cancelling = (moves.run_or_cancel,) * 8 * self.may_cancel
        return (*usual, moves.let_pass, moves.stretch_day, *cancelling)

    @classmethod
    def of(
        cls, railway: Railway, track: Track, gap: float, warm: bool, in_parallel: bool
    ) -> "BookingProblem":
        case, settings, services = railway.case, railway.settings, railway.services
        cells = _CELLS_A_TRAIN * int(services.trains.sum())
        cell_s = (case.end_s - case.start_s) / cells
        km = np.asarray(track.on) * case.network.priced_km[track.here, track.there]
        data: Any = (
            np.float64(case.capacity),
            km * services.fare_per_km[:, None] * 3600 / settings.value_of_time_per_h,
            km.sum(axis=1),
            (starts.departures_wanted_s(railway) // cell_s).clip(0, cells - 1).astype(int),
            np.float64(cell_s),
            np.float64(case.turnaround_s),
            None if case.max_fleet is None else np.int32(case.max_fleet),
            np.bool_(warm),
        )
        most_trains = int((services.trains @ np.asarray(track.on)).max())
        shapes = ScoringSizes(
            cells, most_trains, len(railway.market.travellers.way) // 4 + 1024, in_parallel
        )
        even = starts.spaced(railway, services.trains)
        return cls(
            track,
            railway.market.at_gap(gap),
            ScoringData(*data),
            even,
            shapes,
            case.max_fleet is not None,
        )

    def genome_of(self, trains: Trains) -> Genome:
        trains = jax.tree.map(jnp.asarray, trains)
        return unscored_genome(trains, len(self.track.here), self.shapes.cells)

    def sample(self, key: PRNGKeyArray) -> Genome:
        """All-stop trains, each somewhere near its even place."""
        count = len(self.even.runs)
        by_s = (jax.random.uniform(key, (count,)) - 0.5) * self.track.last_departure_s / count
        return self.genome_of(self.even._replace(leave_s=self.even.leave_s + jnp.round(by_s)))

    def crossover(self, key: PRNGKeyArray, base: Genome, mate: Genome) -> Genome:
        """Stretch by stretch, the better of the two."""
        return draw_sites(key, base, self.track)[1]._replace(plan=mate.plan)

    def legalise(self, key: PRNGKeyArray, genome: Genome) -> Genome:
        """In order of departure, and one train at least. Headways are kept as it is scored."""
        plan = take(genome.plan, jnp.argsort(genome.plan.trains.leave_s))
        runs = plan.trains.runs
        runs = runs.at[0].max(~runs.any()) if self.may_cancel else jnp.ones_like(runs)
        return genome._replace(plan=plan._replace(trains=plan.trains._replace(runs=runs)))

    def score(self, genomes: Genome) -> Score:
        """With dwells put right, but no stretch put back."""
        whole = jnp.full_like(genomes.allowance_min, jnp.inf)
        return self.annotated(genomes._replace(allowance_min=whole)).score

    def annotated(self, genomes: Genome) -> Scored:
        """Score a batch: all at once, or one by one with as many rounds as each needs."""
        if self.shapes.in_parallel:
            return jax.vmap(self._scored)(genomes)
        return lax.map(self._scored, genomes)

    @property
    def loads_mean_with_days(self) -> bool:
        return self.shapes.in_parallel

    def annotated_on_each(self, each: Callable[..., Any], demands: int, genomes: Genome) -> Scored:
        """Score a batch on several demands at once. The first, the mean, alone changes the plans.

        `each(function, rows)` stacks `function(problem, row)` of every demand.
        """

        def one_pass(_: Array, state: Any) -> Any:
            last, above_mean_s, _ = state

            def on_one(own: BookingProblem, above_s: Array) -> ScoredPlan:
                trains, lessons = last.genome.plan
                guess_s = jnp.maximum(lessons.crowding_s + above_s, 0)
                plans = TrainPlan(trains, lessons._replace(crowding_s=guess_s))
                return jax.vmap(own._score_plan)(plans)

            found = each(on_one, above_mean_s)
            mean, crowding_s = take(found, 0), found.plan.lessons.crowding_s
            # The dwells need suit only the mean.
            objective_min = found.objective_min + (mean.dwells_min - found.dwells_min)
            last = jax.vmap(self._revised)(last, mean)
            return last, crowding_s - crowding_s[0], (found.violation, objective_min)

        def by_demand(part: Array) -> Array:
            return jnp.broadcast_to(part, (demands, *part.shape))

        first = jax.vmap(_Pass.first)(genomes)
        blank = jnp.zeros_like(genomes.plan.lessons.crowding_s), first[1:3]
        last, _, scores = lax.fori_loop(0, 2, one_pass, (first, *jax.tree.map(by_demand, blank)))
        genomes = jax.tree.map(by_demand, last.genome)
        return jax.vmap(jax.vmap(self._with_criteria))(genomes, *scores)

    def _scored(self, genome: Genome) -> Scored:
        """Find one equilibrium to judge the stretches and learn the dwells, and one to score."""

        def one_pass(last: _Pass) -> _Pass:
            return self._revised(last, self._score_plan(last.genome.plan))

        if self.shapes.in_parallel:
            last = lax.fori_loop(0, 2, lambda _, last: one_pass(last), _Pass.first(genome))
        else:
            last = lax.while_loop(lambda last: last.needs_another, one_pass, _Pass.first(genome))
        return self._with_criteria(*last[:3])

    def _score_plan(self, plan: TrainPlan) -> ScoredPlan:
        return score_plan(plan, self.track, self.market, self.data, self.shapes)

    def _revised(self, last: _Pass, found: ScoredPlan) -> _Pass:
        """After a first equilibrium, dwells are put right and losing stretches put back."""
        trains, feedback = found.plan
        right_s = jnp.maximum(feedback.needed_s, trains.hold_s)
        dwell_s = jnp.where(last.is_first, right_s, trains.dwell_s)
        tried = last.genome._replace(plan=TrainPlan(trains._replace(dwell_s=dwell_s), feedback))
        plan = revert_losing_stretches(tried, found.cost_min, self.data.cell_s, len(self.data.km))
        differs = jnp.stack([(a != b).any() for a, b in zip(plan.trains, trains, strict=True)])
        genome = Genome.of(plan, found.cost_min)
        return _Pass(
            genome, found.violation, found.objective_min, False, last.is_first & differs.any()
        )

    def _with_criteria(self, genome: Genome, violation: Array, objective_min: Array) -> Scored:
        trains = genome.plan.trains
        criteria = jnp.stack([(trains.runs * self.data.km[trains.service]).sum(), objective_min])
        return Scored(genome, Score(violation, objective_min, criteria))


def train_km_against_travel(problem: BookingProblem, railway: Railway, power: float) -> TradeOff:
    """The trade-off for `nsga2`, seeded with spaced plans of ever more trains."""
    case, services, network = railway.case, railway.services, railway.case.network
    counts = np.ceil(np.linspace(0, 1, _SEEDS + 1)[1:, None] * services.trains).astype(int)
    seeds = [starts.spaced(railway, running, power) for running in np.unique(counts, axis=0)]

    def values(plan: Assessment) -> tuple[float, float]:
        runs = plan.journeys.runs
        return float(network.priced_km[runs.station, runs.next_station].sum()), plan.objective

    demand = case.demand
    pairs, pair = np.unique([demand.origin, demand.destination], axis=1, return_inverse=True)
    slowest_s = np.array([railway.slowest_s(tuple(network.path(*one))) for one in pairs.T])
    longest_s = slowest_s[pair] + _DEVIATION_SHARE * (case.end_s - case.start_s)
    return TradeOff(
        replace(problem, may_cancel=True),
        columns=("cost", "travel_min"),
        labels=("Train-km", "Deviation, riding and changing, min"),
        values=values,
        settings=lambda plan: {key: plan.metrics[key] for key in _FIGURES},
        reference=(
            _REFERENCE_MARGIN * float(services.trains @ problem.data.km),
            float(longest_s @ demand.passengers) / 60,
        ),
        seeds=[problem.genome_of(trains) for trains in seeds],
    )
