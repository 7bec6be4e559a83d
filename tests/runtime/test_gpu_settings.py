"""What changes where a GPU is the default device, as far as a CPU can show it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail
from jaxrail.configuration import solver_settings
from jaxrail.models import MODELS, solver_choice
from jaxrail.models.energy.model import EnergyModel
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.runtime import devices
from jaxrail.runtime.cache.programs import Program
from jaxrail.runtime.repeatable import gpu_options
from jaxrail.search import population
from tests.support.runs import small_case

INDEX = np.array([0, 0, 1])


@pytest.mark.parametrize(
    ("function", "is_ordered"),
    [
        (lambda x: x.at[INDEX].add(x), True),
        (lambda x: jax.lax.fori_loop(0, 2, lambda _, x: x.at[INDEX].add(x), x), True),
        (lambda x: jax.lax.cond(x[0] > 0, lambda: x.at[INDEX].add(x), lambda: x), True),
        (jax.grad(lambda x: (x[INDEX] ** 2).sum()), True),
        (lambda x: x.astype(int).at[INDEX].add(1), False),
        (lambda x: x.at[INDEX].max(x), False),
        (lambda x: x.at[1].add(2.0), False),
    ],
)
def test_only_a_scatter_that_adds_floats_in_any_order_is_made_to_repeat(function, is_ordered):
    options = gpu_options(jax.make_jaxpr(function)(jnp.ones(3)))
    assert options.pop("xla_gpu_exclude_nondeterministic_ops", False) == is_ordered
    assert options == {"xla_gpu_autotune_level": 0}


def test_a_programs_products_are_in_full_precision():
    program = Program(lambda mesh: jnp.matmul, devices.island_mesh(1, 1))
    assert "HIGHEST" in program.lowered(*np.ones((2, 4, 4), np.float32))[0].as_text()


@pytest.mark.parametrize("model", MODELS)
def test_default_populations_fill_a_card_and_a_given_one_stands(model, monkeypatch):
    def size(name, **keys):
        return SolverChoice(solver_settings({"name": name} | keys, model)).effort.population

    names = ("auto", "ga", "sa", "alns", "vns", "nsga2", "gradient")
    assert max(map(size, names)) <= max(256, 64 * jax.device_count())
    monkeypatch.setattr(solver_choice, "on_cpu", lambda: False)
    each = 128 if model == "network" else 1024  # whose plans are far larger
    assert set(map(size, names[:-1])) == {each * jax.device_count()}
    assert size("gradient") == 1024 * jax.device_count()
    assert size("auto", population=32) == 32


@pytest.mark.slow
def test_scoring_runs_on_the_host_while_the_search_keeps_its_device(tmp_path, monkeypatch):
    """The first CPU device stands for the GPU, and the last for the host."""
    if jax.local_device_count() < 2:
        pytest.skip("it needs two devices")
    scored_on, searched_on = set(), set()
    assess, state = EnergyModel.assess, population.Population.advance

    def noted_assess(self, timetable):
        scored_on.update(jnp.zeros(1).devices())
        return assess(self, timetable)

    def noted_advance(self, *steps):
        found = state(self, *steps)
        searched_on.update(self._groups[0].best.score.objective.devices())
        return found

    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    monkeypatch.setattr(EnergyModel, "assess", noted_assess)
    monkeypatch.setattr(population.Population, "advance", noted_advance)
    result = jaxrail.solve(small_case(tmp_path), solver={"name": "sa", "steps": 2, "population": 8})
    first, *_, last = jax.local_devices()
    assert (result.feasible, searched_on, scored_on) == (True, {first}, {last})
