"""All-stop candidates as the solvers see them: sampled, changed, made legal and scored."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxrail.models.energy import moves
from jaxrail.models.energy.genome import Departures, SlotLimits, fleet_shortfall, legalised
from jaxrail.passengers.all_stop.loading import all_stop_cost
from jaxrail.passengers.all_stop.loading_gpu import all_stop_cost_for_gpu
from jaxrail.passengers.all_stop.tables import AllStopTables
from jaxrail.search.problem import Move, Score

STATIC = {"static": True}
MOVES = (moves.shift_run, moves.shift_run, moves.shift_period, moves.relocate)
_DESTROYS = (moves.remove_random_run, moves.remove_costly_run, moves.transplant)
_REPAIRS = (moves.refill_evenly, moves.refill_cheapest)
_REPARK_CHANCE = 0.03


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class EnergyProblem:
    """Scores candidates by Eq. 19 or by waiting, and holds the moves that change them."""

    tables: AllStopTables
    limits: SlotLimits
    estimated_cost: Float[Array, "rows slots gaps"]  # pair costs by row, to steer repairs
    shortcut: Bool[Array, ""]
    leg_rows: tuple[int, ...] = field(metadata=STATIC)
    for_gpu: bool = field(metadata=STATIC, default=False, kw_only=True)
    moves: tuple[Move, ...] = field(metadata=STATIC, default=MOVES)
    destroys: tuple[Move, ...] = field(metadata=STATIC, default=_DESTROYS)
    repairs: tuple[Move, ...] = field(metadata=STATIC, default=_REPAIRS)

    def sample(self, key: PRNGKeyArray) -> Departures:
        """Draw headways at random between the limits, scaled to fill the day (section 5.2).

        One draw in eight is even spacing, which needs the fewest trainsets.
        """
        limits, count = self.limits, self.limits.even_count[:, None]
        draws = jax.random.uniform(key, (len(count), limits.width + 1))
        spread = jnp.clip(4 * draws[0, 0] - 0.5, 0, 1) ** 2 * (limits.max_gap - limits.min_gap)
        gaps = (limits.min_gap + limits.max_gap) / 2 + spread * (draws[:, 1:] - 0.5)
        elapsed = jnp.cumsum(gaps * (jnp.arange(limits.width) < count), axis=1)
        # Where the fleet is tight, the first train leaves early so that the rest have room.
        day = jnp.maximum(limits.last_slot, count * limits.even_gap)
        slots = limits.last_slot - (1 - elapsed / elapsed[:, -1:]) * day + 1e-3
        return Departures(slots.astype(jnp.int32), limits.even_count, limits.even_parked)

    def crossover(self, key: PRNGKeyArray, base: Departures, mate: Departures) -> Departures:
        return moves.crossover(key, base, mate)

    def legalise(self, key: PRNGKeyArray, genome: Departures) -> Departures:
        side, repark = jax.random.uniform(key, (2,))
        if self.limits.fleet_binds and len(genome.trains) == 2:
            # Here, and not a move, so that every solver can change where trainsets start.
            change = (repark < _REPARK_CHANCE / 2) * 1 - (repark > 1 - _REPARK_CHANCE / 2)
            first = jnp.clip(genome.parked[0] + change, 0, self.limits.fleet)
            genome = genome._replace(parked=jnp.stack([first, self.limits.fleet - first]))
        return legalised(genome, self.limits, side < 0.5)

    def score(self, genomes: Departures) -> Score:
        return Score(
            violation=jax.vmap(fleet_shortfall, in_axes=(0, None))(genomes, self.limits),
            objective=self.passenger_cost(self.tables, genomes),
        )

    def passenger_cost(self, tables: AllStopTables, genomes: Departures) -> Float[Array, " batch"]:
        slots = jnp.stack([genomes.slots[:, row] for row in self.leg_rows], axis=1)
        if self.for_gpu:
            return all_stop_cost_for_gpu(tables, slots)
        return all_stop_cost(tables, slots, self.shortcut)

    def pair_cost(self, row: Int[Array, ""], before: Array, after: Array) -> Array:
        """The estimated cost of a train in slot `after`. A first train's `before` is negative."""
        first_train = self.estimated_cost.shape[2] - 1
        gap = jnp.where(before < 0, first_train, jnp.clip(after - before, 0, first_train - 1))
        return self.estimated_cost.at[row, jnp.maximum(after, 0), gap].get(mode="clip")

    @property
    def bit_count(self) -> Int[Array, ""]:
        """The bits in use. The rest are padding."""
        return len(self.estimated_cost) * (self.limits.last_slot + 1)

    def to_bits(self, genome: Departures) -> Bool[Array, " bits"]:
        """Section 5.4: a bit for each slot, set where a train leaves; row after row."""
        rows, slots = self.estimated_cost.shape[:2]
        first_bit = jnp.arange(rows)[:, None] * (self.limits.last_slot + 1)
        return jnp.zeros(rows * slots, bool).at[first_bit + genome.slots].set(True)

    def from_bits(
        self, bits: Bool[Array, " bits"], like: Departures
    ) -> tuple[Departures, Bool[Array, ""]]:
        limits, slot = self.limits, jnp.arange(self.estimated_cost.shape[1])
        first_bit = jnp.arange(len(like.trains))[:, None] * (limits.last_slot + 1)
        rows = bits[first_bit + slot] & (slot <= limits.last_slot)
        slots = jax.vmap(lambda row: jnp.flatnonzero(row, size=limits.width, fill_value=0))(rows)
        genome = Departures(slots, rows.sum(axis=1), like.parked)
        genome = genome._replace(slots=jnp.where(genome.running, slots, limits.last_slot))
        gap = jnp.diff(genome.slots, axis=1)
        spaced = ((gap >= limits.min_gap) & (gap <= limits.max_gap)) | ~genome.running[:, 1:]
        within_budget = limits.allows(genome.trains.sum()) & (genome.trains <= limits.most).all()
        covers_day = rows[:, limits.last_slot] & (genome.slots[:, 0] <= limits.latest_first)
        return genome, spaced.all() & within_budget & covers_day.all()
