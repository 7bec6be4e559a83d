"""The enumeration's speed against the plain Python reference, and the searches against it.

guangzhou3's demand is RECONSTRUCTED.
"""

import argparse
import resource
from pathlib import Path
from time import perf_counter

import jax
import numpy as np

import jaxrail
from experiments.cases.plain_trips import reference_trips
from experiments.markdown import print_table, run_studies, span
from experiments.papers.routing_plans import beyond, points, reference_loader, routing_model, solved
from jaxrail.search.pareto import hypervolume
from jaxrail.search.problem import joined, take

REFERENCE_PLANS = COMPARED_PLANS = 300
FORMS = ("cpu", "gpu")
MORNING = {"start": "07:00", "end": "09:00"}


def speed(arguments: argparse.Namespace) -> None:
    began = perf_counter()
    first = solved("guangzhou3")
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"\n{first.evaluations:,} plans: {perf_counter() - began:.1f} s in all, "
        f"{first.compile_s:.1f} s of it compiling, and {peak_gb:.2f} GB, on {first.device}"
    )
    model = routing_model("guangzhou3")
    batches = list(model.listing().batches)
    plans = [take(batch, n) for batch in batches for n in range(len(batch.routing))]
    drawn = np.random.default_rng(0).choice(len(plans), REFERENCE_PLANS, replace=False)
    timetables = [model.decode(plans[n]) for n in drawn]
    loader, trips = (
        reference_loader(model),
        [reference_trips(one, model.case) for one in timetables],
    )
    ours = np.array([model.assess(one).metrics["penalised_wait_min"] for one in timetables])

    def rows():
        for loading in ("cpu",) * arguments.repeats + ("gpu",):
            began = perf_counter()
            theirs = [loader.load(one).penalised_wait_min for one in trips]
            plain_per_s = len(trips) / (perf_counter() - began)
            result = solved("guangzhou3", loading=loading)
            per_s = result.evaluations / result.search_s
            yield [
                f"`model.loading={loading}`",
                f"{per_s:,.0f}",
                f"{plain_per_s:.1f}",
                f"{per_s / plain_per_s:.0f}",
                f"{np.abs(ours / theirs - 1).max():.0e}",
            ]

    print_table(
        "Plans a second",
        ["Form", "Listing", "Reference", "Ratio", "Largest difference"],
        rows(),
    )


def searches(arguments: argparse.Namespace) -> None:
    exact = solved("guangzhou3")
    front, seeds = points(exact), range(arguments.seeds)

    def row(name: str, settings: dict) -> list[str]:
        solver = {"name": name} | settings
        runs = [jaxrail.solve(model="routing", solver=solver, seed=seed) for seed in seeds]
        cells = [
            " ".join(
                [f"`{name}`", *(f"`{key}={value}`".lower() for key, value in settings.items())]
            ),
            span([one.evaluations for one in runs], ","),
            f"{sum(one.objective <= exact.objective * (1 + 1e-9) for one in runs)} of {len(runs)}",
        ]
        if name != "nsga2":
            return [*cells, "", ""]
        near = [
            hypervolume(points(one), beyond(front)) / hypervolume(front, beyond(front))
            for one in runs
        ]
        return [
            *cells,
            span([one.hypervolume / exact.hypervolume for one in runs], ".2%"),
            span(near, ".2%"),
        ]

    chosen = [("nsga2", more) for more in ({}, {"seeded": False}, {"steps": 25}, {"steps": 0})]
    chosen += [(name, {}) for name in ("ga", "sa", "alns", "vns")]
    header = ["Solver", "Evaluations", "Optimum found", "Hypervolume", "Against the near point"]
    print_table("guangzhou3", header, (row(*one) for one in chosen))


def forms(arguments: argparse.Namespace) -> None:
    """The GPU's form of the loading beside the CPU's, both run on this machine."""
    score = jax.jit(lambda problem, plans: problem.score(plans).criteria[:, 1])

    def errors(capacity: int) -> list[str]:
        cpu, gpu = (routing_model("guangzhou3", {"capacity": capacity}, loading=f) for f in FORMS)
        plans = joined(*cpu.listing().batches)
        drawn = np.random.default_rng(0).choice(len(plans.routing), COMPARED_PLANS, replace=False)
        full = [cpu.assess(cpu.decode(take(plans, n))).metrics["penalised_wait_min"] for n in drawn]
        error = np.abs(np.asarray(score(gpu.problem(), take(plans, drawn))) / full - 1)
        return [f"{capacity:,}", *(f"{one:.1e}" for one in np.percentile(error, [50, 95, 100]))]

    header = ["Capacity", "Median", "95th percentile", "Largest"]
    print_table("The search's relative error in waiting", header, map(errors, (1350, 400)))


def hangzhou(arguments: argparse.Namespace) -> None:
    if not arguments.cases:
        print("\nHangzhou is skipped: give --cases")
        return
    case = Path(arguments.cases, "hangzhou-line1")
    for label, more in (("its 53 trips", {}), ("up to 120 trips", {"max_trips": 120})):
        began = perf_counter()
        result = jaxrail.solve(case, model="routing", set=MORNING | more)
        whole_s, front = perf_counter() - began, result.front
        longer = {"name": "nsga2", "steps": 800, "population": 256, "patience": None}
        best = points(
            jaxrail.solve(case, model="routing", set=MORNING | more, solver=longer, seed=1)
        )
        share = hypervolume(points(result), beyond(best)) / hypervolume(best, beyond(best))
        title = f"Hangzhou, {label}: {len(front)} plans in {whole_s:.0f} s"
        title += f", with {share:.1%} of a longer search's hypervolume"
        shown = front.iloc[np.linspace(0, len(front) - 1, 5).round().astype(int)]
        rows = (
            [
                plan.routings,
                plan.headways_s,
                *(f"{n:,.0f}" for n in (plan.cost, plan.wait_min, plan.unserved, plan.fleet)),
            ]
            for plan in shown.itertuples()
        )
        print_table(
            title, ["Routings", "Headways, s", "Cost", "Waiting", "Unserved", "Trainsets"], rows
        )
        print(f"Objective {result.objective:,.0f}, baseline {result.baseline['objective']:,.0f}")
        print(f"The baseline breaks {result.baseline_violations or 'no rule'}")


if __name__ == "__main__":
    run_studies(__doc__, (speed, searches, forms, hangzhou), cases="", seeds=10, repeats=3)
