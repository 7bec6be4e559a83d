"""The booking model on a planner's case: tight limits, narrow windows and other timetables."""

from types import SimpleNamespace

import numpy as np
import pytest

from jaxrail.case.rules import broken
from jaxrail.models.booking import assessment, starts
from jaxrail.models.booking.genome import settled
from jaxrail.models.booking.trains import timetable_of
from jaxrail.outputs.comparison import comparison
from tests.support.booking_cases import booking_model, random_timetable, random_y
from tests.support.cases import TIMETABLE_HEADER, trip_rows, write_case

pytestmark = pytest.mark.xdist_group("booking")


def unsettled(model, genome):
    return timetable_of(genome.plan.trains, model.railway, model.track)[0]


def broken_by(model, timetable):
    return broken(assessment.excesses(timetable, model.railway))


def with_services(folder, rows, header="from,to,trains"):
    (folder / "services.csv").write_text(f"{header}\n{rows}\n", "utf-8")
    return folder


def test_settling_does_not_save_time_by_stranding_passengers(tmp_path):
    steps = {"dwell_from_passengers": [30, 80], "dwell_steps_s": [60, 120]}
    model, random = booking_model(random_y(tmp_path, 1, **steps)), np.random.default_rng(1)
    railway, track = model.railway, model.track
    trains = starts.spaced(railway, railway.services.trains)
    trains = trains._replace(
        leave_s=np.sort(random.integers(0, 1200, len(trains.runs))).astype(float),
        stops=random.random(trains.stops.shape) < 0.7,
        dwell_s=random.choice([120.0, 600.0], trains.stops.shape),
    )
    hurried = trains._replace(dwell_s=np.full_like(trains.dwell_s, 30))
    assert set(model.assess(settled(hurried, railway, track)).violations) == {"unserved"}
    assert not model.assess(settled(trains, railway, track)).violations


@pytest.mark.parametrize(("max_fleet", "trips"), [(2, 4), (4, 6), (6, 8)])
def test_auto_has_a_start_within_the_fleet(tmp_path, max_fleet, trips):
    # Two more trains leave A than return. A trainset can leave again 37 minutes after it set out.
    folder = with_services(write_case(tmp_path, turnaround_s=1920), "A,C,5\nC,A,3")
    model = booking_model(folder, {"max_fleet": max_fleet})
    timetables = [unsettled(model, genome) for genome in model.good_starts()]
    assert max(len(one) for one in timetables if not broken_by(model, one)) == trips


def test_too_many_trains_are_no_obstacle_if_some_may_be_cancelled(tmp_path):
    folder = with_services(write_case(tmp_path, end="08:10"), "A,C,6\nC,A,2")
    assert "6 trains cannot leave A" in booking_model(folder).first_plan().obstacle
    model = booking_model(folder, {"max_fleet": 8})
    assert model.first_plan().obstacle is None
    fitting = unsettled(model, model.good_starts()[-1])
    assert len(fitting) == 6 and not broken_by(model, fitting)


@pytest.mark.parametrize(
    "keys",
    [
        {"end": "08:10"},
        {"end": "08:15", "booking": {"arrive_by_end": True}},
        {"end": "08:15", "booking": {"arrival_headway_s": 290}},
    ],
)
def test_a_budget_beyond_the_headways_is_not_all_spent(tmp_path, keys):
    model = booking_model(write_case(tmp_path, max_trips=100, **keys))
    relaxed = model.first_plan()
    assert model.railway.services.trains.tolist() == [4, 4] and relaxed.obstacle is None
    assert not broken_by(model, unsettled(model, relaxed.genome))
    assert "The headways leave room for 8 of them." in model.case.notes


def in_service(folder):
    """Four of the six trains from A leave in the first quarter of the hour."""
    trips = [trip_rows(f"a{at}", "ABC", at) for at in (0, 4, 8, 12, 30, 50)]
    trips += [trip_rows(f"c{at}", "CBA", at) for at in (5, 45)]
    write_case(folder, timetable=TIMETABLE_HEADER + "".join(trips))
    return with_services(folder, "A,C,6\nC,A,2")


def test_a_window_has_its_share_of_the_trains_in_service(tmp_path):
    model = booking_model(in_service(tmp_path), {"end": "08:15"})
    assert model.railway.services.trains.tolist() == [4, 1]
    assert not broken_by(model, model.case.timetable)


def test_a_lower_budget_may_be_spent_on_any_listed_trains(tmp_path):
    model = booking_model(in_service(tmp_path), {"max_trips": 4})
    from_a = model.case.timetable.take(np.arange(8) < 4)
    assert model.railway.services.trains.tolist() == [3, 1] and not broken_by(model, from_a)


def test_the_baseline_has_as_many_trips_as_a_timetable_of_other_trains(tmp_path):
    model = booking_model(random_y(tmp_path, 0))
    timetable = random_timetable(model.case, 0)
    timetable.station[0, 3:] = -1  # a to c is no service
    assert len(model.baseline(timetable)) == 8
    for count in range(1, 30):
        trains = model.railway.services.shared_out(count)
        assert trains.sum() == count and trains.min() >= (count >= len(trains))


def test_an_assumed_fare_is_called_so(tmp_path):
    assumed = booking_model(write_case(tmp_path)).case.notes[-1]
    assert "fare_per_km 0.3, value_of_time_per_h 30" in assumed
    with_services(tmp_path, "A,C,4,2\nC,A,4,2", "from,to,trains,fare_per_km")
    assumed = booking_model(tmp_path).case.notes[-1]
    assert "fare_per_km" not in assumed and "value_of_time_per_h 30" in assumed


@pytest.mark.parametrize(("fleet", "label"), [(9, "Trainsets, none used twice"), (4, "Trainsets")])
def test_the_table_has_no_misleading_figure(fleet, label):
    same = {"trips": 9, "fleet": fleet, "unserved": 0}
    result = SimpleNamespace(
        objective=90,
        objective_unit="min",
        metrics=same | {"transfers": 12, "crowding_min": 2e-9},
        baseline=same | {"transfers": 0.001, "crowding_min": 1e-9, "objective": 100},
    )
    changes = {row.label: row.change for row in comparison(result)}
    assert changes["Objective, min"] == "-10.00%" and changes[label] == "+0.00%"
    assert changes["Changes of train"] == changes["Crowding, as minutes"] == ""
