"""The lineplan model against proven optima, the paper's algorithm and a numba allocation.

The demand of yinchuan_xian is RECONSTRUCTED, and the small cases are invented.
"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

import jaxrail
from experiments.benchmarks.timing import timed
from experiments.cases.lineplan_instances import lineplan_model, write_instance
from experiments.markdown import print_table, run_studies
from experiments.papers.lineplan import solved
from jaxrail.case.timetable_csv import read_timetable
from jaxrail.models.lineplan import exact
from jaxrail.models.lineplan.corridor import nearest_trains
from jaxrail.models.lineplan.problem import times_and_costs
from jaxrail.runtime.devices import ISLANDS, island_mesh
from jaxrail.search.problem import for_each, random_move

PLANS, REPEATS = 16384, 25


def written(folder: Path, model):
    return read_timetable(folder / "timetable.csv", model.case.network, model.case.spelling)


def optima(arguments: argparse.Namespace) -> None:
    """Every gap is a share of the changeable cost at the optimum with a free allocation."""

    def row(seed: int, scratch: Path) -> list[str]:
        case = write_instance(scratch / "case", seed)
        model, proof = lineplan_model(case), jaxrail.solve(case, model="lineplan", solver="exact")
        corridor, auto = model.corridor, jaxrail.solve(case, model="lineplan", out=scratch / "run")
        free = exact.optimum(
            corridor, lambda trains: exact.free_allocation_cost(corridor, trains), None
        )
        if not (auto.feasible and proof.stopped_by == "optimal" and free.is_proven):
            raise SystemExit(f"seed {seed} was not solved")
        reseated = exact.free_allocation_cost(
            corridor, nearest_trains(written(auto.folder, model), corridor)
        )
        changeable = free.bound - corridor.fixed_cost
        gaps = (
            auto.objective - proof.objective,
            auto.objective - free.bound,
            proof.objective - free.bound,
            auto.objective - reseated,
        )
        return [
            str(seed),
            f"{changeable:,.0f}",
            *(f"{gap / changeable:z.2%}" for gap in gaps),
            f"{proof.search_s:.1f}",
        ]

    header = [
        "Case",
        "Changeable cost",
        "`auto` above the optimum",
        "Above free seating",
        "Of that, the greedy rule's",
        "Saved by reseating `auto`'s plan",
        "Proof, s",
    ]
    with tempfile.TemporaryDirectory() as scratch:
        print_table("Small cases", header, (row(seed, Path(scratch)) for seed in range(8)))


def full_case(arguments: argparse.Namespace) -> None:
    def rows():
        for seed in range(arguments.seeds):
            auto, paper = solved("auto", seed), solved("paper", seed)
            costs = (f"{one.metrics['changeable_cost']:,.0f}" for one in (auto, paper))
            yield [
                seed,
                *costs,
                auto.metrics["trips"],
                auto.metrics["long_trains"],
                f"{auto.search_s:.1f}",
            ]

    print_table(
        "yinchuan_xian", ["Seed", "`auto`", "`paper`", "Trains", "Long", "Search, s"], rows()
    )


def speed(arguments: argparse.Namespace) -> None:
    """Ours also works out each plan's times, cost and rules, which numba is given or spared."""
    from experiments.peers.numba_lineplan import score_plans

    with tempfile.TemporaryDirectory() as scratch:
        model = lineplan_model("yinchuan_xian")
        jaxrail.solve(model="lineplan", solver={"steps": 3000}, out=scratch)
        good = model.encode(written(Path(scratch), model))
    mesh, each, whole = island_mesh(PLANS, PLANS), jax.P(ISLANDS), jax.P()
    problem, groups = (
        jax.device_put(model.problem(), jax.NamedSharding(mesh, whole)),
        model.corridor.groups,
    )
    score = jax.jit(
        jax.shard_map(
            type(problem).annotated,
            mesh=mesh,
            in_specs=(whole, each),
            out_specs=each,
            check_vma=False,
        )
    )
    varied = jax.jit(
        lambda key, plans: for_each(problem.legalise, key, random_move(problem, key, plans))
    )

    def row(label: str, plans, moves: int) -> list[str]:
        for key in jax.random.split(jax.random.key(1), moves):
            plans = varied(key, plans)
        plans = jax.device_put(plans, jax.NamedSharding(mesh, each))
        run = jax.jit(times_and_costs)(
            problem.tables, problem.rates, problem.limits, jax.tree.map(np.transpose, plans)
        )
        stops, seats = (
            plans.stops & (plans.candidate >= 0)[..., None],
            model.case.capacity * (1 + plans.is_long),
        )
        arrays = [
            np.ascontiguousarray(one)
            for one in (stops, run.arrival_s.T, run.departure_s.T, seats, *groups[1:6])
        ]
        jobs: tuple[Callable, ...] = (
            lambda: jax.block_until_ready(score(problem, plans)),
            lambda: score_plans(*arrays),
        )
        ours, theirs = (job() for job in jobs)
        np.testing.assert_allclose(
            ours.score.criteria[:, 1], theirs[0] * problem.rates.per_passenger_s, 1e-4
        )
        times_s = np.array([[timed(job) for job in jobs] for _ in range(REPEATS)])
        ratios = np.percentile(times_s[:, 1] / times_s[:, 0], [25, 50, 75])
        return [
            label,
            *(f"{PLANS / s:,.0f}" for s in np.median(times_s, axis=0)),
            "{1:.2f} ({0:.2f} to {2:.2f})".format(*ratios),
            "{:,.0f} and {:,.0f}".format(*PLANS / times_s.min(axis=0)),
        ]

    copies = jax.tree.map(lambda part: np.repeat(np.asarray(part)[None], PLANS, axis=0), good)
    drawn = jax.vmap(problem.sample)(jax.random.split(jax.random.key(0), PLANS))
    rows = (row(*one) for one in (("Five moves from a good plan", copies, 5), ("Random", drawn, 1)))
    print_table(
        "Plans a second", ["Plans", "jaxrail", "numba", "Ratio (quartiles)", "Fastest calls"], rows
    )


if __name__ == "__main__":
    run_studies(__doc__, (speed, optima, full_case), seeds=5)
