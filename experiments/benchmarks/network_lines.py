"""A network planned whole, against its lines planned one at a time with the energy model.

Each route of the timetable in service becomes a case of its own, with that route's trips and
trainsets as its limits, and the legs that riders make on it as its demand. The plans are joined,
and scored as a network. Plans that are already in `--out` are only scored.

    python -m experiments.benchmarks.network_lines bengaluru --out runs/lines
"""

import argparse
import tempfile
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import jaxrail
from experiments.benchmarks.network_figures import FIGURE_HEADER, result_cells, scored
from experiments.markdown import print_table
from jaxrail.case.case import Case
from jaxrail.case.demand import Demand, demand_csv, joined
from jaxrail.case.folder import load_case
from jaxrail.case.timetable import Timetable
from jaxrail.case.timetable_csv import timetable_csv
from jaxrail.importing.assumptions import window_s
from jaxrail.tables.clock import format_clock

PLANS = {"all-stop": False, "short-turns": True}
_LEG_START_S = 300  # assumed, for the wait before a leg and the change after it
_KEPT_KEYS = ("capacity", "seats", "min_headway_s", "max_headway_s", "turnaround_s")


def legs_by_route(case: Case, in_service: Timetable) -> dict[str, Demand]:
    """Cut each journey's quickest path where the route changes, and time each leg's start."""
    network, runs, demand = case.network, in_service.runs(), case.demand
    route_of: dict[tuple[int, int], str] = {}
    for trip, here, there in zip(runs.trip, runs.station, runs.next_station, strict=True):
        if route_of.setdefault((here, there), in_service.route[trip]) != in_service.route[trip]:
            raise SystemExit(f"{case.folder}: routes share track, so cannot be planned apart")
    legs: dict[str, list[Demand]] = {route: [] for route in route_of.values()}
    for origin, destination in np.unique([demand.origin, demand.destination], axis=1).T:
        own, later_s = (
            demand.take((demand.origin == origin) & (demand.destination == destination)),
            0,
        )
        for route, group in groupby(
            pairwise(network.path(origin, destination)), route_of.__getitem__
        ):
            sections = list(group)
            path = (sections[0][0], *(there for _, there in sections))
            ends = (np.full(len(own.origin), station) for station in (path[0], path[-1]))
            legs[route].append(
                Demand(*ends, own.start_s + later_s, own.end_s + later_s, own.passengers)
            )
            later_s += round((network.all_stop_times_s(path)[0, -1] + _LEG_START_S) / 60) * 60
    return {route: joined(own) for route, own in legs.items()}


def write_line_case(case: Case, trips: Timetable, demand: Demand, folder: Path) -> Path:
    ids, ends = np.array(case.network.stations), trips.ends()
    on_line, turnbacks = ids[trips.station[trips.station >= 0]], ids[[ends.origin, ends.terminus]]
    stations, sections = (_table(case.folder / name) for name in ("stations.csv", "sections.csv"))
    stations["turnback"] = stations["station"].isin(turnbacks.ravel()).astype(int)
    start, end = map(format_clock, window_s(trips))
    keys = {"format": 1, "name": folder.name, "start": start, "end": end}
    keys |= {key: getattr(case, key) for key in _KEPT_KEYS}
    files = {
        "case.yaml": yaml.safe_dump(keys),
        "stations.csv": stations[stations["station"].isin(on_line)].to_csv(index=False),
        "sections.csv": sections[sections[["from", "to"]].isin(on_line).all(axis=1)].to_csv(
            index=False
        ),
        "timetable.csv": timetable_csv(trips, case.network),
        "demand.csv": demand_csv({"": demand}, case.network.stations).decode(),
    }
    folder.mkdir()
    for name, text in files.items():
        (folder / name).write_text(text, "utf-8")
    return folder


def plan_one_at_a_time(case: Case, short_turns: bool, path: Path) -> None:
    """Plan each route for the least waiting, and write the joined timetable."""
    if (in_service := case.timetable) is None:
        raise SystemExit(f"{case.folder}: the lines are told from timetable.csv, and it has none")
    plans, model = [], {"objective": "waiting", "short_turns": short_turns}
    with tempfile.TemporaryDirectory() as scratch:
        for number, (route, demand) in enumerate(legs_by_route(case, in_service).items()):
            trips = in_service.take(np.array(in_service.route) == route)
            line = write_line_case(case, trips, demand, Path(scratch, f"line{number}"))
            result = jaxrail.solve(line, model=model)
            if not result.feasible:
                raise SystemExit(f"{route} alone breaks {', '.join(result.violations)}")
            plan = result.timetable.drop(columns="block")
            plans.append(plan.assign(train=f"{route}-" + plan["train"], route=route))
    pd.concat(plans).to_csv(path, index=False)


def _table(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path, help="a case folder whose routes share no track")
    parser.add_argument("--out", type=Path, required=True, help="where the plans are kept")
    parser.add_argument("--network", type=Path, help="a finished network run, to save solving")
    arguments = parser.parse_args()
    case, out = load_case(arguments.case), arguments.out
    out.mkdir(parents=True, exist_ok=True)

    def rows():
        for name, short_turns in PLANS.items():
            if not (path := out / f"{name}.csv").exists():
                plan_one_at_a_time(case, short_turns, path)
            yield [f"One at a time, {name}", *result_cells(scored(case.folder, path))]
        if not (run := arguments.network or out / "network").exists():
            jaxrail.solve(case.folder, model="network", out=run)
        yield ["`network`", *result_cells(scored(case.folder, run))]

    print_table(" ".join([f"{case.name}.", *case.notes]), ["Planned", *FIGURE_HEADER], rows())


if __name__ == "__main__":
    main()
