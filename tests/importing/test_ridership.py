"""From ridership to a case's demand: matching, pairing, projection and estimation."""

from collections import Counter
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from jaxrail import InputError
from jaxrail.case.folder import load_case
from jaxrail.importing.job import import_case
from jaxrail.importing.ridership.system import Interchange, Station, System
from jaxrail.tables.clock import format_clock
from tests.support.cases import write_case
from tests.support.demand_files import CHOSEN, STATIONS, SYSTEM, both_ways, imported, rows_of


def counts(*rows):
    return "origin,destination,passengers,interval\n" + "".join(f"{r},08:00-08:15\n" for r in rows)


def test_every_passenger_is_accounted_for_on_screen(tmp_path):
    rows = ("01,03,100", "geneve,Charlie,20", "G,F,7", "02,02,3", "Charly,01,40", "01,H,2", "01,,1")
    found = imported(tmp_path, counts(*rows))
    assert rows_of(found) == {"01 03 08:00 08:15": 100, "02 03 08:25 08:40": 20}
    assert [" ".join(line.split()) for line in found.report[-10:]] == [
        "Names that match no station, and their passengers (match them with aliases=):",
        "Charly 40 near Charlie (03)",
        "",
        "Passengers read 173",
        "less those with no destination or tap out 1",
        "less those at names that match no station 40",
        "less those leaving where they entered 3",
        "less those between stations that no trains join 2",
        "less those on other routes only 7",
        "On the chosen routes 120",
    ]


@pytest.mark.parametrize(
    "aliases",
    [
        "station,alias\nCharlie,Old Town\n01,Bravo\n",
        "code;name\n03;Old Town\nBravo;Alpha\nQ;Elsewhere\n",
        "OLD TOWN\tCharlie\nBravo\tAlpha\n",
    ],
)
def test_aliases_add_names_and_overrule_others(tmp_path, aliases):
    (tmp_path / "aliases.csv").write_text(aliases)
    found = imported(tmp_path, counts("Bravo,Old Town,5"), aliases=tmp_path / "aliases.csv")
    assert rows_of(found) == {"01 03 08:00 08:15": 5}


def test_an_alias_of_no_station_is_refused(tmp_path):
    (tmp_path / "aliases.csv").write_text("alias,station\nOld Town,Charly\n")
    with pytest.raises(InputError, match=r"aliases\.csv, row 2, column station: .*near Charlie"):
        imported(tmp_path, counts("01,03,5"), aliases=tmp_path / "aliases.csv")


def test_a_station_may_be_called_na(tmp_path):
    system = System(
        (Station("NA", "North"), Station("B", "B")), both_ways(("NA", "B"), 60, chosen=True)
    )
    assert rows_of(imported(tmp_path, counts("NA,B,5", "B,null,1"), system)) == {
        "NA B 08:00 08:15": 5
    }


def test_a_name_of_two_stations_is_pointed_out(tmp_path):
    twins = replace(SYSTEM, stations=(*STATIONS, Station("A2", "Alpha"), Station("F2", "Foxtrot")))
    found = imported(tmp_path, counts("Alpha,03,5", "Foxtrot,03,2"), twins)
    assert found.passengers == 5
    assert "Alpha names several stations, and is taken for 01" in "".join(found.report)
    assert "could be F or F2" in "".join(found.report)


def test_exit_times_move_back_to_when_riders_reach_the_line(tmp_path):
    found = imported(tmp_path, counts("01,03,1", "G,03,2", "01,G,4"), time_is="exit")
    assert rows_of(found) == {
        "01 03 07:45 08:00": 1,  # 10 min riding, 5 for the train
        "02 03 07:50 08:05": 2,
        "01 02 07:25 07:40": 4,  # 5 and 20 min riding, 5 for each train
    }
    trips = "card,origin,destination,exit_time\nk,01,03,08:17:10\n"
    assert rows_of(imported(tmp_path, trips)) == {"01 03 08:00 08:05": 1}


def test_trips_known_only_by_their_hour_fill_it(tmp_path):
    trips = "card,origin,destination,hour\nk,01,03,8\nl,01,03,8\n"
    assert rows_of(imported(tmp_path, trips)) == {"01 03 08:00 09:00": 2}


def test_riders_walk_between_stations_and_share_common_lines(tmp_path):
    lines = CHOSEN + both_ways(("H", "G"), 600) + both_ways(("02", "03"), 300, trips=300)
    system = System(STATIONS, lines, (Interchange("G", "01", 120),))
    found = imported(tmp_path, counts("H,02,10", "02,03,100", "01,03,8"), system)
    assert rows_of(found) == {
        "01 02 08:17 08:32": 10,
        "02 03 08:00 08:15": 25,
        "01 03 08:00 08:15": 8,
    }


def test_a_short_cut_makes_riders_board_twice_and_a_change_within_the_case_does_not(tmp_path):
    stations = tuple(Station(name, name) for name in "ABCDE")
    lines = both_ways("AB", 300, chosen=True) + both_ways("BCD", 3000, chosen=True)
    lines += both_ways("DE", 300, chosen=True) + both_ways("BD", 300)
    found = imported(tmp_path, counts("A,E,10", "A,C,1"), System(stations, lines))
    assert rows_of(found) == {
        "A B 08:00 08:15": 10,
        "D E 08:20 08:35": 10,
        "A C 08:00 08:15": 1,
    }
    assert found.ledger.boarding_again == 10


@pytest.mark.parametrize("seed", range(3))
def test_projection_on_a_tree_agrees_with_walking_each_path(tmp_path, seed):
    random = np.random.default_rng(seed)
    routes, parent = [["s0", "s1", "s2", "s3", "s4"]], {f"s{n}": f"s{n - 1}" for n in range(1, 5)}
    for branch in "abc":
        routes.append([str(random.choice(list(parent))), f"{branch}1", f"{branch}2"])
        parent |= dict(zip(routes[-1][1:], routes[-1], strict=False))
    lines = sum((both_ways(r, 120, chosen=r is routes[0]) for r in routes), ())
    names = ["s0", *parent]
    riders = {pair: int(random.integers(1, 50)) for pair in permutations(names, 2)}

    def junction(name):
        return name if name in routes[0] else junction(parent[name])

    expected = Counter()
    for (origin, destination), count in riders.items():
        if junction(origin) != junction(destination):
            expected[junction(origin), junction(destination)] += count
    system = System(tuple(Station(name, name) for name in names), lines)
    found = imported(tmp_path, counts(*(f"{o},{d},{n}" for (o, d), n in riders.items())), system)
    actual = Counter()
    for row, count in rows_of(found).items():
        actual[tuple(row.split()[:2])] += count
    assert actual == expected


@pytest.mark.parametrize("words", [("in", "out"), ("Tap On", "TAP_OFF"), ("1", "0"), ("0", "1")])
def test_taps_pair_into_the_trips_that_made_them(tmp_path, words):
    random, taps, expected = np.random.default_rng(1), [], Counter()

    def tap(card, station, time_s, kind):
        day, time_s = divmod(time_s, 86_400)
        taps.append(f"{card},{station},2025-08-0{6 + day} {format_clock(time_s)},{words[kind]}\n")

    for card in range(40):
        for time_s in (8 * 3600, 13 * 3600, 23 * 3600 + 1800):
            origin, destination = random.choice(["01", "02", "03"], 2, replace=False)
            time_s += int(random.integers(3000))
            tap(card, origin, time_s, 0)
            tap(card, destination, time_s + 900, 1)
            start, end = (format_clock(time_s // 300 * 300 + s)[:5] for s in (0, 300))
            expected[f"{origin} {destination} {start} {end}"] += 1
    for lone in (
        (0, "01", 25_000, 0),
        (1, "02", 40_000, 1),
        ("", "01", 30_000, 0),
        ("", "03", 30_600, 1),
        ("slow", "01", 20_000, 0),
        ("slow", "03", 70_000, 1),
    ):
        tap(*lone)
    found = imported(tmp_path, "CardNo,Station,Time,Status\n" + "".join(random.permutation(taps)))
    assert rows_of(found) == expected
    assert found.ledger.left_out["with no destination or tap out"] == 3
    assert found.ledger.left_out["with no origin or tap in"] == 3


def test_entries_alone_keep_their_counts_and_are_called_estimated(tmp_path):
    entries = {
        ("01", 8): 900,
        ("02", 8): 50,
        ("03", 8): 50,
        ("01", 19): 50,
        ("02", 19): 50,
        ("03", 19): 900,
    }
    content = "station,hour,entries\n" + "".join(f"{s},{h},{n}\n" for (s, h), n in entries.items())
    found = imported(tmp_path, content, System(STATIONS[:3], CHOSEN))
    rows, entering = rows_of(found), Counter()
    for row, count in rows.items():
        entering[row[:2], int(row[6:8])] += count
    assert entering == pytest.approx(entries)
    # Those who enter at Charlie in the evening went there in the morning.
    assert rows["01 03 08:00 09:00"] > 800 < rows["03 01 19:00 20:00"]
    assert any("estimated" in note for note in found.notes)


def test_exits_beside_the_entries_steer_the_estimate(tmp_path):
    content = "station,hour,entries,exits\n01,8,100,0\n02,8,0,30\n03,8,0,70\n"
    rows = rows_of(imported(tmp_path, content))
    assert rows["01 02 08:00 09:00"] == pytest.approx(30, abs=1)
    assert rows["01 03 08:00 09:00"] == pytest.approx(70, abs=1)


def test_imported_days_open_as_scenarios_with_their_ids_unchanged(tmp_path):
    stations, sections = (
        'station,dwell_s\n\'=1+1,30\n"B, east",30\n',
        'from,to,run_s\n\'=1+1,"B, east",60\n',
    )
    line = write_case(tmp_path / "line", stations, sections, demand=None)
    rows = "".join(f'2025-08-0{day},8,=1+1,"B, east",{day}.125\n' for day in (6, 7))
    (tmp_path / "od.csv").write_text("date,hour,from,to,riders\n" + rows)
    days = ["2025-08-06", "2025-08-07"]
    out = import_case(case=line, demand=tmp_path / "od.csv", demand_date=days, out=tmp_path / "out")
    written = (out.folder / "demand.csv").read_text().splitlines()
    assert written[2] == '\'=1+1,"B, east",08:00:00,09:00:00,7.1250,2025-08-07'
    scenarios = load_case(out.folder).scenarios
    assert [one.demand.passengers.tolist() for one in scenarios] == [[6.125], [7.125]]


def test_new_demand_does_not_inherit_what_was_said_of_the_old(tmp_path):
    said = "Demand is reconstructed. Capacity is assumed."
    case, notes = write_case(tmp_path / "line", notes=said), []
    for name, time_is, rows in [
        ("entries", None, "date,hour,station,entries\n2025-08-05,8,A,9\n2025-08-05,8,C,7\n"),
        ("exits", "exit", "date,hour,from,to,riders\n2025-08-06,8,A,C,9\n2025-08-06,8,A,Z,1.5\n"),
        ("pairs", None, "date,hour,from,to,riders\n2025-08-07,8,A,C,9\n"),
    ]:
        (file := tmp_path / f"{name}.csv").write_text(rows)
        case = import_case(case=case, demand=file, time_is=time_is, out=tmp_path / name).folder
        notes += load_case(case).notes
    assert "gravity" in notes[0] and "Exit times" in notes[1] and "1.5 passengers" in notes[1]
    replaced = "An import has since replaced that demand."
    assert notes[2] == f"{said} {replaced} Demand is that of 2025-08-07."


def test_the_santiago_workbook_gives_the_published_morning(shared_case):
    folder = shared_case("santiago-line1")
    ready = load_case(folder)
    book = folder.parents[1] / "data" / "santiago" / "OD_matrices.xlsx"
    found = imported(None, book, System.of_network(ready.network), sheet="Morning")
    assert found.passengers == pytest.approx(4029.7, abs=0.05)
    own, theirs = (
        np.array(sorted(zip(*vars(demand).values(), strict=True)))
        for demand in (found.demands(ready.network.stations)[""], ready.demand)
    )
    np.testing.assert_allclose(own, theirs, atol=1e-3)


def test_bengaluru_gives_the_ready_made_case_station_by_station_and_hour_by_hour(
    shared_case, tmp_path
):
    folder = shared_case("bengaluru-purple")
    data = folder.parents[1] / "data" / "bengaluru"
    import_case(
        gtfs=data / "gtfs-2024.zip",
        date="2024-08-07",
        routes=["PURPLE"],
        demand=data / "stationpair-hourly.parquet",
        demand_date="2025-08-06",
        time_is="exit",
        aliases=data / "station-codes.csv",
        out=tmp_path / "purple",
    )

    def entered(case):
        demand, order = case.demand, np.argsort(case.network.stations)
        share = ((np.arange(6, 26)[:, None] * 3600 - demand.start_s) / 3600).clip(0, 1)
        return (share * demand.passengers) @ (demand.origin[:, None] == order)

    own, ready = entered(load_case(tmp_path / "purple")), entered(load_case(folder))
    np.testing.assert_allclose(own[-1], ready[-1], rtol=0.05)
    np.testing.assert_allclose(own.sum(axis=1), ready.sum(axis=1), atol=0.02 * ready[-1].sum())
