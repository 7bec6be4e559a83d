"""One case on several devices and processes, and with a very large population.

python -m experiments.benchmarks.scale_trial --case PATH [--only devices memory]
"""

import argparse
import json
import os
import resource
import socket
import subprocess
import sys

import numpy as np

import jaxrail
from experiments.markdown import print_table, run_studies, span
from jaxrail.run.job import Job

CANDIDATES, SEEDS = 256, 3
GA = {"name": "ga", "steps": 500, "population": 128, "patience": None, "parent_share": 0.06}


def devices(arguments: argparse.Namespace) -> None:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        cluster = {"coordinator": f"127.0.0.1:{probe.getsockname()[1]}", "processes": 2}
    job = {"case": arguments.case, "solver": GA}
    found = {f"1 x {count}": _apart("search_and_score", count, job) for count in (1, 2, 4)}
    both = ({**job, "cluster": cluster | {"process": number}} for number in range(2))
    found["2 x 1"] = _apart("search_and_score", 1, *both)
    scores = np.array(found["1 x 1"][0]["scores"])
    least = min(min(one[0]["objectives"]) for one in found.values())
    print_table(
        f"{CANDIDATES} candidates' scores against one device's, and {GA} with {SEEDS} seeds",
        ["Processes x devices", "Largest difference", "Above the best of all", "Objectives"],
        (
            [
                name,
                f"{max(np.abs(one['scores'] / scores - 1).max() for one in reports):.1e}",
                span(np.array(reports[0]["objectives"]) / least - 1, ".3%"),
                ", ".join(f"{value:,.0f}" for value in reports[0]["objectives"]),
            ]
            for name, reports in found.items()
        ),
    )


def memory(arguments: argparse.Namespace) -> None:
    solver = {"name": "ga", "steps": 3, "population": arguments.population}
    job = {"case": arguments.case, "solver": solver, "out": arguments.out}
    (peak_gb,) = _apart("peak_gb", 2, job)
    print(f"\nA population of {arguments.population:,}, with its checkpoint: {peak_gb:.2f} GB")


def search_and_score(job: dict) -> dict:
    objectives = [jaxrail.solve(**job, seed=seed).objective for seed in range(SEEDS)]

    import jax
    from jax.sharding import PartitionSpec

    from jaxrail.runtime.devices import ISLANDS, island_mesh
    from jaxrail.search.problem import for_each

    problem, key = jax.device_put(Job.read(**job).inputs.model().problem()), jax.random.key(0)
    score = jax.shard_map(
        lambda problem, genomes: problem.score(genomes).objective,
        mesh=island_mesh(CANDIDATES, CANDIDATES),
        in_specs=(PartitionSpec(), PartitionSpec(ISLANDS)),
        out_specs=PartitionSpec(ISLANDS),
        check_vma=False,
    )
    sample = jax.jit(lambda: for_each(problem.legalise, key, jax.vmap(problem.sample)(keys)))
    keys = jax.random.split(key, CANDIDATES)
    return {"objectives": objectives, "scores": jax.jit(score)(problem, sample()).tolist()}


def peak_gb(job: dict) -> float:
    jaxrail.solve(**job)
    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit_bytes / 1e9


def _apart(function: str, cpu_devices: int, *jobs: dict) -> list:
    """Each job in a process of its own, since JAX fixes its devices as it starts."""
    code = "import json, sys; from experiments import scale_trial as trial; "
    code += f"print(json.dumps(trial.{function}(json.loads(sys.argv[1]))))"
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(cpu_devices), "JAX_PLATFORMS": "cpu"}
    children = [
        subprocess.Popen(
            [sys.executable, "-c", code, json.dumps(job)], env=environment, stdout=subprocess.PIPE
        )
        for job in jobs
    ]
    return [json.loads(child.communicate()[0]) for child in children]


if __name__ == "__main__":
    run_studies(__doc__, [devices, memory], case="yizhuang", population=65_536, out="runs/scale")
