"""Each model's scoring in its form for a CPU beside its form for a GPU, on the same device."""

import argparse
from collections.abc import Callable

import jax
import numpy as np

from experiments.benchmarks.timing import in_turns, with_quartiles
from experiments.cases.crowding_instances import random_shift
from experiments.markdown import print_table
from jaxrail.models import MODELS
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.models.stages import Search
from jaxrail.run.job import Job
from jaxrail.search.problem import for_each, joined, scored_by, take

_ROUTING_DRAWS = 8  # for each candidate, as the CPU's form skips those that break a rule


def scoring(case: object, options: dict, batch: int) -> Callable[[], object]:
    """A job that scores so many of a search's random first candidates."""
    job = Job.read(case=case, model=options, solver="ga")
    model = job.inputs.model()
    stage = model.stages(SolverChoice(job.solver))[-1]
    assert isinstance(stage, Search)
    problem, score = jax.device_put(stage.space.problem()), jax.jit(scored_by)
    if options["name"] == "crowding":  # its searches all begin at one timetable
        genomes = np.stack([random_shift(model, seed, 15) for seed in range(batch)])
    else:
        key = jax.random.key(0)
        draw = jax.jit(lambda own, keys: for_each(own.legalise, key, jax.vmap(own.sample)(keys)))
        rounds = jax.random.split(
            key, (_ROUTING_DRAWS if options["name"] == "routing" else 1, batch)
        )
        drawn = joined(*(score(problem, draw(problem, keys)) for keys in rounds))
        genomes = take(drawn.genome, np.argsort(drawn.score.violation, kind="stable")[:batch])
    genomes = jax.device_put(genomes)
    jax.block_until_ready(score(problem, genomes))
    return lambda: jax.block_until_ready(score(problem, genomes))


def forms(arguments: argparse.Namespace) -> None:
    waiting = {"name": "energy", "objective": "waiting"}
    rows = [
        ("`crowding`", None, {"name": "crowding"}, 64),
        ("`lineplan`", None, {"name": "lineplan"}, 64),
        ("`routing`", None, {"name": "routing"}, 16),
        ("`energy`", None, {"name": "energy"}, 64),
        ("`energy`, the case's waiting", arguments.case, waiting, 64),
        ("The same with short turns", arguments.case, waiting | {"short_turns": True}, 4),
        ("`booking`", None, {"name": "booking"}, 16),
    ]

    def row(label: str, case: object, options: dict, batch: int) -> list[object]:
        jobs = [scoring(case, options | {"loading": form}, batch) for form in ("cpu", "gpu")]
        seconds = in_turns(jobs, arguments.repeats)
        rates = (f"{rate:,.1f}" for rate in batch / np.median(seconds, axis=0))
        return [label, batch, *rates, with_quartiles(seconds[:, 1] / seconds[:, 0])]

    print_table(
        "forms: candidates scored a second",
        ["Model", "Batch", "CPU's form /s", "GPU's form /s", "Ratio (quartiles)"],
        (row(*one) for one in rows if one[2]["name"] in (arguments.models or MODELS)),
    )
