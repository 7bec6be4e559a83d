"""Tables VI and VII of Tian et al. 2024, on RECONSTRUCTED demand and with assumed prices."""

import argparse

import numpy as np

import jaxrail
from experiments.markdown import print_table, run_studies
from experiments.papers.lineplan_figures import TABLE_6, TABLE_7

CHAINS = 64


def solved(solver: str | dict, seed: int = 0, **settings: float) -> jaxrail.Result:
    result = jaxrail.solve(model="lineplan", solver=solver, seed=seed, set={"lineplan": settings})
    if not result.feasible:
        raise SystemExit(f"{solver}, seed {seed}: {result.violations}")
    return result


def table_6(arguments: argparse.Namespace) -> None:
    def rows():
        for (operator, passenger), theirs in TABLE_6.items():
            result = solved("auto", operator_weight=operator, passenger_weight=passenger)
            found = result.metrics
            ours = (
                result.objective,
                found["cost"],
                found["passenger_cost"],
                found["trips"],
                found["long_trains"],
            )
            yield [f"{operator:g}, {passenger:g}", *(f"{n:,.0f}" for n in (*theirs, *ours))]

    header = [
        "Weights",
        "Paper's Z",
        "Z1",
        "Z2",
        "Trains",
        "Our Z",
        "Operator",
        "Passengers",
        "Trains",
        "Long",
    ]
    print_table("Table VI. Our two costs are unweighted", header, rows())


def table_7(arguments: argparse.Namespace) -> None:
    """Independent chains, none stopped early, and each cooled once over its whole run."""

    def rows():
        for steps in (700, 7000):
            effort = {"steps": steps, "population": CHAINS, "patience": None, "restart_share": 0}
            own = {
                "paper": {"cooling": 0.98 ** (700 / steps)},
                "sa": {"cycle_steps": steps + 1},
                "vns": {},
            }
            for name, settings in own.items():
                runs = [
                    solved({"name": name} | effort | settings, seed)
                    for seed in range(arguments.seeds)
                ]
                costs = [one.metrics["changeable_cost"] for one in runs]
                yield [
                    f"`{name}`",
                    f"{runs[0].evaluations:,}",
                    f"{TABLE_7.get(name, TABLE_7['alns']).objective:,.0f}",
                    f"{np.mean([one.objective for one in runs]):,.0f}",
                    f"{np.mean(costs):,.0f} ± {np.std(costs, ddof=1):,.0f}",
                ]

    header = ["Solver", "Evaluations", "Paper's Z", "Our mean Z", "Changeable cost"]
    print_table("Table VII", header, rows())


if __name__ == "__main__":
    run_studies(__doc__, (table_6, table_7), seeds=10)
