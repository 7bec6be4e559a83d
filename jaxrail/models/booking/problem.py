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
from jaxrail.models.booking.genome import Genome, fresh, gains_of
from jaxrail.models.booking.railway import Railway
from jaxrail.models.booking.scoring import Rates, Shapes, outcome_of
from jaxrail.models.booking.trains import Track, Trains
from jaxrail.passengers.bookings import Market
from jaxrail.search.problem import Move, Score, Scored, take

_CELLS_A_TRAIN = 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BookingProblem:
    track: Track
    market: Market
    rates: Rates
    even: Trains
    shapes: Shapes = field(metadata={"static": True})
    may_cancel: bool = field(metadata={"static": True})

    destroys: ClassVar[tuple[Move, ...]] = (
        variations.shift_train,
        variations.shift_run,
        variations.change_stop,
        variations.trade_stops,
        variations.trade_places,
        variations.reschedule,
        variations.put_dwells_right,
        variations.let_pass,
    )
    repairs: ClassVar[tuple[Move, ...]] = (variations.leave_be, variations.recentre)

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
            np.array(settings.dwell_from_passengers, float),
            np.array(settings.dwell_steps_s, float),
            (starts.departures_wanted_s(railway) // cell_s).clip(0, cells - 1).astype(int),
            np.float64(cell_s),
            np.float64(case.turnaround_s),
            None if case.max_fleet is None else np.int32(case.max_fleet),
        )
        shapes = Shapes(cells, int((services.trains @ np.asarray(track.on)).max()), warm)
        even = starts.spaced(railway, services.trains)
        return cls(track, railway.market.at_gap(gap), Rates(*rates), even, shapes, False)

    def genome_of(self, trains: Trains) -> Genome:
        trains = jax.tree.map(jnp.asarray, trains)
        return fresh(trains, len(self.track.here), self.shapes.cells)

    def sample(self, key: PRNGKeyArray) -> Genome:
        """All-stop trains, each somewhere near its even place."""
        count = len(self.even.runs)
        by_s = (jax.random.uniform(key, (count,)) - 0.5) * self.track.last_departure_s / count
        return self.genome_of(self.even._replace(leave_s=self.even.leave_s + jnp.round(by_s)))

    def crossover(self, key: PRNGKeyArray, base: Genome, mate: Genome) -> Genome:
        return variations.crossed(key, base, mate, self.track)

    def legalise(self, key: PRNGKeyArray, genome: Genome) -> Genome:
        """In order of departure, and one train at least. Headways are kept as it is scored."""
        plan = take(genome.plan, jnp.argsort(genome.plan.trains.leave_s))
        runs = plan.trains.runs
        runs = runs.at[0].max(~runs.any()) if self.may_cancel else jnp.ones_like(runs)
        return genome._replace(plan=plan._replace(trains=plan.trains._replace(runs=runs)))

    def score(self, genomes: Genome) -> Score:
        """Of the plans as they stand, with no stretch put back."""
        whole = jnp.full_like(genomes.allowance_min, jnp.inf)
        return self.annotated(genomes._replace(allowance_min=whole)).score

    def annotated(self, genomes: Genome) -> Scored:
        # One by one, since each equilibrium takes its own course.
        return lax.map(self._judged, genomes)

    def _judged(self, genome: Genome) -> Scored:
        """The plan is scored, and if some of its stretches lose, scored again without them."""

        def score(carry: Any) -> Any:
            genome, *_ = carry
            found = outcome_of(genome.plan, self.track, self.market, self.rates, self.shapes)
            tried = genome._replace(plan=found.plan)
            plan, stays = gains_of(tried, found.cost_min, self.rates.cell_s, len(self.rates.km))
            return Genome.of(plan, found.cost_min), found.violation, ~stays.all()

        genome, violation, _ = lax.while_loop(lambda c: c[2], score, (genome, jnp.float32(0), True))
        trains, objective = genome.plan.trains, genome.parent_cost_min.sum()
        criteria = jnp.stack([(trains.runs * self.rates.km[trains.service]).sum(), objective])
        return Scored(genome, Score(violation, objective, criteria))
