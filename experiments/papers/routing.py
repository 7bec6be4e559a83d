"""Tables 4, 7 and 12 of Zhang et al. 2025, its network case and its five sensitivity studies.

All demand is RECONSTRUCTED. Costs can reproduce the paper's; waiting only compares trends.
"""

import argparse
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from experiments.markdown import print_table
from experiments.papers import routing_figures as paper
from experiments.papers.routing_plans import (
    beyond,
    paper_timetable,
    plan_words,
    points,
    result_words,
    routing_model,
    solved,
)
from jaxrail.configuration import model_settings
from jaxrail.models.routing.model import RoutingModel
from jaxrail.search.pareto import hypervolume

# The small experiment lets a solver assign the paths; least waiting is the nearer of our two rules.
TOY = {"choice": "least_wait"}
UP_TO_9_MIN = {"max_headway_s": 540}


def whole(*values: float) -> list[str]:
    return [f"{value:,.0f}" for value in values]


def figures(objective: float, found: Mapping[str, Any]) -> list[str]:
    changes_min = found["transfer_wait_min"] + found["transfer_penalty_min"]
    parts = found["origin_wait_min"], changes_min, found["unserved_penalty_min"]
    return whole(objective, found["cost"], found["penalised_wait_min"], *parts)


def best_timed(case: str, headways_min: dict[int, int], cost: float, **options: str) -> list[str]:
    """The paper's routings, headways and numbers of trains, at their best first departures."""
    service = {
        "routing.in_service": list(headways_min),
        "routing.in_service_headways_s": [60 * minutes for minutes in headways_min.values()],
    }
    model = routing_model(case, service, method="timetable_only", **options)
    found = [
        model.assess(model.decode(batch._make(plan)))
        for batch in model.listing().batches
        for plan in zip(*batch, strict=True)
    ]
    best = min((one for one in found if one.metrics["cost"] == cost), key=lambda one: one.objective)
    words = plan_words({routing: (minutes, 0) for routing, minutes in headways_min.items()})
    return ["Its trains, on our demand", words, *figures(best.objective, best.metrics)]


def table_4() -> None:
    def rows():
        # The staged plan's headways are inferred from its numbers of trains.
        for method, headways_min in (("staged", {1: 6, 4: 8}), ("integrated", {1: 7, 2: 7})):
            theirs, ours = paper.TABLE_4[method], solved("toy_y", method=method, **TOY)
            yield [f"Paper, {method}", "", *whole(*theirs[1:])]
            yield best_timed("toy_y", headways_min, theirs.cost, **TOY)
            yield [f"Ours, {method}", result_words(ours), *figures(ours.objective, ours.metrics)]

    header = ["", "Plan", "Objective", "Cost", "Waiting", "at origins", "for changes", "unserved"]
    print_table("Table 4: toy_y", header, rows())


def table_7() -> None:
    model = routing_model("toy_y", **TOY)

    def rows():
        for (cost_weight, wait_weight), theirs in paper.TABLE_7.items():
            weights = {"routing.cost_weight": cost_weight, "routing.wait_weight": wait_weight}
            same, best = (
                model.assess(paper_timetable(model, theirs.plan)),
                solved("toy_y", weights, **TOY),
            )
            total = best.metrics["cost"] + best.metrics["penalised_wait_min"]
            yield [
                f"{cost_weight:g}, {wait_weight:g}",
                plan_words(theirs.plan),
                *whole(theirs.objective, same.objective),
                result_words(best),
                *whole(total),
            ]

    header = ["Weights", "Paper's plan", "Its sum", "On our demand", "Our optimum", "Its sum"]
    print_table("Table 7 and section 5.3.1: cost plus waiting", header, rows())


def path_choice() -> None:
    """Section 5.3.2. The paper gives no first departures; routing 3 connects with routing 2."""
    plan = {1: (6, 6), 2: (6, 2), 3: (6, 2)}

    def share_changing(weight: float) -> str:
        case = routing_model("toy_y", {"routing.transfer_weight": weight}).space.case
        origin, destination = map(case.network.stations.index, paper.PATH_CHOICE_PAIR)
        pair = case.demand.take(
            (case.demand.origin == origin) & (case.demand.destination == destination)
        )
        model = RoutingModel(replace(case, demand=pair), model_settings({"name": "routing"} | TOY))
        found = model.assess(paper_timetable(model, plan))
        assert not found.violations
        return f"{found.metrics['transfers'] / found.metrics['served']:.0%}"

    weights = paper.SENSITIVITY["toy_y"]["transfer_weight"]
    rows = [["Riders from 1 to 3 who change", *map(share_changing, weights)]]
    print_table("Section 5.3.2", ["`transfer_weight`", *map(str, weights)], rows)


def network13() -> None:
    theirs, ours = paper.NETWORK13, solved("network13")
    rows = [
        ["Paper", "", *whole(theirs["objective"], theirs["cost"], theirs["wait_min"])],
        best_timed("network13", theirs["headways"], theirs["cost"])[:5],
        ["Our optimum", result_words(ours), *figures(ours.objective, ours.metrics)[:3]],
    ]
    print_table("Section 6: network13", ["", "Plan", "Objective", "Cost", "Waiting"], rows)


def table_12() -> None:
    model, front = (
        routing_model("guangzhou3", UP_TO_9_MIN),
        points(solved("guangzhou3", UP_TO_9_MIN)),
    )

    def rows():
        for number, theirs in paper.TABLE_12.items():
            found = model.assess(paper_timetable(model, theirs.plan))
            assert not found.violations
            cost, wait_min = found.metrics["cost"], found.metrics["penalised_wait_min"]
            least_min = front[front[:, 0] <= cost, 1].min()
            figures = (
                theirs.cost,
                cost,
                theirs.wait_min,
                wait_min,
                least_min,
                theirs.unserved,
                found.metrics["unserved"],
            )
            yield [number, plan_words(theirs.plan), *whole(*figures)]

    header = [
        "Scheme",
        "Plan",
        "Cost, paper",
        "ours",
        "Waiting, paper",
        "ours",
        "Our front at that cost",
        "Unserved, paper",
        "ours",
    ]
    print_table("Table 12: guangzhou3", header, rows())


def methods() -> None:
    """Section 7.2 and its Figure 19."""
    results = {
        method: solved("guangzhou3", method=method)
        for method in ("integrated", "staged", "timetable_only")
    }
    exact = points(results["integrated"])

    def row(method: str) -> list[str]:
        result, front = results[method], points(results[method])
        is_as_good = (front[:, None] <= exact * (1 + 1e-12)).all(axis=2)
        is_better = is_as_good & (front[:, None] < exact * (1 - 1e-12)).any(axis=2)
        share = hypervolume(front, beyond(exact)) / hypervolume(exact, beyond(exact))
        counts = (
            result.evaluations,
            len(front),
            is_as_good.any(axis=1).sum(),
            is_better.any(axis=0).sum(),
        )
        return [f"`{method}`", *whole(*counts), f"{share:.1%}", *whole(result.objective)]

    header = [
        "Method",
        "Plans tried",
        "Front",
        "On the exact front",
        "Exact points dominated",
        "Hypervolume",
        "Objective",
    ]
    print_table("Section 7.2: guangzhou3", header, map(row, results))


def sensitivity() -> None:
    usual = solved("guangzhou3").front
    plans = ["routings", "headways_s", "first_departures"]

    def rows():
        for name, values in paper.SENSITIVITY["guangzhou3"].items():
            key, scale = (
                name.replace("penalty_min", "penalty_s"),
                60 if "penalty_min" in name else 1,
            )
            for value in values:
                result = solved("guangzhou3", {f"routing.{key}": scale * value})
                front, found = result.front, result.metrics
                # The cheap end strands thousands; the paper's front begins near this much running.
                rate = found["cost"] / found["running_min"]
                sparse_min = front.wait_min[front.cost <= paper.TABLE_12[1].cost / 60 * rate].min()
                counts = (
                    len(front),
                    len(front.merge(usual, on=plans)),
                    front.wait_min.iloc[0],
                    sparse_min,
                )
                yield [
                    f"`{key}` {scale * value:g}",
                    *whole(*counts),
                    result_words(result),
                    *whole(found["cost"], found["penalised_wait_min"]),
                ]

    header = [
        "Setting",
        "Front",
        "Plans unchanged",
        "Waiting, cheapest",
        "at scheme 1's running",
        "Optimum",
        "Cost",
        "Waiting",
    ]
    print_table("Section 7.3: guangzhou3", header, rows())


STUDIES = (table_4, table_7, path_choice, network13, table_12, methods, sensitivity)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=[study.__name__ for study in STUDIES])
    only = parser.parse_args().only
    print(__doc__.splitlines()[-1])
    for study in STUDIES:
        if not only or study.__name__ in only:
            study()


if __name__ == "__main__":
    main()
