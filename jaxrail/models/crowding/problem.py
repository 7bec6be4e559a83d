"""The model as the solvers see it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxrail.models.crowding import relaxed
from jaxrail.models.crowding.goal import Goal
from jaxrail.models.crowding.guide import Guide
from jaxrail.models.crowding.limits import BySection, Limits, Shift, Shifts, whole_seconds
from jaxrail.models.crowding.moves import DESTROYS, MOVES, REPAIRS, blend
from jaxrail.models.crowding.unit_moves import UNIT_MOVES
from jaxrail.passengers.line.loading import load_line
from jaxrail.passengers.line.tables import LineTables
from jaxrail.passengers.lookup import computed_once
from jaxrail.runtime.devices import on_cpu
from jaxrail.search.problem import Move, Score, SmoothScore

_STATIC = {"static": True}
_CPU_CHUNK = 32
_TIE_PASSENGERS = 1.0


class Loads(NamedTuple):
    wanting: BySection  # on board, and left behind on its platform
    exchanged: BySection  # at the section's end
    unserved: Float[Array, " batch"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CrowdingProblem:
    tables: LineTables
    regular_s: Float[Array, "directions stations trains"]  # the lead-in's is long before anyone
    capacity: Float[Array, ""]
    limits: Limits
    goal: Goal
    guide: Guide
    shortcut: Bool[Array, ""]
    front_deviation_s: Float[Array, ""] | None = None  # how far a front reaches, if one is wanted
    moves: tuple[Move, ...] = field(metadata=_STATIC, default=MOVES)
    destroys: tuple[Move, ...] = field(metadata=_STATIC, default=DESTROYS)
    repairs: tuple[Move, ...] = field(metadata=_STATIC, default=REPAIRS)
    unit_moves: tuple[Move, ...] = field(metadata=_STATIC, default=UNIT_MOVES)

    @property
    def most_deviation_s(self) -> Float[Array, ""]:
        front_s = self.front_deviation_s
        return self.goal.max_deviation_s if front_s is None else front_s

    def sample(self, key: PRNGKeyArray) -> Shift:
        """Section 3.1: every search begins at the regular timetable."""
        return jnp.zeros_like(self.regular_s)

    def crossover(self, key: PRNGKeyArray, base: Shift, mate: Shift) -> Shift:
        return blend(self, key, base, mate)

    def legalise(self, key: PRNGKeyArray, genome: Shift) -> Shift:
        return self.pinned(genome)

    def pinned(self, shift: Shift) -> Shift:
        """The lead-in and the last train keep their regular times, which fixes the mean headway."""
        train = jnp.arange(shift.shape[-1])
        return jnp.where((train > 0) & (train < train[-1]), shift, 0)

    def loads(self, shifts: Shifts) -> Loads:
        time_s = self.regular_s[..., None] + shifts
        loading = load_line(self.tables, time_s, self.capacity, self.shortcut)
        return Loads(
            (loading.load + loading.left_behind)[:, :-1],
            (loading.boardings + loading.alightings)[:, 1:],
            loading.left_behind[:, :, -1].sum(axis=(0, 1)),
        )

    def score(self, genomes: Float[Array, "batch directions stations trains"]) -> Score:
        size = len(genomes)
        chunk = min(_CPU_CHUNK, size) if on_cpu() else size
        filled = jnp.pad(genomes, ((0, -size % chunk), (0, 0), (0, 0), (0, 0)))
        chunks = jnp.moveaxis(whole_seconds(filled).reshape(-1, chunk, *genomes.shape[1:]), 1, -1)
        scores = lax.map(self._score, computed_once(chunks))
        return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[:size], scores)

    def _score(self, shifts: Shifts) -> Score:
        goal, limits = self.goal, self.limits
        loads, deviation_s = self.loads(shifts), limits.deviation_s(shifts)
        by_train = loads.wanting.max(axis=1)
        peak = by_train.max(axis=(0, 1))
        violation = limits.excess(shifts, limits.dwell_s(loads.exchanged)).total_s()
        violation += jnp.maximum(peak - goal.max_load, 0)
        violation += jnp.maximum(deviation_s - self.most_deviation_s, 0) * limits.gap.least.size
        # Of equal peaks, that which fewer trains come near is the easier to lower.
        peak += _TIE_PASSENGERS * ((by_train / (peak + 1)) ** 32).mean(axis=(0, 1))
        stranding = goal.per_unserved * loads.unserved
        objective = goal.per_peak_passenger * peak + goal.per_deviation_s * deviation_s + stranding
        if self.front_deviation_s is None:
            return Score(violation, objective)
        # A plan beyond max_deviation_s may be on the front, but is never the run's best.
        last = jnp.finfo(peak.dtype).max
        objective = jnp.where(deviation_s > goal.max_deviation_s, last, objective)
        criteria = jnp.stack([deviation_s, peak / goal.rated_capacity + stranding], axis=1)
        return Score(violation, objective, criteria)

    def relax(self, key: PRNGKeyArray, genome: Shift) -> relaxed.Changes:
        return relaxed.relax(self, key, genome)

    def smooth_score(self, params: relaxed.Changes, like: Shift, sharpness: Array) -> SmoothScore:
        return relaxed.smooth_score(self, params, sharpness)

    def settle(self, key: PRNGKeyArray, params: relaxed.Changes, found: Any, like: Shift) -> tuple:
        return relaxed.settle(self, params, found)
