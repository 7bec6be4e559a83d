"""Small cases for the tests, and the bridge from them to the reference simulator."""

from itertools import combinations, pairwise, product

import numpy as np
import yaml

from experiments.cases.plain_trips import reference_trips
from jaxrail.case.folder import load_case
from jaxrail.configuration import model_settings, solver_settings
from jaxrail.models.energy.model import EnergyModel
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.tables.clock import format_clock
from tests.reference import queue as reference

START_S = 8 * 3600
KEYS = {
    "format": 1,
    "name": "Test line",
    "start": "08:00",
    "end": "09:00",
    "capacity": 100,
    "seats": 20,
    "min_headway_s": 180,
    "max_headway_s": 900,
    "turnaround_s": 120,
}
STATIONS = "station,dwell_s\nA,30\nB,30\nC,30\n"
SECTIONS = "from,to,run_s,km\nA,B,120,1.5\nB,C,150,2\nC,B,150,2\nB,A,120,1.5\n"
DEMAND_HEADER = "origin,destination,start,end,passengers\n"
DEMAND = DEMAND_HEADER + "A,C,08:00,09:00,120\nB,C,08:10,08:30,300.5\nC,A,08:00,08:45,90\n"
TIMETABLE_HEADER = "train,station,arrival,departure\n"


def write_case(folder, stations=STATIONS, sections=SECTIONS, demand=DEMAND, timetable=None, **keys):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "case.yaml").write_text(yaml.safe_dump(KEYS | keys, sort_keys=False), "utf-8")
    tables = {"stations": stations, "sections": sections, "demand": demand, "timetable": timetable}
    for name, text in tables.items():
        if text is not None:
            (folder / f"{name}.csv").write_text(text, "utf-8")
    return folder


def with_column(folder, table, column, cells):
    """Add a column to stations.csv or sections.csv. `cells` are by station, or by (from, to)."""
    header, *rows = (folder / f"{table}.csv").read_text("utf-8").splitlines()
    keys = [row.split(",")[0] if table == "stations" else tuple(row.split(",")[:2]) for row in rows]
    rows = [f"{row},{cells.get(key, '')}" for row, key in zip(rows, keys, strict=True)]
    (folder / f"{table}.csv").write_text("\n".join([f"{header},{column}", *rows, ""]), "utf-8")
    return folder


def trip_rows(train, stations, leaves_min, run_s=None, dwell_s=30):
    """Rows of a trip on the three-station line, leaving some minutes after 08:00."""
    time_s = START_S + round(60 * leaves_min)
    rows = [f"{train},{stations[0]},{format_clock(time_s)},{format_clock(time_s)}\n"]
    for here, there in pairwise(stations):
        arrival_s = time_s + (run_s or (120 if "A" in here + there else 150))
        time_s = arrival_s + (0 if there == stations[-1] else dwell_s)
        rows.append(f"{train},{there},{format_clock(arrival_s)},{format_clock(time_s)}\n")
    return "".join(rows)


def random_case(folder, seed, riders=3000.0, scale=1.0, branch=False, stations=6, **keys):
    """Six stations with lumpy, overlapping, fractional demand. Every seed has the same shapes."""
    random = np.random.default_rng(seed)
    links = list(pairwise(range(stations)))
    if branch:
        links[-2] = (1, stations - 2)
    times_s = np.sort(random.choice(np.arange(-300, 3800), 12, replace=False)) + START_S
    spans = [
        *pairwise(range(12)),
        *(sorted(random.choice(12, 2, replace=False)) for _ in range(50)),
    ]
    shares = random.exponential(size=len(spans)) ** 2
    demand = "origin,destination,start,end,passengers\n"
    for (first, last), share in zip(spans, shares / shares.sum(), strict=True):
        origin, destination = random.choice(stations, 2, replace=False)
        clocks = f"{format_clock(times_s[first])},{format_clock(times_s[last])}"
        demand += f"s{origin},s{destination},{clocks},{riders * scale * share:.9f}\n"
    return write_case(
        folder,
        "station,dwell_s\n" + "".join(f"s{s},{random.integers(0, 50)}\n" for s in range(stations)),
        "from,to,run_s\n"
        + "".join(
            f"s{a},s{b},{random.integers(50, 200)}\ns{b},s{a},{random.integers(50, 200)}\n"
            for a, b in links
        ),
        demand,
        **{"capacity": 100 * scale, "seats": 20 * scale} | keys,
    )


def energy_model(folder, set=None, **options):
    return EnergyModel(load_case(folder, set), model_settings({"name": "energy"} | options))


def reference_figures(timetable, case, train_crowded=None):
    """The reference's loading, minutes of queueing and energy, with the documented defaults."""
    demand, trips = reference.read_case(case.folder)[0], reference_trips(timetable, case)
    loading = reference.load(demand, trips)
    ids = case.network.stations

    def next_station(origin, destination):
        return ids[case.network.path(ids.index(origin), ids.index(destination))[1]]

    free, crowded = 0.2 * case.capacity, 0.6 * case.capacity
    on_platform = reference.energy_rate(free, crowded, (4.5, 7.8, 20.1), 20, 1)
    in_train = reference.energy_rate(
        case.seats, train_crowded or case.capacity, (1.5, 2.6, 6.7), 20, 1
    )
    queue_min = reference.platform_cost(demand, trips, loading, next_station, lambda people: people)
    energy_kj = reference.platform_cost(
        demand, trips, loading, next_station, on_platform, (free, crowded, 1.6 * crowded)
    )
    return loading, queue_min, energy_kj + reference.train_cost(trips, loading, in_train)


def every_timetable(model):
    limits = model.line.limits
    rows = [
        np.array([*slots, limits.last_slot])
        for trains in range(limits.fewest, limits.most + 1)
        for slots in combinations(range(limits.last_slot), trains - 1)
    ]
    gaps = set(range(limits.min_gap, limits.max_gap + 1))
    rows = [row for row in rows if row[0] <= limits.latest_first and set(np.diff(row)) <= gaps]
    for chosen in product(rows, repeat=len(limits.turn)):
        if sum(map(len, chosen)) <= limits.budget:
            yield model.decode(model.line.departures(list(chosen)))


def stages_of(model, name, solver="auto"):
    """The stages that a solver runs on a built model of that name."""
    return model.stages(SolverChoice(solver_settings(solver, name)))
