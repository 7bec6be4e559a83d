"""Each solver's gap to the proven optimum of Yizhuang (RECONSTRUCTED demand) at 99 trains.

All but `auto` begin from an unoptimised population. Settings are the defaults.
"""

import argparse

import numpy as np

import jaxrail
from experiments.markdown import print_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument(
        "--solvers", nargs="+", default=["auto", "ga", "sa", "alns", "vns", "gradient", "paper"]
    )
    arguments = parser.parse_args()
    exact = jaxrail.solve("yizhuang", solver="exact")
    if exact.stopped_by != "optimal":
        raise SystemExit("the optimum is not proven, so there is nothing to measure a gap to")

    def row(solver: str) -> list[str]:
        results = [
            jaxrail.solve("yizhuang", solver=solver, seed=seed) for seed in range(arguments.seeds)
        ]
        objectives = [(one.history.objective[0], one.objective) for one in results]
        first_gaps, gaps = np.transpose(objectives) / exact.objective - 1
        return [
            f"`{solver}`",
            f"{first_gaps.mean():.1%}",
            f"{abs(gaps.mean()):.3%}",
            f"{abs(gaps.max()):.3%}",
            f"{sum(one.feasible for one in results)} of {len(results)}",
        ]

    print_table(
        f"Reconstructed demand; optimum {exact.objective:,.0f} kJ; {exact.device}",
        ["Solver", "First gap", "Mean gap", "Worst gap", "Feasible"],
        map(row, arguments.solvers),
    )


if __name__ == "__main__":
    main()
