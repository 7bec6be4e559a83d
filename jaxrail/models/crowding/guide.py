"""A cheap estimate of each train's load on its direction's busiest section, to steer moves."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.limits import MAX_NUMBER
from jaxrail.models.crowding.limits import Shift
from jaxrail.models.crowding.service import Service
from jaxrail.passengers.line.tables import Pattern

# Sections with this share of the highest load count as busy.
_BUSY_SHARE = 0.8


class Guide(NamedTuple):
    """`near` and `far` are the section's riders who have come by each regular train."""

    headway_s: Float[Any, ""]
    odds: Float[Any, " directions"]  # of being moved
    boarding_share: Float[Any, "directions stations"]
    near: Float[Any, "directions trains"]  # who can take a short-turn train
    far: Float[Any, "directions trains"]
    # How far a train can have made up time since the busy sections.
    recovery_s: Float[Any, "directions stations"]

    def loads(
        self, shift: Shift, direction: Int[Array, ""], pattern: Pattern
    ) -> Float[Array, " trains-1"]:
        """Were every train to have room."""
        trains = shift.shape[-1]
        late = (self.boarding_share[direction, :, None] * shift[direction]).sum(axis=0)
        slot = jnp.clip(jnp.arange(trains) + late / self.headway_s, 0, trains - 1)
        before = jnp.minimum(slot.astype(int), trains - 2)
        near, far = (
            come[direction, before] + (slot - before) * jnp.diff(come[direction])[before]
            for come in (self.near, self.far)
        )
        return jnp.diff(near + pattern.of_last_through(far[:, None])[:, 0])


def guide_for(service: Service) -> Guide:
    line, demand, regular = service.line, service.case.demand, service.regular
    roomy = service.journeys(replace(regular, capacity=np.full(len(regular), MAX_NUMBER)))
    peak = np.zeros(line.routes.shape)
    np.maximum.at(peak, line.place(roomy.runs.station, roomy.runs.next_station), roomy.load)
    highest = peak.max(axis=1, keepdims=True)
    is_past = np.maximum.accumulate(peak[:, ::-1], axis=1)[:, ::-1] < _BUSY_SHARE * highest
    slack_s = np.pad((line.run_s.most - line.run_s.least) / 2, ((0, 0), (1, 0)))

    direction, origin = line.place(demand.origin, demand.destination)
    destination = np.argsort(line.routes, axis=1)[direction, demand.destination]
    busiest, (first, last) = peak.argmax(axis=1)[direction], line.short_span[direction].T
    riders = demand.passengers * ((origin <= busiest) & (busiest < destination))
    is_far = (origin < first) | (destination > last)
    boarding = np.zeros(peak.shape)
    np.add.at(boarding, (direction, origin), riders)
    come = np.zeros((2 * len(peak), len(service.through)))
    for train in range(1, len(service.through)):
        since_s = service.time_s[direction, origin, train] - demand.start_s
        share = (since_s / (demand.end_s - demand.start_s)).clip(0, 1)
        come[:, train] = np.bincount(2 * direction + is_far, share * riders, len(come))
    guide = Guide(
        np.float64(service.headway_s),
        (highest[:, 0] / (highest.max() or 1)) ** 3 + 0.05,
        boarding / np.maximum(boarding.sum(axis=1, keepdims=True), 1e-9),
        come[::2],
        come[1::2],
        (is_past * slack_s).cumsum(axis=1),
    )
    return jax.tree.map(jnp.asarray, guide)
