"""The simulation of least-cost itineraries, against the reference and by hand."""

from dataclasses import replace

import numpy as np
import pytest

import jaxrail
from experiments.cases.plain_trips import numbered_demand, numbered_trips
from jaxrail.case.folder import load_case
from jaxrail.case.stop_rules import BARRED
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.passengers.itineraries.simulation import simulate_itineraries
from jaxrail.passengers.itineraries.weights import JourneyWeights
from tests.reference import itineraries as reference
from tests.support.cases import DEMAND_HEADER, START_S, write_case
from tests.support.networks import LAYOUTS, random_network

TOTALS = ("served", "ride_min", "wait_min", "changes", "cost_min", "unserved_cost_min")
WEIGHTS = [
    JourneyWeights(),
    JourneyWeights(1, 0, 0),
    JourneyWeights(0.5, 60, 0),
    JourneyWeights(4, 0, 45.5),
    JourneyWeights(0, 120, 60),
]


def close_to(expected):
    return pytest.approx(expected, rel=1e-8, abs=1e-6)


def checked(timetable, case, weights=WEIGHTS[0], closing_s=START_S + 6000):
    """The simulation's journeys, once its figures are seen to add up."""
    journeys = simulate_itineraries(timetable, case, weights, closing_s)
    figures, runs = journeys.itineraries, journeys.runs
    assert figures.served + journeys.unserved == close_to(case.demand.passengers.sum())
    assert figures.pair_cost_min.sum() == close_to(figures.cost_min)
    assert journeys.wait_min.sum() == close_to(figures.wait_min)
    assert (
        journeys.load <= np.nan_to_num(timetable.capacity, nan=case.capacity)[runs.trip] + 1e-8
    ).all()
    off, on, passengers, spare_s = figures.connections
    assert (runs.next_station[off] == runs.station[on]).all()
    assert (runs.departure_s[on] == runs.arrival_s[off] + weights.change_s + spare_s).all()
    assert (spare_s >= 0).all()
    assert (np.bincount(on, passengers, len(runs.trip)) <= journeys.boardings + 1e-6).all()
    # Whoever boards at an origin is served, unless stranded on the way.
    if not journeys.left_behind.any():
        assert journeys.boardings.sum() - passengers.sum() == close_to(figures.served)
        wait_min = passengers * (runs.departure_s[on] - runs.arrival_s[off]) / 60
        by_station = [
            np.bincount(runs.station[on], one, len(figures.station_changes))
            for one in (passengers, wait_min)
        ]
        assert figures.station_changes == close_to(by_station[0])
        assert figures.station_change_wait_min == close_to(by_station[1])
    return journeys


def assert_agrees(timetable, case, weights):
    closing_s = START_S + 6000  # some come later
    journeys = checked(timetable, case, weights, closing_s)
    trips = numbered_trips(timetable, case)
    expected = reference.simulate(numbered_demand(case), trips, closing_s, weights)
    for name in (*TOTALS, "pair_served", "pair_cost_min"):
        assert getattr(journeys.itineraries, name) == close_to(getattr(expected, name)), name
    assert journeys.unserved == close_to(expected.unserved)
    assert journeys.load == close_to([load for _, load in sorted(expected.loads.items())])
    return journeys


@pytest.mark.parametrize("capacity", [100_000, 60])
@pytest.mark.parametrize(("seed", "layout"), list(enumerate(LAYOUTS)))
def test_it_agrees_with_the_reference(tmp_path, layout, seed, capacity):
    for weights, grid_s in ((JourneyWeights(), 1), (WEIGHTS[seed], 60)):
        case = random_network(tmp_path, layout, seed, capacity=capacity, grid_s=grid_s, trips=4)
        journeys = assert_agrees(case.timetable, case, weights)
        assert journeys.left_behind.any() == (capacity < 1000)
        assert journeys.itineraries.changes > 0


def roughened(timetable, random):
    """With barred stops, trains of every size, and runs that take no time."""
    shape = timetable.station.shape
    saved_s = timetable.arrival_s - np.roll(timetable.departure_s, 1, axis=1)
    saved_s *= timetable.is_inner & (random.random(shape) < 0.15)
    return replace(
        timetable,
        arrival_s=timetable.arrival_s - saved_s.cumsum(axis=1),
        departure_s=timetable.departure_s - saved_s.cumsum(axis=1),
        capacity=random.choice([np.nan, 5, 60, 1000], len(timetable)),
        stop_rules=BARRED * (random.random((*shape, 2)) < 0.1),
    )


@pytest.mark.parametrize(("seed", "layout"), list(enumerate(LAYOUTS)))
def test_it_agrees_on_irregular_trains(tmp_path, layout, seed):
    case = random_network(tmp_path, layout, seed, capacity=90, grid_s=60)
    weights = JourneyWeights(0.7, 0, 1) if seed % 2 else JourneyWeights()
    assert_agrees(roughened(case.timetable, np.random.default_rng(seed)), case, weights)


def by_hand(folder, demand, *trips, weights=WEIGHTS[0]):
    """On the line A, B, C. A trip is its stations, their minutes after 08:00, and its capacity."""
    case = load_case(write_case(folder, demand=DEMAND_HEADER + demand), None)
    rows = []
    for word, minutes, capacity in trips:
        times_s = START_S + 60 * np.array(minutes)
        rows.append(Trip(word, list(map("ABC".index, word)), times_s, times_s, True, capacity))
    return checked(Timetable.from_trips(rows, 3), case, weights, START_S + 3600)


def test_changers_queue_behind_those_who_came_before_and_the_stranded_are_taken_out(tmp_path):
    demand = "A,C,08:00,08:10,40\nB,C,08:10,08:20,10\n"
    journeys = by_hand(tmp_path, demand, ("AB", (10, 13), 100), ("BC", (20, 24), 35))
    # The changers join at 08:15, behind 5. So 30 of them fit; 10 and the last 5 from B do not.
    figures = journeys.itineraries
    assert (journeys.unserved, *journeys.left_behind) == close_to((15, 0, 15))
    assert figures.pair_served[:, 2] == close_to([30, 5, 0])
    assert figures.pair_cost_min[:, 2] == close_to([30 * (2 * 12 + 7 + 5), 5 * (2 * 7.5 + 4), 0])
    assert figures.station_changes == close_to([0, 30, 0])
    assert figures.station_change_wait_min == close_to([0, 30 * 7, 0])
    assert figures.unserved_cost_min == close_to(10 * (2 * 5 + 3 + 2 * 47) + 5 * 2 * 42.5)


@pytest.mark.parametrize("order", [1, -1])
def test_a_change_can_follow_a_run_of_no_time_in_the_same_second(tmp_path, order):
    first, second = "ABC"[::order][:2], "ABC"[::order][1:]
    trips = (second, (10, 14), 100), (first, (10, 10), 100)
    demand = f"{first[0]},{second[1]},08:00,08:10,40\n"
    figures = by_hand(tmp_path, demand, *trips, weights=JourneyWeights(2, 300, 0)).itineraries
    assert (figures.served, figures.cost_min) == close_to((40, 40 * (2 * 5 + 4 + 5)))


def test_runs_of_no_time_that_cross_in_one_second_carry_everyone(tmp_path):
    trips = ("ABC", (10, 10, 10), 100), ("CBA", (10, 10, 10), 100)
    demand = "".join(f"{pair},08:00,08:10,10\n" for pair in ("A,C", "B,C", "B,A", "C,A"))
    figures = by_hand(tmp_path, demand, *trips, weights=JourneyWeights(2, 0, 0)).itineraries
    assert (figures.served, figures.cost_min) == close_to((40, 40 * 2 * 5))


def test_without_trains_everyone_waits_until_closing(tmp_path):
    journeys = by_hand(tmp_path, "A,C,08:00,08:10,40\nC,B,08:50,09:10,20\n")
    assert journeys.unserved == close_to(60)
    assert journeys.itineraries[:6] == close_to((0, 0, 0, 0, 0, 2 * (40 * 55 + 10 * 5)))


def test_without_passengers_the_trains_run_empty(tmp_path):
    journeys = by_hand(tmp_path, "A,C,08:00,08:10,0\n", ("ABC", (10, 12, 15), 100))
    assert (*journeys.load, *journeys.itineraries[:6]) == (0,) * 8


# The import, then journey cost, waiting and the unserved from a separate simulation.
REAL = {
    "bart": (
        {"gtfs": "gtfs-2016.zip", "demand": "od-2016-03-31.xls"},
        {
            "date": "2016-03-31",
            "routes": ["01", "03", "05", "07", "11"],
            "columns": {
                "origin": "ENTRY",
                "destination": "EXIT",
                "start": "HOUR",
                "passengers": "NUM",
            },
        },
        (15_025_285, 2_075_000, 632.6),
    ),
    "bengaluru": (
        {
            "gtfs": "gtfs-2024.zip",
            "demand": "stationpair-hourly.parquet",
            "aliases": "station-codes.csv",
        },
        {"date": "2024-08-07", "routes": ["PURPLE", "GREEN"], "demand_date": "2025-08-06"},
        (22_715_595, 3_421_000, 1280.5),
    ),
}


@pytest.mark.parametrize("name", REAL)
def test_a_real_network_with_room_for_all_has_its_known_cost(shared_case, tmp_path, name):
    files, keys, (cost_min, wait_min, unserved) = REAL[name]
    files = {key: shared_case("../data") / name / file for key, file in files.items()}
    jaxrail.import_case(
        **files, **keys, time_is="exit", set={"capacity": 10**6}, out=tmp_path / name
    )
    case = load_case(tmp_path / name, None)
    journeys = checked(case.timetable, case)
    assert journeys.itineraries.cost_min == pytest.approx(cost_min, rel=1e-4)
    assert journeys.itineraries.wait_min == pytest.approx(wait_min, rel=1e-3)
    assert journeys.unserved == pytest.approx(unserved, abs=0.05)
