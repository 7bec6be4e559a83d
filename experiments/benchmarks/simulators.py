"""The other models' simulators beside their numba versions, which must give the same numbers."""

import argparse
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from experiments.benchmarks.sharding import job_of
from experiments.benchmarks.timing import in_turns, with_quartiles
from experiments.cases.crowding_instances import crowding_model, random_shift
from experiments.markdown import print_table
from experiments.papers.routing_plans import routing_model
from experiments.peers import numba_crowding, numba_routing
from jaxrail.models.crowding.problem import CPU_CHUNK, CrowdingProblem
from jaxrail.models.routing.genome import trips_of
from jaxrail.models.routing.problem import leg_patterns
from jaxrail.passengers.line.loading import load_line
from jaxrail.search.problem import joined, take

Jobs = tuple[Callable, Callable]  # jaxrail's and numba's
_HEADER = ["Scenario", "jaxrail /s", "numba /s", "Ratio (quartiles)"]


def crowding_jobs(problem: CrowdingProblem, shifts: np.ndarray) -> Jobs:
    def figures(problem: CrowdingProblem, chunks: jax.Array) -> jax.Array:
        def one(time_s: jax.Array) -> jax.Array:
            on, off, load, left = load_line(problem.tables, time_s, problem.capacity)
            axes = (0, 1, 2)
            return jnp.stack([(load + left).max(axes), load.sum(axes), (on + off).sum(axes)], 1)

        return jax.lax.map(one, chunks).reshape(-1, 3)

    time_s = np.asarray(problem.regular_s) + shifts
    chunk = CPU_CHUNK if jax.default_backend() == "cpu" else len(shifts) // jax.local_device_count()
    chunks = np.moveaxis(time_s.reshape(-1, chunk, *time_s.shape[1:]), 1, -1)
    theirs = numba_crowding.loader(problem.tables, float(problem.capacity))
    jobs = job_of(figures, problem, chunks), lambda: theirs(time_s)
    np.testing.assert_allclose(jobs[0](), jobs[1](), rtol=1e-4)
    return jobs


def crowding(arguments: argparse.Namespace) -> None:
    def row(label: str, keys: dict) -> list[str]:
        model = crowding_model("metro25", keys)
        shifts = np.stack([random_shift(model, seed, 15) for seed in range(arguments.candidates)])
        return _row(label, crowding_jobs(model.problem(), shifts), arguments)

    scenarios = [("`metro25`", {}), ("`metro25`, 1,000 places a train", {"capacity": 1000})]
    print_table("crowding: loadings a second", _HEADER, (row(*one) for one in scenarios))


def routing_jobs(model, count: int) -> Jobs:
    problem, plans = model.problem(), joined(*model.listing().batches)
    plans = take(plans, np.random.default_rng(0).choice(len(plans.routing), count))
    trips = jax.jit(jax.vmap(trips_of, (None, 0, None)), static_argnums=2)
    trips = jax.device_get(trips(problem.tables, plans, problem.trip_rows))

    def figures(problem, trips) -> jax.Array:
        served = problem.load(trips).served
        return jnp.stack([served.tallies[0], served.people], axis=1)

    from_cpu = leg_patterns(model.space, shortcut=True)
    theirs = numba_routing.loader(problem.passengers, from_cpu)
    jobs = job_of(figures, problem, trips), lambda: theirs(*trips)
    np.testing.assert_allclose(jobs[0](), jobs[1](), rtol=1e-4)
    return jobs


def routing(arguments: argparse.Namespace) -> None:
    def row(label: str, keys: dict) -> list[str]:
        jobs = routing_jobs(routing_model("guangzhou3", keys), arguments.candidates)
        return _row(label, jobs, arguments)

    scenarios = [("`guangzhou3`", {}), ("`guangzhou3`, 400 places a train", {"capacity": 400})]
    print_table("routing: loadings a second", _HEADER, (row(*one) for one in scenarios))


def _row(label: str, jobs: Jobs, arguments: argparse.Namespace) -> list[str]:
    seconds = in_turns(jobs, arguments.repeats)
    rates = arguments.candidates / np.median(seconds, axis=0)
    return [label, *(f"{n:,.0f}" for n in rates), with_quartiles(seconds[:, 1] / seconds[:, 0])]
