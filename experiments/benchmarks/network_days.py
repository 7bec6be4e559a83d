"""A network plan fitted to some days' demand, against the timetable in service on each day.

The case names the days in demand.csv's `scenario`, and those that are only scored in `held_out`.

    python -m experiments.benchmarks.network_days bengaluru-days
"""

import argparse
from pathlib import Path

import jaxrail
from experiments.benchmarks.network_figures import FIGURE_HEADER, figure_cells, scored
from experiments.markdown import print_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path, help="a case folder with several scenarios")
    parser.add_argument("--network", type=Path, help="a finished network run, to save solving")
    parser.add_argument("--out", type=Path, help="where to keep the run folder")
    arguments = parser.parse_args()
    if arguments.network:
        result = scored(arguments.case, arguments.network)
    else:
        result = jaxrail.solve(arguments.case, model="network", out=arguments.out)
    if not result.scenarios:
        raise SystemExit(f"{arguments.case}: demand.csv has one scenario")
    rows = (
        [
            f"{day['scenario']}, {'held out' if day['held_out'] else 'fitted'}",
            *figure_cells(day["metrics"], day["baseline"], day["violations"]),
        ]
        for day in result.scenarios
    )
    print_table(" ".join([f"{result.case}.", *result.notes]), ["Day", *FIGURE_HEADER], rows)


if __name__ == "__main__":
    main()
