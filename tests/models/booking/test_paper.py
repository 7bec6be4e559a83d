"""The priority heuristic of the booking paper, and its departure choice and conflict repair."""

from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pytest

from jaxrail.case.folder import load_case
from jaxrail.configuration import solver_settings
from jaxrail.models.booking.assessment import assess
from jaxrail.models.booking.paper.conflict_graph import ArcKind, ConflictGraph, Draft, Riders
from jaxrail.models.booking.paper.departure_choice import Legs, cost_of, ranked_s
from jaxrail.models.booking.paper.priority import PrioritySettings, initial_patterns, iterations
from jaxrail.models.booking.railway import Railway
from tests.support.cases import DEMAND_HEADER, START_S, with_column, write_case

pytestmark = pytest.mark.xdist_group("booking_paper")

SETTINGS = solver_settings("paper", "booking").validated(
    PrioritySettings, ("name", "algorithm", "steps", "patience", "population")
)
# A Y in both directions: A - B - C, then D or E.
STATIONS = "station,dwell_s\n" + "".join(f"{station},30\n" for station in "ABCDE")
LINKS = (("A", "B", 120), ("B", "C", 200), ("C", "D", 150), ("C", "E", 90))
SECTIONS = "from,to,run_s\n" + "".join(f"{a},{b},{s}\n{b},{a},{s}\n" for a, b, s in LINKS)
SERVICES = "A,D,4\nB,E,3\nD,A,4\nE,A,4\n"
PAIRS = ("AD", "AE", "BD", "CE", "DA", "EB")
BOOKING = {
    "start_supplement_s": 40,
    "stop_supplement_s": 30,
    "arrival_headway_s": 150,
    "arrive_by_end": True,
    "dwell_from_passengers": [40, 80],
    "dwell_steps_s": [60, 120],
}
# Dwells are set for the passengers of the iteration before, and a change may be lost.
OF_PASSENGERS = {"dwell", "unserved"}


def railway_of(folder, services=SERVICES, seed=0, junction_s="", **keys):
    """Every seed has the same shapes, so that the equilibrium compiles once."""
    random = np.random.default_rng(seed)
    demand = DEMAND_HEADER + "".join(
        f"{a},{b},08:{minute:02d},08:{minute + 5:02d},{1 + 40 * random.exponential():.2f}\n"
        for a, b in PAIRS
        for minute in range(0, 50, 10)
    )
    write_case(folder, STATIONS, SECTIONS, demand, booking=BOOKING, **keys)
    with_column(folder, "stations", "junction_headway_s", {"C": junction_s})
    (folder / "services.csv").write_text(f"from,to,trains\n{services}", "utf-8")
    return Railway.of(load_case(folder), SETTINGS.accuracy)


def draft_of(railway, **allowances_s):
    draft = Draft(railway, initial_patterns(railway, None)[0])
    for limit, allowed_s in allowances_s.items():
        draft.graph.allowance_s[ArcKind[limit.upper()]] = allowed_s
    return draft


def scanned_s(itineraries, draft, leave_s):
    """Eq. 23 for train 0, passenger by passenger."""
    arrival_s, departure_s = draft.patterns.arrival_s, draft.patterns.departure_s
    transfer_s, total_s = draft.railway.settings.transfer_s, 0

    def riding_s(legs):
        return sum(arrival_s[train, off] - departure_s[train, on] for train, on, off in legs)

    def change_s(from_s, until_s, between):
        wait_s = until_s - from_s - riding_s(between)
        is_kept = wait_s >= transfer_s * (len(between) + 1)
        return np.where(is_kept, wait_s, SETTINGS.missed_change_s)

    for passengers, wanted_s, legs in itineraries:
        own = [train for train, *_ in legs].index(0)
        on_s, off_s = leave_s + departure_s[0, legs[own][1]], leave_s + arrival_s[0, legs[own][2]]
        placed = [n for n, leg in enumerate(legs) if draft.is_placed[leg[0]]]
        if before := [n for n in placed if n < own]:
            train, _, off = legs[before[-1]]
            cost_s = change_s(draft.arrival_s(train, off), on_s, legs[before[-1] + 1 : own])
        else:
            cost_s = abs(on_s - riding_s(legs[:own]) - own * transfer_s - wanted_s)
        if after := [n for n in placed if n > own]:
            train, on, _ = legs[after[0]]
            cost_s = cost_s + change_s(
                off_s, draft.departure_s(train, on), legs[own + 1 : after[0]]
            )
        total_s = total_s + passengers * cost_s
    return total_s


def test_the_first_departure_is_the_least_of_a_scan(tmp_path):
    railway = railway_of(tmp_path, "A,D,5\n")
    for seed in range(40):
        random, draft = np.random.default_rng(seed), draft_of(railway)
        for train in (1, 2):
            draft.force(train, START_S + int(random.integers(2700)))
        itineraries, rows = [], []
        for _ in range(random.integers(1, 12)):
            calls = np.sort(random.choice(4, random.integers(2, 5), replace=False))
            trains = random.permutation([0, *random.permutation([1, 2, 3, 4])[: len(calls) - 2]])
            legs = [(train, *ends) for train, ends in zip(trains, pairwise(calls), strict=True)]
            people = random.exponential(10), START_S + random.integers(7200) / 2
            itineraries.append((*people, legs))
            for n, (train, on, off) in enumerate(legs):
                ride_s = (
                    draft.patterns.arrival_s[train, off] - draft.patterns.departure_s[train, on]
                )
                rows.append((train, on, off, ride_s, n == 0, n == len(legs) - 1, *people))
        table = Legs._make(map(np.array, zip(*rows, strict=True)))
        cost, _ = cost_of(0, table, draft, SETTINGS.missed_change_s)
        first_s, last_s = draft.window_s(0)
        every_s = np.arange(first_s, last_s + 1)
        expected_s = scanned_s(itineraries, draft, every_s)
        np.testing.assert_allclose(cost.at(every_s), expected_s, atol=1e-4)
        ranked = expected_s[np.array(ranked_s(cost, 0, draft, START_S)) - first_s]
        assert ranked[0] == pytest.approx(expected_s.min(), abs=2e-3)
        assert (np.diff(ranked) > -2e-3).all()


def test_a_conflict_is_shared_until_one_side_meets_a_fixed_node():
    # As in Figure 10. Train one leaves (1), arrives (2) and leaves again (3); train two leaves
    # (4) and arrives (5). Node 0 is the start of the horizon and node 6 its end.
    graph = ConflictGraph([0, 10, 15, 16, 10, 18, 19], fixed=[0, 6])
    for tail, head, least, most in ((0, 1, 0, 19), (1, 2, 5, 5), (2, 3, 1, 2), (4, 5, 8, 8)):
        graph.at_least(tail, head, least)
        graph.at_most(tail, head, most)
    graph.at_least(5, 6, 0)
    graph.at_least(1, 4, 3)
    assert graph.repair()
    # The dwell takes up one, train two one more, and then the whole of train one moves.
    assert graph.times_s == [0, 8, 13, 15, 11, 19, 19]
    graph.at_least(1, 4, 12)
    assert not graph.repair()
    assert graph.times_s == [0, 8, 13, 15, 11, 19, 19]


def can_be_met(arcs, times_s, fixed):
    """By Floyd and Warshall: no cycle asks for more than nothing."""
    least_s = np.full((len(times_s),) * 2, -np.inf)
    pinned = [(a, b, times_s[b] - times_s[a]) for a in fixed for b in fixed]
    for tail, head, weight_s in arcs + pinned:
        least_s[tail, head] = max(least_s[tail, head], weight_s)
    for via in range(len(times_s)):
        least_s = np.maximum(least_s, least_s[:, via, None] + least_s[via])
    return (least_s.diagonal() <= 0).all()


def test_a_repair_keeps_every_limit_and_fails_only_without_room():
    outcomes = []
    for seed in range(60):
        random, arcs = np.random.default_rng(seed), []
        graph = ConflictGraph(random.integers(0, 100, 10).tolist(), fixed=[0, 1])
        graph.allowance_s[ArcKind.DWELL] = 4
        for _ in range(12):
            were_s, new = list(graph.times_s), []
            for _ in range(4):
                tail, head = random.choice(10, 2, replace=False).tolist()
                least_s = were_s[head] - were_s[tail] + int(random.integers(-20, 12))
                limit = ArcKind(random.integers(2))
                graph.at_least(tail, head, least_s, limit)
                new.append((tail, head, least_s - graph.allowance_s[limit]))
            outcomes.append(graph.repair())
            assert outcomes[-1] == can_be_met(arcs + new, were_s, [0, 1])
            arcs += new if outcomes[-1] else []
            assert outcomes[-1] or graph.times_s == were_s
            assert graph.times_s[:2] == were_s[:2]
            assert all(graph.times_s[b] - graph.times_s[a] >= least_s for a, b, least_s in arcs)
    assert 0.2 < np.mean(outcomes) < 0.8


@pytest.mark.parametrize(("increment_s", "fits"), [(119, False), (120, True)])
def test_a_repair_limits_the_deviation(tmp_path, increment_s, fits):
    draft, at_s = draft_of(railway_of(tmp_path, "A,D,2\n"), deviation=increment_s), START_S + 600
    riders = Riders({0: [at_s - 60]}, ())
    assert draft.add(0, at_s, riders)
    assert draft.add(1, at_s, riders) == fits
    # The first train may come forward as far as the wanted time.
    assert draft.departure_s(0, 0) == at_s - 60 * fits
    assert not fits or draft.departure_s(1, 0) == at_s + 120


@pytest.mark.parametrize(("increment_s", "fits"), [(59, False), (60, True)])
def test_a_repair_limits_a_transfer(tmp_path, increment_s, fits):
    draft = draft_of(railway_of(tmp_path, "A,D,3\n"), transfer=increment_s)
    assert draft.add(0, START_S)
    assert draft.add(1, START_S + 300, Riders({}, [((0, 1), (1, 1))]))
    assert draft.add(2, START_S + 150) == fits


@pytest.mark.parametrize("seed", range(4))
def test_every_iteration_keeps_the_rules(tmp_path, seed):
    junction_s, min_headway_s = 240 * (seed > 1), (180, 300)[seed % 2]
    railway = railway_of(tmp_path, seed=seed, junction_s=junction_s, min_headway_s=min_headway_s)
    for timetable, objective in islice(iterations(railway, SETTINGS, seed), 6):
        assessed = assess(timetable, railway)
        assert set(assessed.violations) <= OF_PASSENGERS
        assert objective == pytest.approx(assessed.objective)
        assert len(timetable) == 15


def test_trains_without_room_are_placed_all_the_same(tmp_path):
    railway = railway_of(tmp_path, min_headway_s=900)
    for free in (False, True):
        timetable, _ = next(iterations(railway, replace(SETTINGS, passenger_free=free), 0))
        assert len(timetable) == 15
        assert "min_headway" in assess(timetable, railway).violations


def test_the_passenger_free_timetable_ignores_the_demand(tmp_path):
    settings = replace(SETTINGS, passenger_free=True)
    railways = [railway_of(tmp_path / str(seed), seed=seed) for seed in (0, 1)]
    ((one, _),), ((other, _),) = (iterations(railway, settings, 5) for railway in railways)
    np.testing.assert_array_equal(one.departure_s, other.departure_s)
    assert set(assess(one, railways[0]).violations) <= OF_PASSENGERS
    assert one.stops[one.station >= 0].all()
    assert ((one.departure_s - one.arrival_s)[one.is_inner] == 30).all()


def test_a_start_is_cut_or_filled_to_the_services(tmp_path):
    other = railway_of(tmp_path / "other", "A,D,7\nB,E,1\nE,D,2\nD,A,4\n")
    start, _ = next(iterations(other, replace(SETTINGS, passenger_free=True), 0))
    railway = railway_of(tmp_path / "own")
    trains, kept_s = initial_patterns(railway, start)
    assert len(kept_s) == 4 + 1 + 4
    assert set(kept_s.values()) <= set(start.departure_s[:, 0])
    timetable, _ = next(iterations(railway, SETTINGS, 0, start))
    assert set(assess(timetable, railway).violations) <= OF_PASSENGERS
    assert len(timetable) == len(trains) == 15


def test_a_train_goes_when_its_passengers_want_and_skips_the_idle_stops(tmp_path):
    railway = railway_of(tmp_path)
    market, travellers = railway.market, railway.market.travellers
    # To keep the shapes, all 30 groups become one passenger from A to D at 08:12:30.
    lengths = (travellers.path[travellers.way] >= 0).sum(axis=1)
    group = np.flatnonzero((lengths == 3) & (travellers.wanted_s == 750))[0]
    alike = {
        key: getattr(travellers, key)[0 * lengths + group] for key in ("way", "wanted_s", "moment")
    }
    travellers = travellers._replace(**alike, passengers=np.full(len(lengths), 1.0))
    railway = replace(railway, market=market._replace(travellers=travellers))
    found = list(islice(iterations(railway, SETTINGS, 0), 20))
    assert len(found) < 20  # by Eq. 15
    assert found[-1][1] == pytest.approx(30 * (40 + 120 + 200 + 150 + 30) / 60)
