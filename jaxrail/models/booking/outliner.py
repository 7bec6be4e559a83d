"""Candidates as users' cost terms and moves see them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrail.models.booking.genome import Genome
from jaxrail.models.booking.trains import Track, runs_of
from jaxrail.models.outline import Outline


class TrainOutliner(NamedTuple):
    track: Track
    start_s: Any

    def outline(self, genome: Genome) -> Outline:
        trains = genome.plan.trains
        runs = runs_of(self.track, trains)
        departs, nowhere = runs.on & runs.boards, jnp.zeros(trains.stops.shape)
        departure_s = departs * (self.start_s + trains.leave_s[:, None] + runs.departure_s)
        return Outline.of(
            nowhere.at[:, self.track.here].add(departure_s),
            nowhere.at[:, self.track.here].add(departs) > 0,
            *self.track.ends[trains.service].T,
        )

    def shifted(self, genome: Genome, by_s: Float[Array, " trips"]) -> Genome:
        trains = genome.plan.trains
        trains = trains._replace(leave_s=trains.leave_s + jnp.round(by_s))
        return genome._replace(plan=genome.plan._replace(trains=trains))
