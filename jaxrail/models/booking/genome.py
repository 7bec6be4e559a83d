"""A candidate: a plan, what its equilibrium showed, and the plan that it was changed from.

Changes hours apart hardly meet. So a move changes trains all over the day, the candidate is cut
between them, and each stretch is kept only if its passengers gain. One equilibrium tests them all.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxrail.models.booking.lessons import Lessons
from jaxrail.models.booking.trains import Trains
from jaxrail.search.problem import choose


class Plan(NamedTuple):
    trains: Trains
    lessons: Lessons


class Genome(NamedTuple):
    """`allowance_min` is the loss that the stretch from each train on may bring and be kept."""

    plan: Plan
    parent: Plan
    parent_cost_min: Float[Array, " cells"]  # by the time of day
    cuts: Bool[Array, " trains"]  # before each
    allowance_min: Float[Array, " trains"]

    @classmethod
    def of(cls, plan: Plan, cost_min: Float[Array, " cells"]) -> "Genome":
        """With nothing left to choose between."""
        runs = plan.trains.runs
        return cls(
            plan, plan, cost_min, jnp.zeros_like(runs), jnp.full(runs.shape, jnp.inf, jnp.float32)
        )


def fresh(trains: Trains, sections: int, cells: int) -> Genome:
    crowding_s = jnp.zeros((len(trains.runs), sections), jnp.float32)
    plan = Plan(trains, Lessons(trains.dwell_s, crowding_s, 0 * trains.leave_s))
    return Genome.of(plan, jnp.full(cells, jnp.inf, jnp.float32))


def gains_of(
    genome: Genome, cost_min: Float[Array, " cells"], cell_s: Array, services: int
) -> tuple[Plan, Bool[Array, " trains"]]:
    """The plan with its losing stretches put back, given its costs, and the trains that stay."""
    new, old = genome.plan.trains, genome.parent.trains
    # A cut is possible only where both sides have had the same trains so far.
    kind = jnp.arange(2 * services)[:, None]
    ahead = (2 * new.service + new.runs == kind).astype(int) - (2 * old.service + old.runs == kind)
    cuts = (genome.cuts & jnp.roll((ahead.cumsum(axis=1) == 0).all(axis=0), 1)).at[0].set(False)
    leave_s = (new.leave_s + old.leave_s) / 2
    cut_s = jnp.where(cuts, (leave_s + jnp.roll(leave_s, 1)) / 2, jnp.inf)
    cell_stretch = (cut_s[:, None] < (jnp.arange(len(cost_min)) + 0.5) * cell_s).sum(axis=0)
    stretch = cuts.cumsum()
    loss_min = jnp.zeros(len(cuts)).at[cell_stretch].add(cost_min - genome.parent_cost_min)
    allowed_min = jnp.full(len(cuts), jnp.inf).at[stretch].min(genome.allowance_min)
    stays = ~(loss_min >= allowed_min)[stretch]
    return choose(stays, genome.plan, genome.parent), stays
