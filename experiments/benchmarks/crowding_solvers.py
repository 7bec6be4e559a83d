"""How soon `auto` matches the paper's annealing on metro25 (RECONSTRUCTED demand), and the rest.

The goal is the least peak load within 3.82 s of deviation. Times leave out compiling.
"""

import argparse

import numpy as np

import jaxrail
from experiments.markdown import print_table, span

RATED_CAPACITY = 1460
# The paper's temperatures are far above any change in a load factor. Read as passengers, they cool.
COOLER = {"start_temperature": 500 / RATED_CAPACITY, "end_temperature": 1 / RATED_CAPACITY}
RIVALS = {"`paper`": {"name": "paper"}, "`paper`, cooler": {"name": "paper"} | COOLER}


def solved(solver: str | dict, seed: int) -> jaxrail.Result:
    result = jaxrail.solve(model="crowding", solver=solver, seed=seed)
    if not result.feasible:
        raise SystemExit(f"{solver}, seed {seed}: {result.violations}")
    return result


def reached_s(result: jaxrail.Result, objective: float) -> float:
    """At the first row of the history that is as good; rows are 25 steps apart."""
    history = result.history
    times_s = history.search_s[(history.violation == 0) & (history.objective <= objective)]
    return times_s.min() if len(times_s) else np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--others", nargs="*", default=["ga", "sa", "alns", "vns", "nsga2"])
    arguments = parser.parse_args()
    seeds = range(arguments.seeds)
    autos = [solved("auto", seed) for seed in seeds]

    def row(label: str, results: list[jaxrail.Result]) -> list[str]:
        matched_s = [
            reached_s(auto, one.history.objective.iloc[-1])
            for auto, one in zip(autos, results, strict=False)
        ]
        return [
            label,
            str(len(results)),
            span([one.objective for one in results], ".4f"),
            span([one.search_s for one in results], ".1f"),
            span(matched_s, ".2f"),
            f"{max(s / one.search_s for s, one in zip(matched_s, results, strict=True)):.2%}",
        ]

    def rows():
        yield row("`auto`", autos)
        for label, solver in RIVALS.items():
            yield row(label, [solved(solver, seed) for seed in seeds])
        for name in arguments.others:
            yield row(f"`{name}`", [solved(name, 0)])

    header = ["Solver", "Seeds", "Peak load", "Search, s", "`auto` matches it in, s", "Worst share"]
    print_table(f"Reconstructed demand; {autos[0].device}", header, rows())


if __name__ == "__main__":
    main()
