"""The model as the solvers see it: its objective, its scores, and their smooth form for descent."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxrail.limits import MAX_CLOCK_S, MAX_NUMBER
from jaxrail.models.crowding.assessment import weighted_sum
from jaxrail.models.crowding.bounds import ShiftBounds
from jaxrail.models.crowding.genome import (
    CANDIDATE_AXES,
    BySection,
    Shift,
    Shifts,
    pinned,
    whole_seconds,
)
from jaxrail.models.crowding.moves import DESTROYS, MOVES, REPAIRS, LoadEstimate, blend
from jaxrail.models.crowding.paper_solver import UNIT_MOVES
from jaxrail.models.crowding.service import Service, headway_figures
from jaxrail.passengers.line.loading import load_line
from jaxrail.passengers.line.tables import LineTables
from jaxrail.passengers.lookup import computed_once
from jaxrail.runtime.devices import on_cpu
from jaxrail.search.problem import Move, Score, SmoothScore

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

_STATIC = {"static": True}
CPU_CHUNK = 64
_TIE_PASSENGERS = 1.0

# As much as a whole trainload on the peak: far more than stranding anyone can save.
PER_UNSERVED = 1.0
_DEFAULT_DEVIATION_SHARE = 0.1  # of the mean headway
# Of equal peaks the search prefers the more even, at this price for a deviation of one headway.
_TIE_BREAK = 3e-4
_FLOAT32_MARGIN = 2e-5


class ObjectivePrices(NamedTuple):
    """The search's objective: these prices times their figures. Loads are in passengers."""

    per_peak_passenger: Any
    per_deviation_s: Any
    per_unserved: Any
    max_deviation_s: Any
    max_load: Any
    rated_capacity: Any


def max_deviation_s(service: Service) -> float:
    """The limit on headway deviation: as given, or no tighter than the timetable in service."""
    given_s, in_service = service.line.settings.max_deviation_s, service.case.timetable
    if given_s is not None:
        return given_s
    now_s = 0 if in_service is None else headway_figures(in_service, service)[1]
    return max(_DEFAULT_DEVIATION_SHARE * service.headway_s, now_s)


def prices_of(service: Service, within_s: float | None) -> ObjectivePrices:
    """Prices for the least peak within that deviation; without one, for Eq. 1."""
    line, weight = service.line, service.options.load_weight
    per_peak, per_s, most_s = weighted_sum(1, 0, weight), 1 - weight, float(MAX_CLOCK_S)
    if within_s is not None:
        gaps = line.run_s.least.size * (len(service.through) - 1)
        # Half a second beyond the last whole one, summed over all gaps, is safe from rounding.
        per_peak, per_s, most_s = 1, 0, (math.floor(within_s * gaps + 1e-6) + 0.5) / gaps
    most_load = (line.settings.load_limit or math.inf) * line.rated_capacity
    can_bind = most_load < line.case.capacity
    prices = ObjectivePrices(
        per_peak_passenger=per_peak / line.rated_capacity,
        per_deviation_s=max(per_s, per_peak * _TIE_BREAK / service.headway_s),
        per_unserved=PER_UNSERVED,
        max_deviation_s=most_s,
        max_load=most_load * (1 - _FLOAT32_MARGIN) if can_bind else MAX_NUMBER**2,
        rated_capacity=line.rated_capacity,
    )
    return jax.tree.map(lambda value: jnp.asarray(np.float64(value)), prices)


def too_late_cost(service: Service) -> float:
    """The price of those who come after the last train, which no candidate changes."""
    demand = service.case.demand
    last_s = service.time_s[(*service.line.place(demand.origin, demand.destination), -1)]
    return PER_UNSERVED * float(demand.clipped(last_s, last_s + np.inf).passengers.sum())


class Loads(NamedTuple):
    """What the objective and the dwell need from a loading, in passengers."""

    wanting: BySection  # on board, and left behind on its platform
    exchanged: BySection  # at the section's end
    unserved: Float[Array, " batch"]


class Changes(NamedTuple):
    """A candidate as continuous steps: Eq. 31's two matrices less the regular ones."""

    gap: Float[Array, "*batch directions trains-1"]  # at the first station
    slot: Float[Array, "*batch directions sections trains"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CrowdingProblem:
    """Scores shifts of the regular timetable in float32, exactly or smoothly."""

    tables: LineTables
    regular_s: Float[Array, "directions stations trains"]  # the lead-in's is long before anyone
    capacity: Float[Array, ""]
    limits: ShiftBounds
    prices: ObjectivePrices
    estimate: LoadEstimate
    shortcut: Bool[Array, ""]
    front_deviation_s: Float[Array, ""] | None = None  # how far a front reaches, if one is wanted
    moves: tuple[Move, ...] = field(metadata=_STATIC, default=MOVES)
    destroys: tuple[Move, ...] = field(metadata=_STATIC, default=DESTROYS)
    repairs: tuple[Move, ...] = field(metadata=_STATIC, default=REPAIRS)
    unit_moves: tuple[Move, ...] = field(metadata=_STATIC, default=UNIT_MOVES)

    loads_mean_with_days: ClassVar[bool] = True

    @property
    def most_deviation_s(self) -> Float[Array, ""]:
        front_s = self.front_deviation_s
        return self.prices.max_deviation_s if front_s is None else front_s

    def sample(self, key: PRNGKeyArray) -> Shift:
        """Section 3.1: every search begins at the regular timetable."""
        return jnp.zeros_like(self.regular_s)

    def crossover(self, key: PRNGKeyArray, base: Shift, mate: Shift) -> Shift:
        return blend(self, key, base, mate)

    def legalise(self, key: PRNGKeyArray, genome: Shift) -> Shift:
        return pinned(genome)

    def loads(self, shifts: Shifts, differentiable: bool = False) -> Loads:
        time_s = self.regular_s[..., None] + shifts
        loading = load_line(self.tables, time_s, self.capacity, self.shortcut, differentiable)
        return Loads(
            (loading.load + loading.left_behind)[:, :-1],
            (loading.boardings + loading.alightings)[:, 1:],
            loading.left_behind[:, :, -1].sum(axis=(0, 1)),
        )

    def score(self, genomes: Float[Array, "batch directions stations trains"]) -> Score:
        if self.tables.is_gpu_form or not on_cpu():
            return self._score(jnp.moveaxis(whole_seconds(genomes), 0, -1))
        size, chunk = len(genomes), min(CPU_CHUNK, len(genomes))
        filled = jnp.pad(genomes, ((0, -size % chunk), (0, 0), (0, 0), (0, 0)))
        chunks = jnp.moveaxis(whole_seconds(filled).reshape(-1, chunk, *genomes.shape[1:]), 1, -1)
        scores = lax.map(self._score, computed_once(chunks))
        return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[:size], scores)

    def _score(self, shifts: Shifts) -> Score:
        prices, limits = self.prices, self.limits
        loads, deviation_s = self.loads(shifts), limits.deviation_s(shifts)
        by_train = loads.wanting.max(axis=1)
        peak = by_train.max(axis=(0, 1))
        violation = limits.excess(shifts, limits.dwell_s(loads.exchanged)).total_s()
        violation += jnp.maximum(peak - prices.max_load, 0)
        violation += jnp.maximum(deviation_s - self.most_deviation_s, 0) * limits.gap.least.size
        # Of equal peaks, that which fewer trains come near is the easier to lower.
        peak += _TIE_PASSENGERS * ((by_train / (peak + 1)) ** 32).mean(axis=(0, 1))
        stranding = prices.per_unserved * loads.unserved
        objective = (
            prices.per_peak_passenger * peak + prices.per_deviation_s * deviation_s + stranding
        )
        if self.front_deviation_s is None:
            return Score(violation, objective)
        # A plan beyond max_deviation_s may be on the front, but is never the run's best.
        last = jnp.finfo(peak.dtype).max
        objective = jnp.where(deviation_s > prices.max_deviation_s, last, objective)
        criteria = jnp.stack([deviation_s, peak / prices.rated_capacity + stranding], axis=1)
        return Score(violation, objective, criteria)

    def relax(self, key: PRNGKeyArray, shift: Shift) -> Changes:
        scale_s = self._scale_s()
        gap = jnp.diff(shift[:, 0]) / (_GAP_STEP * scale_s)
        jitter = _JITTER_STEPS * jax.random.uniform(key, gap.shape, minval=-1)
        return Changes(gap + jitter, jnp.diff(shift, axis=1) / (_SLOT_STEP * scale_s))

    def _shift_of(self, changes: Changes) -> Shift:
        gap = _GAP_STEP * (changes.gap - changes.gap.mean(axis=-1, keepdims=True))
        stations, trains = self.regular_s.shape[1:]
        # Products, because running sums are slow to compile and to run on a CPU.
        first = jnp.matmul(gap, jnp.tri(trains, trains - 1, -1).T, precision="highest")
        later = jnp.matmul(jnp.tri(stations, stations - 1, -1), changes.slot, precision="highest")
        return pinned(self._scale_s() * (first[..., None, :] + _SLOT_STEP * later))

    def smooth_score(
        self, changes: Changes, like: Shift, sharpness: Float[Array, ""]
    ) -> SmoothScore:
        """The loss for descent, in seconds of one headway. Running times are left to `settle`."""
        prices, limits, headway_s = self.prices, self.limits, self.estimate.headway_s
        shift = jnp.moveaxis(self._shift_of(changes), 0, -1)
        gap_s = limits.gap_changes(shift)
        softness_s = self._scale_s() * _between(_DEVIATION_SOFTNESS, sharpness)
        soft_s = jnp.sqrt(gap_s**2 + softness_s**2)
        deviation_s = (soft_s + lax.stop_gradient(jnp.abs(gap_s) - soft_s)).mean(
            axis=CANDIDATE_AXES
        )
        # Scaling within the loss prices deviation at exactly what it is worth at the limit.
        share = jnp.minimum(prices.max_deviation_s / (deviation_s + _TINY_S), 1)
        shift *= share

        loads = self.loads(shift, differentiable=True)
        highest = lax.stop_gradient(loads.wanting).max(axis=CANDIDATE_AXES)
        softness = (highest + 1) * _between(_PEAK_SOFTNESS, sharpness)
        spread = jnp.exp((loads.wanting - highest) / softness)
        soft_peak = softness * jnp.log(spread.sum(axis=CANDIDATE_AXES))
        peak = highest + soft_peak - lax.stop_gradient(soft_peak)

        riders_per_s, trains = (highest + 1) / headway_s, gap_s.shape[2]
        per_s = prices.per_peak_passenger * riders_per_s + prices.per_deviation_s / trains
        loss = (
            prices.per_peak_passenger * peak + prices.per_deviation_s * deviation_s * share
        ) / per_s
        # Near the limit on load the peak takes over from the objective, so descent slides along it.
        urgency = jax.nn.sigmoid(3 + (highest - prices.max_load) / softness)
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
        self,
        key: PRNGKeyArray,
        changes: Changes,
        exchanged: Float[Array, "directions sections trains"],
        like: Shift,
    ) -> tuple[Changes, Shift]:
        """Bring running times within bounds, then scale everything back until the rest hold.

        Bounds on a difference of two times are whole seconds, so they still hold after rounding.
        """
        limits, most_s, headway_s = (
            self.limits,
            self.prices.max_deviation_s,
            self.estimate.headway_s,
        )
        # The dwell is that of the point before, whose headways differ a little.
        exchanged = exchanged[..., None]
        dwell_s = limits.dwell_s(exchanged, 1.5 * _ROUNDING_S * exchanged / headway_s)
        least, most = (
            bound[..., 0] / (_SLOT_STEP * self._scale_s()) for bound in limits.slot_span(dwell_s)
        )
        changes = changes._replace(slot=jnp.clip(changes.slot, least, most))
        shift = self._shift_of(changes)[..., None]
        share = most_s / (limits.deviation_s(shift) + _TINY_S)

        def after_rounding(_: Array, share: Array) -> Array:
            reached_s = limits.deviation_s(whole_seconds(share * shift))
            return share * jnp.where(reached_s > most_s, most_s / (reached_s + _TINY_S) - 0.002, 1)

        kept = lax.fori_loop(
            0, 3, after_rounding, jnp.minimum(share, limits.share_that_fits(shift))
        )
        return jax.tree.map(
            lambda part: part * jnp.minimum(_OVERSHOOT * share, 1), changes
        ), kept * shift[..., 0]

    def _scale_s(self) -> Float[Array, ""]:
        """The mean headway; less under a tight limit on deviation, which jitter would use up."""
        headway_s = self.estimate.headway_s
        share = self.prices.max_deviation_s / (_USUAL_DEVIATION_SHARE * headway_s)
        return headway_s * jnp.clip(share, 1e-4, 1) ** 0.7


def _between(ends: tuple[float, float], share: Float[Array, ""]) -> Float[Array, ""]:
    return ends[0] * (ends[1] / ends[0]) ** share
