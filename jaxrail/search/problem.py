"""What a model offers the solvers, and how candidates are ranked."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

# Any pytree of fixed-shape arrays. A batch has one more axis in front of each.
Genome = Any
Move = Callable[[Any, PRNGKeyArray, Genome], Genome]


class Score(NamedTuple):
    """How good a candidate is.

    Less violation always wins; the objective decides between equals. All are minimised.

    `criteria` are the two sides of a trade-off. Only a solver that finds a front looks at them.
    """

    violation: Float[Array, "*batch"]
    objective: Float[Array, "*batch"]
    criteria: Float[Array, "*batch 2"] | None = None

    def beats(self, other: "Score") -> Bool[Array, "*batch"]:
        tied = self.violation == other.violation
        return jnp.where(tied, self.objective < other.objective, self.violation < other.violation)

    def order(self) -> Int[Array, " batch"]:
        """Indices from best to worst."""
        return jnp.lexsort((self.objective, self.violation))

    def best_index(self) -> Int[Array, ""]:
        least = self.violation == self.violation.min()
        return jnp.argmin(jnp.where(least, self.objective, jnp.inf))

    def sanitised(self) -> "Score":
        """Anything that is not finite ranks last."""
        finite = jnp.isfinite(self.violation) & jnp.isfinite(self.objective)
        if self.criteria is not None:
            finite &= jnp.isfinite(self.criteria).all(axis=-1)
        return jax.tree.map(lambda part: choose(finite, part, jnp.float32(jnp.inf)), self)


class Scored(NamedTuple):
    """A candidate with its score, or a batch of them."""

    genome: Genome
    score: Score


class Problem(Protocol):
    """What the solvers need of a model: how to sample, vary and score candidates.

    A pytree whose leaves are the data. Only its shapes and its sets of moves are compiled in.

    Every function but `score` is of one candidate, and takes the problem first. A destroy returns
    whatever the repairs take.
    """

    @property
    def moves(self) -> tuple[Move, ...]: ...

    @property
    def destroys(self) -> tuple[Move, ...]: ...

    @property
    def repairs(self) -> tuple[Move, ...]: ...

    def sample(self, key: PRNGKeyArray) -> Genome:
        """An unoptimised candidate."""

    def crossover(self, key: PRNGKeyArray, base: Genome, mate: Genome) -> Genome: ...

    def legalise(self, key: PRNGKeyArray, genome: Genome) -> Genome:
        """Restore the rules that are kept by construction. Follows every variation."""

    def score(self, genomes: Genome) -> Score: ...


class SmoothScore(NamedTuple):
    """A differentiable loss, and by how much each bound is overstepped.

    Scaled so that a unit of excess is worth about a unit of loss. `found` goes to `settle`.
    """

    loss: Float[Array, " batch"]
    excesses: list[Float[Array, "batch ..."]]  # positive where a bound is overstepped
    found: Any


class Differentiable(Problem, Protocol):
    """A problem with continuous points. `like` is a genome that keeps what is not continuous."""

    def relax(self, key: PRNGKeyArray, genome: Genome) -> Any:
        """A point near one candidate, scaled so that 1 is a fair first step."""

    def smooth_score(self, point: Any, like: Genome, sharpness: Float[Array, ""]) -> SmoothScore:
        """Of a batch. The loss has the objective's slopes, more nearly as sharpness nears 1."""

    def settle(self, key: PRNGKeyArray, point: Any, found: Any, like: Genome) -> tuple[Any, Genome]:
        """One point brought within bounds, and the candidate that it rounds to."""


def scored_by(problem: Problem, genomes: Genome) -> Scored:
    """Score a batch. A problem with `annotated` also notes in each genome what its moves need."""
    annotated = getattr(problem, "annotated", None)
    return annotated(genomes) if annotated else Scored(genomes, problem.score(genomes))


def take(batch: Any, index: ArrayLike | slice) -> Any:
    """The candidates of a batch at `index`."""
    return jax.tree.map(lambda leaf: leaf[index], batch)


def joined(*batches: Any) -> Any:
    """One batch of them all, in NumPy."""
    return jax.tree.map(lambda *parts: np.concatenate(parts), *batches)


def pick(draw: Float[Array, "..."], count: Array | int) -> Int[Array, "..."]:
    """A uniform draw as a whole number below `count`."""
    return (draw * count).astype(jnp.int32)


def any_of(mask: Bool[Array, " places"], draw: Float[Array, ""]) -> Bool[Array, " places"]:
    """One of the places that `mask` marks, if there is any."""
    return mask & (jnp.cumsum(mask) - 1 == pick(draw, mask.sum()))


def choose(condition: Bool[Array, "*batch"], chosen: Any, otherwise: Any) -> Any:
    """`where` over whole candidates. Either side may be a single candidate."""

    def leaf(one: Array, other: Array) -> Array:
        extra = max(one.ndim, other.ndim) - condition.ndim
        return jnp.where(condition.reshape(condition.shape + (1,) * extra), one, other)

    return jax.tree.map(leaf, chosen, otherwise)


def batch_size(batch: Any) -> int:
    """The number of candidates in a batch."""
    return len(jax.tree.leaves(batch)[0])


def for_each(function: Callable[..., Any], key: PRNGKeyArray, *batches: Any) -> Any:
    """`function(key, *candidates)` across a batch, each with a key of its own."""
    return jax.vmap(function)(jax.random.split(key, batch_size(batches)), *batches)


def apply_move(
    problem: Problem, moves: tuple[Move, ...], which: Array, key: PRNGKeyArray, batch: Any
) -> Any:
    """Apply move number `which` to a whole batch. A choice per candidate would compute all."""
    keys = jax.random.split(key, batch_size(batch))
    # A move listed twice is drawn twice as often, but compiled once.
    distinct = list(dict.fromkeys(moves))
    branches = [jax.vmap(move, in_axes=(None, 0, 0)) for move in distinct]
    branch = jnp.array([distinct.index(move) for move in moves])[which]
    return lax.switch(branch, branches, problem, keys, batch)


def random_move(problem: Problem, key: PRNGKeyArray, genomes: Genome) -> Genome:
    """Apply one of the problem's moves, drawn at random, to the whole batch."""
    kind_key, move_key = jax.random.split(key)
    which = (jax.random.uniform(kind_key) * len(problem.moves)).astype(jnp.int32)
    return apply_move(problem, problem.moves, which, move_key, genomes)
