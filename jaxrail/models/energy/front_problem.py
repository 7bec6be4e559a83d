"""The model as a solver of fronts sees it: every number of trips is wanted, not only the most."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxrail.models.energy import moves
from jaxrail.models.energy.genome import Departures
from jaxrail.models.energy.problem import EnergyProblem
from jaxrail.passengers.all_stop.tables import AllStopTables
from jaxrail.search.problem import Move, Score, take

CONTENDERS = 4
_MOVES = (moves.shift_run, moves.shift_run, moves.shift_period, moves.relocate, moves.resize)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class FrontProblem(EnergyProblem):
    train_cost: Float[Array, " rows"]  # to the operator, of one train in each row
    waiting_tables: AllStopTables | None  # None where the objective is the waiting
    moves: tuple[Move, ...] = field(metadata={"static": True}, default=_MOVES)

    def sample(self, key: PRNGKeyArray) -> Departures:
        """Any number of trains. Either extreme is drawn one time in ten."""
        count_key, key = jax.random.split(key)
        limits = self.limits
        share = jnp.clip(1.25 * jax.random.uniform(count_key) - 0.125, 0, 1)
        added = jnp.round(share * (limits.even_count - limits.fewest)).astype(jnp.int32)
        fewer = replace(self, limits=replace(limits, even_count=limits.fewest + added))
        return EnergyProblem.sample(fewer, key)

    def crossover(self, key: PRNGKeyArray, base: Departures, mate: Departures) -> Departures:
        return moves.splice(self.limits, key, base, mate)

    def score(self, genomes: Departures) -> Score:
        """Energy is priced only for the few that wait least; the others' objective ranks last.

        It serves only to pick the best, and is ten times slower than waiting where trains overflow.
        """
        if self.waiting_tables is None:
            score = super().score(genomes)
            wait_min = score.objective
        else:
            score = EnergyProblem.score(replace(self, tables=self.waiting_tables), genomes)
            wait_min, contenders = score.objective, score.order()[:CONTENDERS]
            energy_kj = self.passenger_cost(self.tables, take(genomes, contenders))
            unpriced = jnp.full_like(wait_min, jnp.finfo(wait_min.dtype).max)
            score = score._replace(objective=unpriced.at[contenders].set(energy_kj))
        # In this form, directions of one length cost exactly the same however trains are split.
        usual = self.train_cost[0]
        cost = genomes.trains.sum(axis=1) * usual + genomes.trains @ (self.train_cost - usual)
        return score._replace(criteria=jnp.stack([cost, wait_min], axis=1))
