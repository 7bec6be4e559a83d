"""Tables 7 to 9 of Li et al. 2023 beside ours, and the gains at equal resources.

The demand is RECONSTRUCTED, so no figure here reproduces the paper's: compare the trends.
"""

from functools import cache

import jaxrail
from experiments.markdown import print_table

NO_FLEET_LIMIT = 99
# By least headway in minutes: load factor, trains, Table 7's kJ and Table 8's waiting.
PAPER = {
    3: (0.2, 112, (96.21, 35.06), (344_322, 519_095)),
    4: (0.2636, 109, (101.48, 37.84), (383_014, 494_570)),
    5: (0.3294, 106, (103.95, 38.85), (389_388, 495_659)),
    6: (0.3953, 105, (107.63, 41.71), (406_629, 515_233)),
    7: (0.4612, 103, (110.75, 43.75), (442_746, 547_531)),
}
PAPER_ORIGINAL_KJ = (117.78, 61.45)
PAPER_ORIGINAL_WAIT = (469_788, 586_480)
PAPER_LEAST_WAIT = (106, (371_515, 447_020))

Split = tuple[float, float]  # in rush hours, and at other times


@cache
def best(
    trains: int,
    headway_min: int = 6,
    objective: str = "energy",
    fleet: int = NO_FLEET_LIMIT,
    solver: str = "auto",
) -> jaxrail.Result:
    limits = {"max_trips": 2 * trains, "max_fleet": fleet}
    result = jaxrail.solve(
        "yizhuang",
        model={"objective": objective, "trips": "fixed"},
        solver=solver,
        set=limits | {"energy.load_factor": PAPER[headway_min][0]},
    )
    if not result.feasible:
        raise SystemExit(f"{trains} trains and {fleet} trainsets break {result.violations}")
    return result


def energy_kj(result: jaxrail.Result) -> Split:
    served = result.metrics["served"]
    return result.metrics["rush_energy_kj"] / served, result.metrics["non_rush_energy_kj"] / served


def wait_min(result: jaxrail.Result) -> Split:
    return result.metrics["rush_wait_min"], result.metrics["non_rush_wait_min"]


def gain(after: Split, before: Split) -> str:
    return f"{1 - sum(after) / sum(before):.1%}"


def cells(after: Split, before: Split, form: str) -> list[str]:
    return [f"{after[0]:{form}} + {after[1]:{form}}", gain(after, before)]


def tables() -> None:
    original = jaxrail.evaluate("yizhuang")
    published = jaxrail.evaluate("yizhuang", timetable="timetable-paper.csv")
    header = ["Trains", "Paper", "Paper's gain", "Ours", "Our gain", "Ours at 99 trains"]

    def row(label, trains, paper, ours, ours_at_99, of_energy):
        figure, paper_before, form = (
            (energy_kj, PAPER_ORIGINAL_KJ, ".2f")
            if of_energy
            else (wait_min, PAPER_ORIGINAL_WAIT, ",.0f")
        )
        before = figure(original)
        both = cells(paper, paper_before, form) + cells(figure(ours), before, form)
        return [label, trains, *both, gain(figure(ours_at_99), before)]

    for title, of_energy in (("Table 7: kJ a passenger", True), ("Table 8: waiting", False)):
        before = PAPER_ORIGINAL_KJ if of_energy else PAPER_ORIGINAL_WAIT
        rows = [row("in service", 99, before, original, original, of_energy)]
        for minutes, (_, trains, kj, wait) in PAPER.items():
            ours = best(trains, minutes), best(99, minutes)
            rows.append(row(f"{minutes} min", trains, kj if of_energy else wait, *ours, of_energy))
        print_table(title, ["Least headway", *header], rows)

    print_table(
        "Table 9: waiting by objective",
        ["Objective", *header],
        [
            row(name, trains, wait, best(trains, 6, name), best(99, 6, name), of_energy=False)
            for name, (trains, wait) in (("energy", PAPER[6][1::2]), ("waiting", PAPER_LEAST_WAIT))
        ],
    )

    rows = []
    for name, rival in (("in service", original), ("the paper's optimum", published)):
        trains, fleet = rival.metrics["trips"] // 2, rival.metrics["fleet"]
        for solver, limit in (("auto", NO_FLEET_LIMIT), ("auto", fleet), ("paper", fleet)):
            ours = best(trains, fleet=limit, solver=solver)
            gains = [gain(figure(ours), figure(rival)) for figure in (energy_kj, wait_min)]
            fleets = f"{ours.metrics['fleet']} against {fleet}"
            proven = "yes" if ours.stopped_by == "optimal" else "no"
            rows.append([name, trains, solver, fleets, *gains, proven])
    print_table(
        "Gain over the published timetables at equal trains",
        ["Against", "Trains", "Solver", "Trainsets", "Energy", "Waiting", "Proven optimal"],
        rows,
    )
    profit = best(105).metrics["social_profit"]
    print(f"\nSocial profit at 105 trains, RMB: paper 47,500; ours {profit:,.0f}")


if __name__ == "__main__":
    print(__doc__, "Figures are rush hours + other times.")
    tables()
