"""Stops for setting down or picking up only, and laps of a ring, in the figures of a result."""

import pytest

import jaxrail
from jaxrail.case.folder import load_case
from jaxrail.case.timetable_csv import timetable_csv
from tests.support.cases import DEMAND_HEADER, write_case
from tests.support.feeds import case_calls, feed_calls, feed_rows

WAITING = {"name": "energy", "objective": "waiting"}
LINE = "from,to,run_s,pickup_rule,drop_off_rule\nA,B,120,,{}\nB,C,120,{},\nC,B,120\nB,A,120\n"
RING = "from,to,run_s\nA,B,120\nB,C,120\nC,A,120\nA,C,120\nC,B,120\nB,A,120\n"
RIDERS = DEMAND_HEADER + "A,B,06:50,07:00,1\nB,C,06:50,07:00,10\nA,C,06:50,07:00,20\n"


def trains(*trips):
    """Each is its calls and its minute past seven. A call may go on with its two rules."""
    text = "train,arrival,departure,station,pickup_rule,drop_off_rule\n"
    for number, (calls, minute) in enumerate(trips):
        for call, cells in enumerate(calls.split()):
            text += f"T{number},,07:{minute + 2 * call:02d},{cells}\n"
    return text


def case_of(folder, sections, *trips, **keys):
    keys = {"start": "07:00", "end": "07:30", "capacity": 100, "demand": RIDERS} | keys
    return write_case(folder, sections=sections, timetable=trains(*trips), **keys)


@pytest.mark.parametrize("model", ["energy", "routing"])
@pytest.mark.parametrize(
    ("section_rules", "first_train", "unserved", "wait_min"),
    [
        (("", ""), "A B,request,phone C", 0, 21 * 5 + 10 * 7),
        (("", "no"), "A B C", 10, 21 * 5),
        (("No", ""), "A B C", 1, 20 * 5 + 10 * 7),
        (("", ""), "A B,no C", 0, 21 * 5 + 10 * 17),
        (("", ""), "A B,,no C", 0, 20 * 5 + 15 + 10 * 7),
    ],
)
def test_nobody_boards_or_alights_against_a_rule(
    model, section_rules, first_train, unserved, wait_min, tmp_path
):
    case = case_of(tmp_path, LINE.format(*section_rules), (first_train, 0), ("A B C", 10))
    metrics = jaxrail.evaluate(case, model=model).metrics
    assert (metrics["unserved"], metrics["wait_min"]) == pytest.approx((unserved, wait_min))


@pytest.mark.parametrize("section_rules", [("", "no"), ("no", "")])
def test_the_exact_method_stays_exact_and_its_feed_keeps_the_rule(section_rules, tmp_path):
    demand = DEMAND_HEADER + "A,B,07:00,07:10,9\nB,C,07:10,07:20,30\nA,C,07:00,07:30,20\n"
    keys = {"demand": demand, "max_trips": 6, "max_fleet": 6, "max_headway_s": 1200}
    case = case_of(tmp_path / "case", LINE.format(*section_rules), ("A B C", 0), **keys)
    result = jaxrail.solve(case, model=WAITING, solver="exact", out=tmp_path / "run")
    assert result.metrics["unserved"] == pytest.approx(9 if section_rules[0] else 30)
    assert result.bound == pytest.approx(result.objective, abs=1e-3)
    rows = feed_rows(tmp_path / "run" / "gtfs.zip", "stop_times")
    assert {(row["stop_id"], row["drop_off_type"] + row["pickup_type"]) for row in rows} == {
        *((stop, "00") for stop in "ABC"),
        ("B", "10" if section_rules[0] else "01"),
    }


def test_a_model_that_ignores_the_rules_says_so(tmp_path):
    case = case_of(tmp_path, LINE.format("", "no"), ("A B C", 0), ("C B A", 0))
    notes = jaxrail.evaluate(case, model="lineplan").notes
    assert any("its figures ignore the stops for setting down" in note for note in notes)


def test_laps_are_scored_drawn_and_exported_whole(tmp_path):
    demand = RIDERS + "C,A,06:50,07:00,5\n"
    case = case_of(tmp_path / "case", RING, ("A B C A", 0), ("A C B A", 1), demand=demand)
    result = jaxrail.evaluate(case, model=WAITING, out=tmp_path / "run")
    # All take the first train that calls at their station, even the long way round.
    assert result.objective == pytest.approx(21 * 5 + 10 * 7 + 5 * 8)
    assert (result.metrics["trips"], result.metrics["served"]) == (2, pytest.approx(36))
    calls = case_calls(tmp_path / "run" / "timetable.csv")
    assert ["".join(call[0] for call in own) for own in calls.values()] == ["ABCA", "ACBA"]
    assert feed_calls(tmp_path / "run" / "gtfs.zip") == calls
    assert '"stations": [0, 1, 2, 0]'.replace(" ", "") in (
        (tmp_path / "run" / "report.html").read_text("utf-8").replace(" ", "")
    )


@pytest.mark.slow
def test_the_routing_model_plans_laps_whichever_loading_is_asked_for(tmp_path):
    keys = {"min_headway_s": 600, "max_headway_s": 600, "max_trips": 24, "max_fleet": 4}
    case = case_of(tmp_path, RING, ("A B C A", 0), **keys)
    (case / "routings.csv").write_text("routing,from,to,via\nring,A,A,B > C\n")
    result = jaxrail.solve(case, model={"name": "routing", "loading": "gpu"}, solver="exact")
    assert result.feasible and result.metrics["served"] == pytest.approx(31)
    assert set(result.timetable.groupby("train").station.sum()) == {"ABCA", "ACBA"}


def test_a_timetable_writes_its_rules_back_and_bad_ones_are_refused(tmp_path):
    case = load_case(case_of(tmp_path / "good", RING, ("A B,no,request C", 0)))
    assert "T0,B,07:02:00,07:02:00,no,request\n" in timetable_csv(case.timetable, case.network)
    for number, (calls, message) in enumerate(
        [
            ("A B,1 C", "row 3, column pickup_rule: '1' is none of yes, no"),
            ("A B,,none C", "row 3, column drop_off_rule: none could mean either"),
            ("A B A", "at a station twice"),
            ("A B C A B", "at a station twice"),
            ("A B C B", "at a station twice"),
        ]
    ):
        with pytest.raises(jaxrail.InputError, match=message):
            load_case(case_of(tmp_path / str(number), RING, (calls, 0)))
