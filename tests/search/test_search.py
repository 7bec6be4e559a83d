"""The driver and the solvers, on a toy problem that no model is needed for."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrail.runtime.devices import island_mesh
from jaxrail.search import loop
from jaxrail.search.loop import Effort
from jaxrail.search.population import search
from tests.support.toy_problems import (
    TARGET,
    TRACES,
    Digits,
    solver_named,
    stopped_after,
    trail,
)

SOLVERS = ["ga", "sa", "alns", "vns", "paper"]


@pytest.mark.parametrize("name", SOLVERS)
def test_solver_finds_the_optimum_feasible_first_and_never_a_nan(name):
    for poison in (np.nan, -np.inf):
        outcome = search(Digits(TARGET, 5, poison), solver_named(name), Effort(32, 1500), seed=0)
        assert outcome.genome.tolist() == [5, *TARGET[1:]]
        assert trail(outcome)[-1] == (1500, 0, 3)
        assert [row[1:] for row in trail(outcome)] == sorted(
            (r[1:] for r in trail(outcome)), reverse=True
        )


@pytest.mark.parametrize("name", SOLVERS)
def test_a_seed_repeats_exactly_however_the_steps_are_batched(name, monkeypatch):
    def run(seed):
        outcome = search(Digits(TARGET), solver_named(name), Effort(32, 60), seed)
        return trail(outcome), outcome.genome.tolist()

    first = run(1)
    monkeypatch.setattr(loop, "_CALL_S", 0)
    assert run(1) == first
    assert any(run(seed) != first for seed in (2, 3, 4))


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("calls", [1, 9, 26])
def test_a_search_resumed_at_any_step_ends_in_the_same_state(name, calls, monkeypatch):
    def run(monitor):
        return search(Digits(TARGET), solver_named(name), Effort(32, 60), 1, monitor=monitor)

    whole, unbroken = stopped_after(np.inf, run)
    monkeypatch.setattr(loop, "_CALL_S", 0)
    saved, broken = stopped_after(calls, run)
    assert (broken.stopped_by, broken.history[-1].step) == ("interrupted", calls - 1)
    ended, resumed = stopped_after(np.inf, lambda monitor: run(replace(monitor, saved=saved)))
    assert trail(resumed) == trail(unbroken)
    for key in whole.keys() - {"history", "last_gain"}:
        np.testing.assert_array_equal(ended[key], whole[key], key)


def test_changing_numbers_compiles_nothing():
    search(Digits(TARGET), solver_named("sa"), Effort(32, 5), seed=0)
    traces = len(TRACES)
    other = replace(solver_named("sa"), start_temperature=0.5, cycle_steps=7)
    search(Digits(TARGET[::-1].copy(), floor=2), other, Effort(32, 40), seed=9)
    assert len(TRACES) == traces


def test_selecting_parents_finds_the_optimum_sooner():
    def steps_to_optimum(share, seed):
        solver = solver_named("ga", parent_share=share)
        history = search(Digits(TARGET), solver, Effort(32, 400), seed).history
        return next(row.step for row in history if row.objective == 1)

    selective, even = (sum(steps_to_optimum(s, seed) for seed in range(8)) for s in (0.1, 1))
    assert selective < even


def test_each_way_of_stopping():
    def run(effort):
        return search(Digits(TARGET), solver_named("ga"), effort, seed=0)

    done = run(Effort(32, 30))
    assert (done.stopped_by, done.history[-1].evaluations) == ("steps", 31 * 32)
    stale = run(Effort(32, 10**6, patience=100))
    reached = next(row.step for row in stale.history if row.objective == 1)
    assert (stale.stopped_by, stale.history[-1].step) == ("stagnation", reached + 100)
    assert run(Effort(32, 10**9, time_limit_s=0.05)).stopped_by == "time_limit"


def test_a_start_is_in_the_first_population():
    outcome = search(Digits(TARGET), solver_named("ga"), Effort(32, 0), 0, starts=[TARGET])
    assert outcome.genome.tolist() == TARGET.tolist()


def test_islands_share_the_population_evenly():
    devices = jax.local_device_count()
    assert island_mesh(8 * devices, 99).size == devices
    assert island_mesh(101, 99).size == 1


def test_the_papers_roulette_and_crossover():
    solver = solver_named("paper", crossover_rate=1)
    ranks = np.bincount(solver.roulette(jax.random.key(0), 40_000))
    assert ranks[:4] / 40_000 == pytest.approx(0.1 * 0.9 ** np.arange(4), rel=0.06)
    parents = jnp.array([[False] * 50, [True] * 50])
    one, other = np.array(solver.crossed(jax.random.key(1), parents))
    assert (one == ~other).all()
    assert np.count_nonzero(np.diff(one)) == 1
