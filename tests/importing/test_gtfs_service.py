"""A feed's track, times, through trains, transfers and restricted stops, as a case has them."""

import numpy as np
import pytest

import jaxrail
from tests.support.cases import DEMAND_HEADER
from tests.support.feeds import FREQUENCIES, TIMES, drawn, every, import_feed, in_a_row, seconds

ROW = in_a_row("abcde")
LOCALS = every(10, "a b c d e", "7:00", 12) + every(10, "e d c b a", "7:00", 12)
TRANSFERS = (
    "from_stop_id,to_stop_id,transfer_type,from_route_id,to_route_id,from_trip_id,to_trip_id\n"
)


def sections(case):
    ids = case.network.stations
    return {ids[a] + ids[b] for a, b in np.argwhere(np.isfinite(case.network.run_s))}


def paths(case):
    ids = case.network.stations
    return sorted("".join(ids[one] for one in row[row >= 0]) for row in case.timetable.station)


def placed(**places):
    return {id_: (f"Stop {id_}", *at) for id_, at in places.items()}


WYE = placed(v=(-3, 0), w=(-1.3, 0), n=(0, 0.2), o=(0, 3), e=(1.3, 0), f=(3, 0), m=(-0.7, 0.1))
TRACKS = {
    "a junction's third side": (WYE, ["vwno", "feno", "vwef"], "vw wn no fe en we ef"),
    "with a station on one side": (WYE, ["vwmno", "feno", "vwef"], "vw wm mn no fe en we ef"),
    "a way through, since a trip takes it": (WYE, ["vwnef", "vwef"], "vw wn ne ef"),
    "a ring of three": (placed(a=(0, 0), b=(1, 0.7), c=(2, 0)), ["abca"], "ab bc ca"),
    "a narrow ring": (
        placed(a=(0, 0), b=(1, 0), c=(2, 0), d=(1.5, 0.2), e=(0.5, 0.2)),
        ["abcdea"],
        "ab bc cd de ea",
    ),
}


@pytest.mark.parametrize("layout", TRACKS)
def test_a_triangle_and_a_ring_keep_all_their_sides(layout, tmp_path):
    stops, words, expected = TRACKS[layout]
    tables = drawn(stops, *((" ".join(word), "8:00", word) for word in words))
    case = import_feed(tmp_path, tables)[0]
    assert sections(case) == set(expected.split()) and len(case.timetable) == len(words)


def test_laps_stay_whole_and_several_in_one_trip_are_parted(tmp_path):
    stops = placed(a=(0, 0), b=(1, 0), c=(1, 1), d=(0, 1))
    case = import_feed(
        tmp_path, drawn(stops, ("a b c d a b c d a b", "8:00"), ("c b a d c", "8:00"))
    )[0]
    assert paths(case) == ["ab", "abcda", "abcda", "cbadc"]


@pytest.mark.parametrize(
    ("extra", "moved"),
    [(["0:10"], 1), (["0:10", "1:20"], 2), (["1:15"], 1), (["3:50"], 0), (["0:10", "4:00"], 1)],
)
def test_trips_before_the_nights_pause_end_the_day(extra, moved, tmp_path):
    trips = every(60, "a b", "4:55", 20) + [("a b", clock) for clock in extra]
    case = import_feed(tmp_path, drawn(ROW, *trips))[0]
    expected_s = [seconds(f"{c}:00") + 86_400 * (n < moved) for n, c in enumerate(extra)]
    assert case.timetable.departure_s[20:, 0].tolist() == expected_s


def test_a_service_that_runs_all_night_is_not_moved(tmp_path):
    case = import_feed(tmp_path, drawn(ROW, *every(60, "a b", "0:10", 24)))[0]
    assert (case.start_s, case.end_s) == (600, 23 * 3600 + 600)


@pytest.mark.parametrize(
    ("clock", "end"), [("4:30", "8:50"), ("14:00", "8:50"), ("9:50", "9:50"), ("7:01", "8:50")]
)
def test_one_stray_trip_is_kept_but_sets_no_limit(clock, end, tmp_path):
    case, printed = import_feed(tmp_path, drawn(ROW, *LOCALS[:12], ("a b c d e", clock)))
    assert (len(case.timetable), case.start_s, case.end_s) == (13, 7 * 3600, seconds(f"{end}:00"))
    assert case.min_headway_s == 180 and case.max_headway_s <= (case.end_s - case.start_s) / 11
    assert ("headway limit: t12." in printed) == (clock in ("4:30", "14:00"))


def test_a_trip_of_no_time_is_left_out_and_a_hop_of_none_is_mended(tmp_path):
    tables = drawn(placed(a=(0, 0), b=(1, 0), c=(3, 0), d=(4, 0), e=(5, 0)), *LOCALS[:2])
    clocks = {"t0": "8:00,8:00 8:02,8:03 8:03,8:03 8:05,8:05 8:08,8:08", "t1": "0:00,0:00 " * 5}
    tables["stop_times"] = TIMES + "".join(
        f"{trip},{both},{stop},{call}\n"
        for trip, own in clocks.items()
        for call, (stop, both) in enumerate(zip("abcde", own.split(), strict=True))
    )
    case = import_feed(tmp_path, tables)[0]
    assert (case.timetable.arrival_s - 8 * 3600).tolist() == [[0, 60, 240, 300, 480]]
    assert np.diag(case.network.run_s, 1).tolist() == [60, 120, 60, 180]
    assert "left out: t1." in case.notes[0] and "Hops of no time" in case.notes[0]


def test_frequencies_count_from_a_first_stop_that_passengers_cannot_use(tmp_path):
    tables = drawn(ROW, ("a/11 b c", "0:00")) | {"frequencies": FREQUENCIES + "t0,6:00,6:15,600"}
    case = import_feed(tmp_path, tables)[0]
    assert (case.timetable.departure_s[:, 0] - 6 * 3600).tolist() == [120, 720]


@pytest.mark.parametrize(
    ("second", "block", "link", "expected", "turnaround_s"),
    [
        ("c d e", "car", "", ["abcde", "edcba"], 420),
        ("c d e", "", ",,4,,,t0,t1", ["abcde", "edcba"], 600),
        ("c d e", "car", ",,5,,,t0,t1", ["abc", "cde", "edcba"], 420),
        ("c d e", "", "", ["abc", "cde", "edcba"], 300),
        ("c b a", "car", ",,4,,,t0,t1", ["abc", "cba", "edcba"], 60),
        ("c x", "car", "", ["abc", "cx", "edcba"], 60),
    ],
)
def test_a_through_train_is_one_trip_and_no_turnaround(
    second, block, link, expected, turnaround_s, tmp_path
):
    trips = [("a b c", "8:00", "r", "car"), (second, "8:05", "r", block)]
    last = ("e d c b a", "8:16" if block else "8:25", "r", "car")
    tables = drawn(ROW | placed(x=(1, 0.6)), *trips, last) | {"transfers": TRANSFERS + link}
    case = import_feed(tmp_path, tables)[0]
    assert (paths(case), case.turnaround_s) == (expected, turnaround_s)


@pytest.mark.parametrize(
    ("km", "rows", "riders"),
    [
        (0.1, [], 1010),
        (0.1, ["x,c,3"], 10),
        (1, ["c,x,2"], 10),
        (1, ["x,c,2"], 1000),
        (0.1, ["x,c,3", "x,c,5,,,t2,t0", "x,c,1,,,t2,t0"], 10),
        (0.1, ["x,c,3,,,t2,t0", "x,c,3,,,,t0"], 1010),
        (0.1, ["x,c,3", "x,c,2,o,r"], 1010),
        (0.1, ["x,c,2", "x,c,3,o"], 10),
        (0.1, ["x,c,3", "x,c,2,elsewhere,r"], 10),
    ],
)
def test_a_transfer_is_directed_and_holds_for_what_it_names(km, rows, riders, tmp_path):
    (demand := tmp_path / "od.csv").write_text(
        DEMAND_HEADER + "y,e,7:00,8:00,1000\na,y,7:00,8:00,10"
    )
    trips = [LOCALS[0], LOCALS[-1], ("y x", "7:00", "o"), ("x y", "8:00", "o")]
    tables = drawn(ROW | placed(x=(2, km), y=(2, 3)), *trips)
    tables["transfers"] = TRANSFERS + "\n".join(rows)
    case = import_feed(tmp_path, tables, routes="r", demand=demand)[0]
    assert case.demand.passengers.sum() == pytest.approx(riders)


@pytest.mark.parametrize(
    ("name", "text", "kept"),
    [
        ("transfers", "Changes\nfrom_stop_id;to_stop_id;transfer_type\na;b;2.0\na;b;2\n", True),
        ("transfers", "from_stop_id,to_stop_id,transfer_type\na,b,timed\n", False),
        ("feed_info", "feed_publisher_name;feed_publisher_url;feed_lang\nS;example.org;en", True),
        ("feed_info", "feed_publisher_name,feed_publisher_url,feed_lang\nS,,en", False),
        ("feed_info", "feed_version\n7", False),
    ],
)
def test_a_fault_in_a_file_that_is_only_kept_is_named_and_stops_nothing(name, text, kept, tmp_path):
    case, printed = import_feed(tmp_path, drawn(ROW, LOCALS[0]) | {name: text})
    assert (len(case.feed_fields.get(name, [])), f"- {name}.txt" in printed) == (kept, not kept)


def test_a_rule_of_all_trains_goes_to_the_section_and_any_other_to_its_trip(tmp_path):
    trips = [("a/01 b/33 c d/10 e/10", "8:00"), ("a b/33 c/01 d/10 e", "8:10"), LOCALS[-1]]
    case, printed = import_feed(tmp_path, drawn(ROW, *trips))
    assert case.network.stop_rules == {(0, 1): (0, 3), (1, 2): (3, 0), (3, 4): (1, 0)}
    assert np.argwhere(case.timetable.stop_rules).tolist() == [[1, 2, 1]]
    assert "nobody boards at Stop d towards Stop e" in printed
    assert "alighting at Stop c." in printed and "alighting at Stop c." in case.notes[-1]


def test_another_route_takes_no_riders_where_it_only_sets_down(tmp_path):
    (demand := tmp_path / "od.csv").write_text(
        DEMAND_HEADER + "a,c,7:00,8:00,10\nb,c,7:00,8:00,100"
    )
    tables = drawn(ROW, ("a b c", "7:00"), ("a b/10 c", "7:30", "o"))
    case = import_feed(tmp_path, tables, routes="r", demand=demand)[0]
    assert np.bincount(case.demand.origin, case.demand.passengers) == pytest.approx([5, 100])


def test_import_warns_where_the_suggested_solve_changes_the_kind_of_service(tmp_path):
    assert "Warning" not in import_feed(tmp_path, drawn(ROW, *LOCALS))[1]
    trips = [("a c e", "7:05"), ("a b c d e f", "7:25"), ("f e d c b a", "8:05")]
    printed = import_feed(tmp_path, drawn(ROW | placed(f=(34, 0)), *LOCALS, *trips))[1]
    assert "drops the expresses: 1 of 27 trips" in printed
    assert "(30.0 km): 2 of 27 trips" in printed and "748 train-km at most, against 168" in printed
    assert "without model=network" in printed and printed.endswith(" model=network")


def own_limits(case):
    ids = case.network.stations
    return [
        {ids[a] + ids[b]: own[a, b] for a, b in np.argwhere(np.isfinite(own))}
        for own in (case.network.min_headway_s, case.network.max_headway_s)
    ]


@pytest.mark.parametrize(("beside", "expected"), [(2, {}), (6, {"bc": 0})])
def test_only_trains_regularly_side_by_side_show_parallel_tracks(tmp_path, beside, expected):
    case, printed = import_feed(tmp_path, drawn(ROW, *LOCALS, *every(10, "b c", "7:02", beside)))
    assert own_limits(case) == [expected, {}]
    assert ("min_headway_s b to c 0" in printed) == bool(expected)


def test_a_thin_branch_gets_its_longest_headway_and_one_gap_in_the_service_does_not(tmp_path):
    trips = [*every(10, "a b c d e", "7:00", 60), *every(10, "e d c b a", "7:00", 60)]
    trips += [("d e f", "7:21"), ("d e f", "9:11"), ("f e", "8:05")]
    del trips[30]
    case, printed = import_feed(tmp_path, drawn(ROW | placed(f=(9, 0)), *trips))
    assert own_limits(case) == [{}, {"ef": 6600, "fe": case.end_s - case.start_s}]
    assert "max_headway_s e to f 6600" in printed and "e to f 6600" in case.notes[0]


def test_a_stricter_limit_that_is_given_holds_on_every_section(tmp_path):
    case = import_feed(tmp_path, drawn(ROW, *LOCALS), set={"max_headway_s": 240})[0]
    assert own_limits(case) == [{}, {}]


def test_bart_has_the_three_sides_of_its_junctions(shared_case, tmp_path):
    feed = shared_case("../data") / "bart" / "gtfs-2016.zip"
    jaxrail.import_case(gtfs=feed, date="2016-03-31", out=tmp_path)
    rows = (tmp_path / "sections.csv").read_text().splitlines()
    sides = ["LAKE,WOAK", "WOAK,12TH", "12TH,LAKE", "SBRN,MLBR", "SBRN,SFIA", "SFIA,MLBR"]
    assert len(rows) == 1 + 92 and all(any(row.startswith(one) for row in rows) for one in sides)
