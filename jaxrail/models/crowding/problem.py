"""The model as the solvers see it."""

from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxrail.models.crowding import relaxed
from jaxrail.models.crowding.limits import BySection, Limits, Shift, whole_seconds
from jaxrail.models.crowding.moves import DESTROYS, MOVES, REPAIRS, Guide, blend
from jaxrail.models.crowding.unit_moves import UNIT_MOVES
from jaxrail.passengers.line import load_line
from jaxrail.passengers.line_tables import LineTables
from jaxrail.search.problem import Move, Score, SmoothScore

_STATIC = {"static": True}
_CPU_CHUNK = 32


class Goal(NamedTuple):
    """The objective is the sum of these prices times their figures. Loads are in passengers."""

    per_peak_passenger: Any
    per_deviation_s: Any
    per_unserved: Any
    max_deviation_s: Any
    max_load: Any
    rated_capacity: Any


class Loads(NamedTuple):
    wanting: BySection  # on board, and left behind on its platform
    highest: Float[Array, " batch"]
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

    def loads(self, shift: Shift) -> Loads:
        loading = load_line(self.tables, self.regular_s + shift, self.capacity, self.shortcut)
        return Loads(
            (loading.load + loading.left_behind)[..., :-1, :],
            loading.load.max(axis=(1, 2, 3)),
            (loading.boardings + loading.alightings)[..., 1:, :],
            loading.left_behind[..., -1].sum(axis=(1, 2)),
        )

    def score(self, genomes: Shift) -> Score:
        chunks = len(genomes) // _CPU_CHUNK
        if chunks < 2 or jax.default_backend() != "cpu":
            return self._score(genomes)
        # The last chunk is filled up with copies.
        order = jnp.arange(-(-len(genomes) // _CPU_CHUNK) * _CPU_CHUNK).reshape(-1, _CPU_CHUNK)
        scores = lax.map(lambda rows: self._score(genomes.at[rows].get(mode="clip")), order)
        return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:])[: len(genomes)], scores)

    def _score(self, genomes: Shift) -> Score:
        goal, limits, shift = self.goal, self.limits, whole_seconds(genomes)
        loads, deviation_s = self.loads(shift), limits.deviation_s(shift)
        excesses = [
            *limits.excesses(shift, limits.dwell_s(loads.exchanged)),
            loads.highest - goal.max_load,
            (deviation_s - self.most_deviation_s) * limits.gap.least.size,
        ]
        violation = reduce(
            jnp.add, (jnp.maximum(by, 0).sum(axis=range(1, by.ndim)) for by in excesses)
        )
        peak, stranding = loads.wanting.max(axis=(1, 2, 3)), goal.per_unserved * loads.unserved
        objective = goal.per_peak_passenger * peak + goal.per_deviation_s * deviation_s + stranding
        if self.front_deviation_s is None:
            return Score(violation, objective)
        # A plan beyond max_deviation_s may be on the front, but is never the run's best.
        objective = jnp.where(
            deviation_s > goal.max_deviation_s, jnp.finfo(peak.dtype).max, objective
        )
        criteria = jnp.stack([deviation_s, peak / goal.rated_capacity + stranding], axis=1)
        return Score(violation, objective, criteria)

    def relax(self, key: PRNGKeyArray, genome: Shift) -> relaxed.Changes:
        return relaxed.relax(self, key, genome)

    def smooth_score(self, params: relaxed.Changes, like: Shift, sharpness: Array) -> SmoothScore:
        return relaxed.smooth_score(self, params, sharpness)

    def settle(self, key: PRNGKeyArray, params: relaxed.Changes, found: Any, like: Shift) -> tuple:
        return relaxed.settle(self, params, found)
