"""Station names with their lines, joined codes, and ids that the names beside them contradict."""

import pytest

from jaxrail.importing.ridership.station_names import NO_STATION, StationMatcher
from jaxrail.importing.ridership.system import Interchange, Station, System
from tests.support.demand_files import both_ways, imported, rows_of

STATIONS = (
    Station("NS4", "Choa Park", routes=("NS",)),
    Station("BP1", "Choa Park LRT", routes=("BP",)),
    Station("hub", "Harbour", ("NE1-CC29",)),
    Station("w86", "86 St", routes=("1", "2")),
    Station("e86", "86 St", routes=("4", "5")),
    Station("sq1", "Market Sq-42 St", routes=("1",)),
    Station("sq4", "Market Sq-42 St", routes=("4",)),
    Station("bak", "Edge Road (Bakery Line) Underground Station"),
    Station("cir", "Edge Road (Circle Line) Underground Station"),
    Station("t5", "Airport (Terminal 5)"),
    Station("lake", "Lake"),
    Station("mill", "Mill"),
    Station("pablo", "San Pablo L1"),
    Station("pan", "Pantitlán", routes=("A",)),
    Station("ban", "板橋"),
    Station("tai", "臺北車站"),
    Station("jam", "잠실"),
)
NETWORK = System(
    STATIONS,
    both_ways(("BP1", "w86", "sq4", "bak", "lake", "mill"), 60, chosen=True),
    (Interchange("sq1", "sq4", 120),),
)


@pytest.mark.parametrize(
    ("name", "station"),
    [
        ("NS4/BP1", "BP1"),
        ("NS4/ZZ9", "NS4"),
        ("CC29/NE1", "hub"),
        ("NE1", "hub"),
        ("NS04", "NS4"),
        ("NS4 Choa Park", "NS4"),
        ("86 St (1)", "w86"),
        ("86th Street (4,5,6)", "e86"),
        ("86 St (Q)", None),
        ("Market Sq-42 St (1,4)/Port Authority (A,C)", "sq4"),
        ("Edge Road (Bak)", "bak"),
        ("Edge Road (Circle)", "cir"),
        ("Edge Road (Jubilee)", None),
        ("Airport", "t5"),
        ("Airport (Terminal 4)", None),
        ("Lake - Red Line", "lake"),
        ("Lake Línea 2", "lake"),
        ("Lake LU", "lake"),
        ("Lake.B", "lake"),
        ("(02000)Lake", "lake"),
        ("11-Lake", "lake"),
        ("Clark/Lake", None),
        ("Mill/Lake", None),
        ("Lake North", None),
        ("14 Lake", None),
        ("San Pablo", "pablo"),
        ("San Pablo (Línea 1)", "pablo"),
        ("San Pablo L5", None),
        ("PantitlÃ¡n", "pan"),
        ("Pantitlan A", "pan"),
        ("Pantitlán (1)", None),
        ("BL板橋", "ban"),
        ("板橋1號線", "ban"),
        ("台北車站", "tai"),
        ("잠실(송파구청)", "jam"),
        ("잠실역", "jam"),
    ],
)
def test_a_name_with_its_line_or_codes_matches_only_the_station_that_it_can_mean(name, station):
    number = StationMatcher(NETWORK).station(name)
    assert (None if number == NO_STATION else STATIONS[number].id) == station


def test_two_lines_of_one_station_add_up_but_two_places_do_not(tmp_path):
    rows = ("Alpha (Red),3,1", "Alpha (Line 2),3,2", "Bravo,3,4", "Bravo (North),3,8")
    found = imported(tmp_path, "from,to,riders,hour\n" + "".join(f"{row},8\n" for row in rows))
    assert rows_of(found) == {"01 03 08:00 09:00": 3, "02 03 08:00 09:00": 4}
    assert "Alpha (Red) as Alpha; Alpha (Line 2) as Alpha" in "".join(found.report)
    assert found.ledger.unmatched == [("Bravo (North)", 8, "could be 02")]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("origin_id,origin_name,destination_id,destination_name", {}),
        ("from,from_name,to,to_name", {"origin": "from", "destination": "to"}),
        ("a,b,c,d", {"origin": "a", "destination": "c"}),
        (None, {"origin": 1, "destination": 3, "start": 5, "passengers": 6}),
    ],
)
def test_ids_that_the_names_contradict_are_not_trusted(tmp_path, header, columns):
    rows = "03,Alpha,01,Charlie,8,500\n03,Alpha,02,Faraway,8,30\n01,Charlie,03,Alpha,8,7\n"
    found = imported(tmp_path, f"{header},hour,riders\n" * bool(header) + rows, columns=columns)
    assert rows_of(found) == {"01 03 08:00 09:00": 500, "03 01 08:00 09:00": 7}
    assert "disagree at 2 of 2 stations (its 03 is Alpha, the network's 03 is Charlie)" in "".join(
        found.report
    )
    assert found.ledger.unmatched == [("Faraway (02)", 30, "")]


def test_ids_that_the_names_bear_out_are_kept_and_an_alias_outweighs_both(tmp_path):
    header = "origin_id,origin_name,destination_id,destination_name,hour,riders\n"
    found = imported(tmp_path, header + "01,Alpha,02,Renamed,8,5\n77,Charlie,01,Alpha,8,2\n")
    assert rows_of(found) == {"01 02 08:00 09:00": 5, "03 01 08:00 09:00": 2}
    assert "Warning" not in "".join(found.report)
    found = imported(tmp_path, header + "01,Eins,02,Zwei,8,5\n")
    assert found.passengers == 5 and "ids are taken unchecked" in "".join(found.report)
    (tmp_path / "aliases.csv").write_text("alias,station\n03,Bravo\n")
    found = imported(
        tmp_path, header + "01,Alpha,03,Charlie,8,5\n", aliases=tmp_path / "aliases.csv"
    )
    assert rows_of(found) == {"01 02 08:00 09:00": 5}
