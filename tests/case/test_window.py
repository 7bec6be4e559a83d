import pytest

import jaxrail
from jaxrail.case.folder import load_case
from tests.support.cases import TIMETABLE_HEADER, energy_model, trip_rows, write_case

STEADY = "origin,destination,start,end,passengers\nB,C,08:00,09:00,60\n"
WINDOW = {"start": "08:15", "end": "08:40"}


def test_a_narrower_window_keeps_its_trips_and_whom_they_serve(tmp_path):
    trips = "".join(trip_rows(minute, "ABC", minute) for minute in range(10, 61, 10))
    folder = write_case(tmp_path, demand=STEADY, timetable=TIMETABLE_HEADER + trips, max_trips=40)
    case = load_case(folder, WINDOW)
    assert (case.timetable.train, case.max_trips) == (("20", "30", "40"), 3)
    assert case.demand.passengers.sum() == pytest.approx(30)
    assert jaxrail.evaluate(folder, set=WINDOW).metrics["wait_min"] == pytest.approx(30 * 5)
    assert load_case(folder, WINDOW | {"max_trips": 7}).max_trips == 7


def test_without_a_baseline_the_budget_is_in_proportion(tmp_path):
    case = load_case(write_case(tmp_path, demand=STEADY, max_trips=24), WINDOW)
    assert case.max_trips == 10
    # Trains reach B 150 s after leaving A.
    assert case.demand.start_s.tolist() == [case.start_s + 150]
    assert case.demand.passengers.sum() == pytest.approx(25)


def test_a_return_leg_stays_with_its_outbound_leg():
    result = jaxrail.evaluate("yizhuang", set={"start": "07:00", "end": "09:00"})
    assert (result.metrics["trips"], result.metrics["unserved"]) == (30, 0)
    assert result.feasible


def test_a_window_outside_the_day_is_refused(tmp_path):
    with pytest.raises(jaxrail.InputError, match=r"set\.start: the window lies outside"):
        load_case(write_case(tmp_path), {"start": "10:00", "end": "11:00"})


@pytest.mark.parametrize(("start", "end"), [("07:00", "10:00"), ("20:00", "23:00")])
def test_eq_13_is_that_of_the_whole_day(start, end):
    assert energy_model("yizhuang", {"start": start, "end": end}).case.min_headway_s == 360


def test_passengers_who_must_change_go_with_their_first_train(tmp_path):
    legs = (trip_rows(f"{way}{at}", way, at) for way in ("AB", "BC") for at in range(10, 61, 10))
    demand = STEADY.replace("B,C", "A,C")
    folder = write_case(tmp_path, demand=demand, timetable=TIMETABLE_HEADER + "".join(legs))
    assert load_case(folder, WINDOW).demand.passengers.sum() == pytest.approx(30)
