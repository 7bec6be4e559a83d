"""A candidate as continuous changes, for descent by gradient, and the way back to whole seconds."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxrail.models.crowding.limits import EACH, Shift, whole_seconds
from jaxrail.search.problem import SmoothScore

if TYPE_CHECKING:
    from jaxrail.models.crowding.problem import CrowdingProblem

# A step, as a share of `_scale_s`. Running times add up along the line, so theirs is small.
_GAP_STEP, _SLOT_STEP = 0.04, 0.003
_JITTER_STEPS = 0.5
_USUAL_DEVIATION_SHARE = 0.04  # of the mean headway
# From the start of a descent to its end, as shares of `_scale_s` and of the peak.
_DEVIATION_SOFTNESS, _PEAK_SOFTNESS = (0.02, 0.002), (0.05, 0.002)
# In passengers on the peak. The full price would drown every other slope.
_PER_UNSERVED = 3
_ROUNDING_S = 1
# A point stays a little past the limit on deviation, so that the limit keeps its slope.
_OVERSHOOT = 1.02
_TINY_S = 1e-6


class Changes(NamedTuple):
    """Eq. 31's two matrices less the regular ones, in steps."""

    gap: Float[Array, "*batch directions trains-1"]  # at the first station
    slot: Float[Array, "*batch directions sections trains"]


def relax(problem: "CrowdingProblem", key: PRNGKeyArray, shift: Shift) -> Changes:
    scale_s = _scale_s(problem)
    gap = jnp.diff(shift[:, 0]) / (_GAP_STEP * scale_s)
    jitter = _JITTER_STEPS * jax.random.uniform(key, gap.shape, minval=-1)
    return Changes(gap + jitter, jnp.diff(shift, axis=1) / (_SLOT_STEP * scale_s))


def shift_of(problem: "CrowdingProblem", changes: Changes) -> Shift:
    gap = _GAP_STEP * (changes.gap - changes.gap.mean(axis=-1, keepdims=True))
    stations, trains = problem.regular_s.shape[1:]
    # Products, because running sums are slow to compile and to run on a CPU.
    first = jnp.matmul(gap, jnp.tri(trains, trains - 1, -1).T, precision="highest")
    later = jnp.matmul(jnp.tri(stations, stations - 1, -1), changes.slot, precision="highest")
    return problem.pinned(_scale_s(problem) * (first[..., None, :] + _SLOT_STEP * later))


def smooth_score(
    problem: "CrowdingProblem", changes: Changes, sharpness: Float[Array, ""]
) -> SmoothScore:
    """In units of what one second of one headway is worth. Running times are left to `settle`."""
    goal, limits, headway_s = problem.goal, problem.limits, problem.guide.headway_s
    shift = jnp.moveaxis(shift_of(problem, changes), 0, -1)
    gap_s = limits.gap_changes(shift)
    softness_s = _scale_s(problem) * _between(_DEVIATION_SOFTNESS, sharpness)
    soft_s = jnp.sqrt(gap_s**2 + softness_s**2)
    deviation_s = (soft_s + lax.stop_gradient(jnp.abs(gap_s) - soft_s)).mean(axis=EACH)
    # Scaling within the loss prices deviation at exactly what it is worth at the limit.
    share = jnp.minimum(goal.max_deviation_s / (deviation_s + _TINY_S), 1)
    shift *= share

    loads = problem.loads(shift)
    highest = lax.stop_gradient(loads.wanting).max(axis=EACH)
    softness = (highest + 1) * _between(_PEAK_SOFTNESS, sharpness)
    spread = jnp.exp((loads.wanting - highest) / softness)
    soft_peak = softness * jnp.log(spread.sum(axis=EACH))
    peak = highest + soft_peak - lax.stop_gradient(soft_peak)

    riders_per_s, trains = (highest + 1) / headway_s, gap_s.shape[2]
    per_s = goal.per_peak_passenger * riders_per_s + goal.per_deviation_s / trains
    loss = (goal.per_peak_passenger * peak + goal.per_deviation_s * deviation_s * share) / per_s
    # Near the limit on load the peak takes over from the objective, so descent slides along it.
    urgency = jax.nn.sigmoid(3 + (highest - goal.max_load) / softness)
    loss += urgency * (peak / riders_per_s - loss)
    exchanged = lax.stop_gradient(loads.exchanged)
    excess = limits.excess(shift, limits.dwell_s(exchanged))
    excesses = [excess.gap_s, excess.overtaking_s + _ROUNDING_S, excess.stock_s + _ROUNDING_S]
    return SmoothScore(
        loss + _PER_UNSERVED * loads.unserved / riders_per_s,
        [jnp.moveaxis(over_s, -1, 0) for over_s in excesses],
        jnp.moveaxis(exchanged, -1, 0),
    )


def settle(
    problem: "CrowdingProblem",
    changes: Changes,
    exchanged: Float[Array, "directions sections trains"],
) -> tuple[Changes, Shift]:
    """Running times are brought within bounds; then all is scaled back until the rest hold.

    Bounds on a difference of two times are whole seconds, so they still hold after rounding.
    """
    limits, most_s, headway_s = (
        problem.limits,
        problem.goal.max_deviation_s,
        problem.guide.headway_s,
    )
    # The dwell is that of the point before, whose headways differ a little.
    exchanged = exchanged[..., None]
    dwell_s = limits.dwell_s(exchanged, 1.5 * _ROUNDING_S * exchanged / headway_s)
    least, most = (
        bound[..., 0] / (_SLOT_STEP * _scale_s(problem)) for bound in limits.slot_span(dwell_s)
    )
    changes = changes._replace(slot=jnp.clip(changes.slot, least, most))
    shift = shift_of(problem, changes)[..., None]
    share = most_s / (limits.deviation_s(shift) + _TINY_S)

    def after_rounding(_: Array, share: Array) -> Array:
        reached_s = limits.deviation_s(whole_seconds(share * shift))
        return share * jnp.where(reached_s > most_s, most_s / (reached_s + _TINY_S) - 0.002, 1)

    kept = lax.fori_loop(0, 3, after_rounding, jnp.minimum(share, limits.share_that_fits(shift)))
    return jax.tree.map(
        lambda part: part * jnp.minimum(_OVERSHOOT * share, 1), changes
    ), kept * shift[..., 0]


def _scale_s(problem: "CrowdingProblem") -> Float[Array, ""]:
    """The mean headway; less under a tight limit on deviation, which jitter would use up."""
    headway_s = problem.guide.headway_s
    share = problem.goal.max_deviation_s / (_USUAL_DEVIATION_SHARE * headway_s)
    return headway_s * jnp.clip(share, 1e-4, 1) ** 0.7


def _between(ends: tuple[float, float], share: Float[Array, ""]) -> Float[Array, ""]:
    return ends[0] * (ends[1] / ends[0]) ** share
