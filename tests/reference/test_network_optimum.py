"""The enumerator, and that each small network's optimum rests on what the network is there for."""

from dataclasses import replace
from math import comb

from experiments.cases.plain_trips import numbered_demand
from jaxrail.case.folder import load_case
from jaxrail.case.rules import violations
from tests.reference.network_optimum import cost_min, every_timetable
from tests.support import small_networks
from tests.support.small_networks import as_timetable, closing_s, enumerated, plain_railway


def test_every_timetable_is_tried_once_and_keeps_the_rules(tmp_path):
    case = load_case(small_networks.crossing_lines(tmp_path / "free", min_headway_s=60))
    assert sum(1 for _ in every_timetable(plain_railway(case))) == sum(
        comb(28, n) for n in (1, 2, 3)
    )
    case = load_case(small_networks.single_track_line(tmp_path / "single"))
    for trips in list(every_timetable(plain_railway(case)))[::10]:
        assert violations(as_timetable(trips, case), case) == {}


def test_the_crossing_lines_need_a_timed_connection(tmp_path):
    case = load_case(small_networks.crossing_lines(tmp_path))
    best, demand = enumerated(case), numbered_demand(case)
    west, north = (case.network.stations.index(id_) for id_ in "WN")
    at_crossing = {calls[0][0]: calls[1] for _, calls in best.trips}
    assert at_crossing[north][2] - at_crossing[west][1] == 120
    apart = enumerated(replace(case, demand=case.demand.take([0, 2, 3])))  # nobody changes
    price_s = small_networks.UNSERVED_PRICE_S
    assert cost_min(demand, apart.trips, closing_s(case), price_s) > 1.1 * best.cost_min


def test_the_trunk_gains_by_a_short_turn(tmp_path):
    best, whole = (
        enumerated(load_case(small_networks.trunk_with_a_short_turn(tmp_path, turnbacks)))
        for turnbacks in ("B", "")
    )
    assert {len(calls) for _, calls in best.trips} == {2, 3}
    assert best.cost_min < 0.95 * whole.cost_min


def test_the_single_track_binds(tmp_path):
    single, double = (
        enumerated(load_case(small_networks.single_track_line(tmp_path, single_track)))
        for single_track in (1, 0)
    )
    assert single.cost_min > 1.02 * double.cost_min
