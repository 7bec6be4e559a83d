"""A candidate of the booking search, and the way from it to a timetable and back."""

from itertools import count
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxrail.case.timetable import Timetable
from jaxrail.models.booking.assessment import violations
from jaxrail.models.booking.railway import Railway
from jaxrail.models.booking.starts import in_departure_order, spaced
from jaxrail.models.booking.trains import Track, Trains, section_times, timetable_of
from jaxrail.models.outline import Outline
from jaxrail.search.problem import choose

_FREE_ROUNDS = 3


BySection = Float[Array, "trains sections"]
ByStation = Float[Array, "trains stations"]


class Feedback(NamedTuple):
    """What a plan's last equilibrium showed, for the moves and for the next equilibrium."""

    needed_s: ByStation  # dwell
    crowding_s: BySection
    pull_s: Float[Array, " trains"]  # from its departure to the best one for its passengers (A3)


class TrainPlan(NamedTuple):
    """Trains, with the feedback from their last equilibrium."""

    trains: Trains
    lessons: Feedback  # checkpoints store these field names


class Genome(NamedTuple):
    """A changed plan, its parent, and the stretches of the day in which they are compared.

    `allowance_min` is the loss that the stretch from each train on may bring and be kept.
    """

    plan: TrainPlan
    parent: TrainPlan
    parent_cost_min: Float[Array, " cells"]  # by the time of day
    cuts: Bool[Array, " trains"]  # before each
    allowance_min: Float[Array, " trains"]

    @classmethod
    def of(cls, plan: TrainPlan, cost_min: Float[Array, " cells"]) -> "Genome":
        """A candidate that is its own parent, with no stretches to compare."""
        runs = plan.trains.runs
        return cls(
            plan, plan, cost_min, jnp.zeros_like(runs), jnp.full(runs.shape, jnp.inf, jnp.float32)
        )


def unscored_genome(trains: Trains, sections: int, cells: int) -> Genome:
    """A candidate of these trains, with no feedback yet."""
    crowding_s = jnp.zeros((len(trains.runs), sections), jnp.float32)
    plan = TrainPlan(trains, Feedback(trains.dwell_s, crowding_s, 0 * trains.leave_s))
    return Genome.of(plan, jnp.full(cells, jnp.inf, jnp.float32))


def revert_losing_stretches(
    genome: Genome, cost_min: Float[Array, " cells"], cell_s: Array, services: int
) -> TrainPlan:
    """Put back the parent's trains where `cost_min` rose too much above the parent's."""
    new, old = genome.plan.trains, genome.parent.trains
    # A cut is possible only where both sides have had the same trains so far.
    kind = jnp.arange(2 * services)[:, None]
    ahead = (2 * new.service + new.runs == kind).astype(int) - (2 * old.service + old.runs == kind)
    cuts = (genome.cuts & jnp.roll((ahead.cumsum(axis=1) == 0).all(axis=0), 1)).at[0].set(False)
    leave_s = (new.leave_s + old.leave_s) / 2
    cut_s = jnp.where(cuts, (leave_s + jnp.roll(leave_s, 1)) / 2, jnp.inf)
    cell_stretch = (cut_s[:, None] < (jnp.arange(len(cost_min)) + 0.5) * cell_s).sum(axis=0)
    stretch, rise_min = cuts.cumsum(), cost_min - genome.parent_cost_min
    loss_min = jnp.where(cell_stretch == jnp.arange(len(cuts))[:, None], rise_min, 0).sum(axis=1)
    allowed_min = jnp.full(len(cuts), jnp.inf).at[stretch].min(genome.allowance_min)
    stays = ~(loss_min >= allowed_min)[stretch]
    return choose(stays, genome.plan, genome.parent)


class TrainOutliner(NamedTuple):
    """Shows candidates to users' cost terms and moves."""

    track: Track
    start_s: Any

    def outline(self, genome: Genome) -> Outline:
        trains = genome.plan.trains
        runs = section_times(self.track, trains)
        departs, nowhere = runs.on & runs.boards, jnp.zeros(trains.stops.shape)
        departure_s = departs * (self.start_s + trains.leave_s[:, None] + runs.departure_s)
        return Outline.of(
            nowhere.at[:, self.track.here].max(departure_s),
            nowhere.at[:, self.track.here].max(departs) > 0,
            *self.track.ends[trains.service].T,
        )

    def shifted(self, genome: Genome, by_s: Float[Array, " trips"]) -> Genome:
        trains = genome.plan.trains
        trains = trains._replace(leave_s=trains.leave_s + jnp.round(by_s))
        return genome._replace(plan=genome.plan._replace(trains=trains))


def trains_like(timetable: Timetable, railway: Railway) -> Trains:
    """The plan nearest to any timetable. Trains that it lacks do not run."""
    services, case = railway.services, railway.case
    trains = Trains._make(map(np.array, spaced(railway, 0 * services.trains)))
    trips = timetable.trips_by_path()
    for service, path in enumerate(services.path):
        train, trip = np.flatnonzero(trains.service == service), np.array(trips.get(path, []), int)
        trip = trip[np.argsort(timetable.departure_s[trip, 0], kind="stable")]
        trip = trip[np.linspace(0, len(trip) - 1, min(len(trip), len(train))).round().astype(int)]
        at, calls = np.ix_(train[: len(trip)], np.array(path)), np.s_[trip, : len(path)]
        dwell_s = (timetable.departure_s - timetable.arrival_s)[calls]
        trains.runs[train[: len(trip)]] = True
        trains.leave_s[train[: len(trip)]] = timetable.departure_s[trip, 0] - case.start_s
        trains.stops[at] = timetable.stops[calls]
        trains.dwell_s[at] = np.maximum(dwell_s, trains.dwell_s[at])
        longest_s = railway.dwell_s(np.array(path), np.inf)
        trains.hold_s[at] = np.where(dwell_s > longest_s, dwell_s, 0)
    if not trains.runs.any():
        return spaced(railway, services.trains)
    return in_departure_order(trains)


def settled(trains: Trains, railway: Railway, track: Track) -> Timetable:
    """Make a timetable whose every dwell is long enough for its own passengers (Eq. 3).

    Dwells move passengers, who in turn set the dwells. After a few rounds dwells may only grow,
    which must come to an end. Of the timetables on the way that keep the rule, the best is taken:
    first by the other rules, since a changed dwell can break a connection or cost a trainset.
    """
    trains = jax.tree.map(np.asarray, trains)
    found: list[tuple[float, float, Timetable]] = []
    for rounds in count():
        timetable, train = timetable_of(trains, railway, track)
        bookings = railway.book(timetable)
        trip, call = np.nonzero(timetable.stops & timetable.is_inner)
        at = train[trip], timetable.station[trip, call]
        needed_s = railway.needed_dwell_s(timetable, bookings)[trip, call]
        if (needed_s <= trains.dwell_s[at]).all():
            violation = sum(violations(timetable, railway, bookings).values())
            found.append((violation, bookings.travel_s, timetable))
        dwell_s = trains.dwell_s.copy()
        dwell_s[at] = np.maximum(
            needed_s, (trains.hold_s if rounds < _FREE_ROUNDS else dwell_s)[at]
        )
        if (dwell_s == trains.dwell_s).all():
            break
        trains = trains._replace(dwell_s=dwell_s)
    return min(found, key=lambda one: one[:2])[2]
