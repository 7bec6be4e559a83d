"""The model as the solvers see it."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import PRNGKeyArray

from jaxrail.models.booking import moves as variations
from jaxrail.models.booking import starts
from jaxrail.models.booking.genome import Genome, Plan, fresh, gains_of
from jaxrail.models.booking.railway import Railway
from jaxrail.models.booking.scoring import Rates, Shapes, outcome_of
from jaxrail.models.booking.spots import spotted
from jaxrail.models.booking.trains import Track, Trains
from jaxrail.passengers.equilibrium.simulation import Market
from jaxrail.search.problem import Move, Score, Scored, choose, take

_CELLS_A_TRAIN = 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BookingProblem:
    track: Track
    market: Market
    rates: Rates
    even: Trains
    shapes: Shapes = field(metadata={"static": True})
    may_cancel: bool = field(metadata={"static": True})  # for a front, or to save trainsets

    destroys: ClassVar[tuple[Move, ...]] = (
        variations.shift_train,
        variations.shift_run,
        variations.change_stop,
        variations.trade_stops,
        variations.trade_places,
        variations.reschedule,
        variations.let_pass,
    )
    repairs: ClassVar[tuple[Move, ...]] = (variations.leave_be, variations.follow)

    @property
    def moves(self) -> tuple[Move, ...]:
        usual = self.destroys[:-1] * 2 + self.destroys[:3] * 2
        cancelling = (variations.run_or_cancel,) * 8 * self.may_cancel
        return (*usual, variations.let_pass, variations.stretch_day, *cancelling)

    @classmethod
    def of(cls, railway: Railway, track: Track, gap: float, warm: bool) -> "BookingProblem":
        case, settings, services = railway.case, railway.settings, railway.services
        cells = _CELLS_A_TRAIN * int(services.trains.sum())
        cell_s = (case.end_s - case.start_s) / cells
        km = np.asarray(track.on) * case.network.priced_km[track.here, track.there]
        rates: Any = (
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
        shapes = Shapes(cells, most_trains, len(railway.market.travellers.way) // 4 + 1024)
        even = starts.spaced(railway, services.trains)
        return cls(
            track,
            railway.market.at_gap(gap),
            Rates(*rates),
            even,
            shapes,
            case.max_fleet is not None,
        )

    def genome_of(self, trains: Trains) -> Genome:
        trains = jax.tree.map(jnp.asarray, trains)
        return fresh(trains, len(self.track.here), self.shapes.cells)

    def sample(self, key: PRNGKeyArray) -> Genome:
        """All-stop trains, each somewhere near its even place."""
        count = len(self.even.runs)
        by_s = (jax.random.uniform(key, (count,)) - 0.5) * self.track.last_departure_s / count
        return self.genome_of(self.even._replace(leave_s=self.even.leave_s + jnp.round(by_s)))

    def crossover(self, key: PRNGKeyArray, base: Genome, mate: Genome) -> Genome:
        """Stretch by stretch, the better of the two."""
        return spotted(key, base, self.track)[1]._replace(plan=mate.plan)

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
        # One by one, since each equilibrium takes its own course.
        return lax.map(self._judged, genomes)

    def _judged(self, genome: Genome) -> Scored:
        """Up to three equilibria: to learn its dwells, judge its stretches, and score it."""

        def score(carry: Any) -> Any:
            genome, _, is_first, _ = carry
            found = outcome_of(genome.plan, self.track, self.market, self.rates, self.shapes)
            trains, lessons = found.plan
            right = trains._replace(dwell_s=jnp.maximum(lessons.needed_s, trains.hold_s))
            is_redone = is_first & (right.dwell_s != trains.dwell_s).any()
            tried = genome._replace(plan=found.plan)
            plan, stays = gains_of(tried, found.cost_min, self.rates.cell_s, len(self.rates.km))
            genome = choose(
                is_redone,
                genome._replace(plan=Plan(right, lessons)),
                Genome.of(plan, found.cost_min),
            )
            return genome, (found.violation, found.objective_min), False, is_redone | ~stays.all()

        start = genome, (jnp.float32(0),) * 2, True, True
        genome, (violation, objective), *_ = lax.while_loop(lambda carry: carry[3], score, start)
        trains = genome.plan.trains
        criteria = jnp.stack([(trains.runs * self.rates.km[trains.service]).sum(), objective])
        return Scored(genome, Score(violation, objective, criteria))
