"""Which stops are one station, and that a railway is the same case however its feed is written."""

import cmath

import pytest

import jaxrail
from jaxrail.cli.main import main
from tests.support.feed_styles import DATE, STYLES, invented_railway, plain_case, write_styled_feed
from tests.support.feeds import drawn, every, import_feed, in_a_row, rows_of, write_feed


@pytest.mark.parametrize("seed", [0, 1])
def test_every_style_of_feed_gives_the_same_case(seed, tmp_path):
    railway, cases = invented_railway(seed), {}
    for number, (name, style) in enumerate(STYLES.items()):
        feed = write_styled_feed(tmp_path / f"{number}.zip", railway, style)
        found = jaxrail.import_case(gtfs=feed, date=DATE, out=tmp_path / str(number))
        cases[name] = plain_case(found.folder)
    assert (cases["plain"]["stations"], cases["plain"]["names"]) == (railway.ids, railway.names)
    assert (len(cases["plain"]["trips"]), cases["plain"]["start_s"]) == (116, 5 * 3600 + 600)
    assert [name for name, case in cases.items() if case != cases["plain"]] == []


ENDS = {"a": ("Alder", 0, 0), "z": ("Zinc", 2, 0)}
STEM = {"a": ("Alder", 0, 0), "b": ("Birch", 1, 0)}


def pair(first, second, km, *parents):
    """Two stops midway between the ends."""
    return ENDS | {"p": (first, 1, 0, *parents[:1]), "q": (second, 1, km, *parents[1:])}


def ring(radius_km, ids):
    places = (cmath.rect(radius_km, cmath.tau * n / len(ids)) for n in range(len(ids)))
    return {id_: (f"Stop {id_}", at.real, at.imag) for id_, at in zip(ids, places, strict=True)}


def beside(stops, km):
    """A parallel line, with ids in capitals and other names."""
    return {id_.upper(): (f"Quay {id_}", x, y + km) for id_, (_, x, y) in stops.items()}


PARENTS = {"P": ("Mill", 1, 0), "Q": ("Quay", 1, 0.15)}
# The stops, the trips' calls with their routes, and the stops that are platforms of another.
LAYOUTS = {
    "one-way streets": (pair("Mill St", "Quay St", 0.15), ["a p z", "z q a"], "q"),
    "streets too far apart": (pair("Mill St", "Quay St", 0.3), ["a p z", "z q a"], ""),
    "a cross street in both names": (pair("12th/Mill", "12th/Quay", 0.3), ["a p z", "z q a"], "q"),
    "a word that all names have": (
        pair("Mill Halt", "Quay Halt", 0.3) | {"a": ("Alder Halt", 0, 0)},
        ["a p z", "z q a"],
        "",
    ),
    "parents that differ": (pair("Mill", "Quay", 0.15, *"PQ") | PARENTS, ["a p z", "z q a"], ""),
    "namesakes far apart": (pair("Mill", "Mill", 0.6), ["a p z", "z q a"], ""),
    "namesakes on one trip": (pair("Mill", "Mill", 0.1), ["a p q z", "z q p a"], ""),
    "two stations close together": (pair("Mill", "Quay", 0.05), ["a p q z", "z q p a"], ""),
    "close, and called at by turns": (
        pair("Mill", "Quay", 0.1),
        ["a p z", "z p a", "a q z", "z q a"],
        "",
    ),
    "one trip out and back": (pair("Mill", "Mill", 0.1), ["a p z q a"], "q"),
    "a turn between two stops": (
        STEM | {"p": ("Mill", 2, 0), "q": ("Quay", 2, 0.03)},
        ["a b p q b a"],
        "q",
    ),
    "a terminus round the block": (
        STEM | {"p": ("Mill", 2, 0), "q": ("Quay", 2, 0.35)},
        ["a b p", "q b a"],
        "q",
    ),
    "two tracks at a terminus": (
        STEM | {"p": ("Mill East", 2, 0), "q": ("Mill West", 2, 0.08)},
        ["a b p", "p b a", "a b q", "q b a"],
        "q",
    ),
    "two termini close together": (
        STEM | {"p": ("Mill", 2, 0), "q": ("Quay", 2, 0.08)},
        ["a b p", "p b a", "a b q", "q b a"],
        "",
    ),
    "a loop at the end of a line": (
        STEM | {"p": ("Gate 1", 1.5, 0.07), "x": ("Gate 2", 2, 0), "q": ("Gate 3", 1.5, -0.07)},
        ["a b p x q b a"],
        "",
    ),
    "a small ring": (ring(0.09, "abcdef"), ["a b c d e f a"], ""),
    "a small ring that is not closed": (ring(0.15, "abcdef"), ["a b c d e f"], ""),
    "a lap between two stops": (ring(1, "abcd") | {"q": ("Quay", 1, -0.05)}, ["a b c d q"], "q"),
    "parallel lines": (
        in_a_row("abc") | beside(in_a_row("abc"), 0.04),
        ["a b c", "c b a", "a B C:x", "C B a:x"],
        "",
    ),
    "parallel lines, a stop each way": (
        pair("Mill", "Quay", 0.1) | {"m": ("Kiln", 1, 0.12), "n": ("Forge", 1, 0.22)},
        ["a p z", "z q a", "a m z:x", "z n a:x"],
        "qn",
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_platforms_are_joined_and_stations_are_not(layout, tmp_path):
    stops, words, platforms = LAYOUTS[layout]
    parts = [word.split(":") for word in words]
    trips = [(calls, f"{8 + n}:00", *route) for n, (calls, *route) in enumerate(parts)]
    case, printed = import_feed(tmp_path, drawn(stops, *trips))
    called_at = {id_ for calls, *_ in parts for id_ in calls.split()}
    expected = {"".join(stops[id_][3:]) or id_ for id_ in called_at - set(platforms)}
    assert set(case.network.stations) == expected
    assert ("Joined " in printed) == bool(platforms)


def shuttle(km):
    """Two trainsets that end at p and start again from q."""
    trips = every(20, "a b p", "8:00", 3, "r", "one") + every(20, "q b a", "8:10", 3, "r", "one")
    trips += every(20, "a b p", "8:10", 3, "r", "two") + every(20, "q b a", "8:20", 3, "r", "two")
    return drawn(STEM | {"p": ("Mill", 2, 0), "q": ("Quay", 2, km)}, *trips)


def test_blocks_join_a_terminus_and_a_fleet_that_disagrees_with_them_is_noted(tmp_path):
    case, printed = import_feed(tmp_path, shuttle(0.7))
    assert (case.network.stations, case.max_fleet) == (("a", "b", "p"), 2)
    assert "Joined p (Mill) and q (Quay), 700 m apart" in printed and "blocks," not in printed
    case, printed = import_feed(tmp_path, shuttle(0.9))
    assert case.max_fleet == 8 and "need 8 trainsets" in case.notes[0]
    assert "join_stops=p+q" in printed
    assert import_feed(tmp_path, shuttle(0.9), join_stops=[["p", "q"]])[0].max_fleet == 2


def test_the_user_joins_and_parts_stops(tmp_path):
    stops = pair("Mill", "Mill", 0.02) | {"07": ("Far", 2, 1), "Z": ("Zinc", 2, 0)}
    stops["z"] += ("Z",)
    feed = write_feed(tmp_path / "f.zip", **drawn(stops, ("a p z", "8:00"), ("07 q a", "9:00")))
    keys = ["join_stops=z+07", "part_stops=q,z", f"out={tmp_path / 'case'}"]
    assert main(["import", f"gtfs={feed}", *keys]) == 0
    assert {row["station"] for row in rows_of(tmp_path / "case" / "stations.csv")} == set("apqz")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "2 networks .* 600 m apart, give join_stops=.[+]."),
        ({"join_stops": "a"}, "join_stops: 'a' is one stop"),
        ({"join_stops": "a+nowhere"}, "join_stops: .* 'nowhere'"),
        ({"part_stops": ["nowhere"]}, "part_stops: .* 'nowhere'"),
    ],
)
def test_stops_that_cannot_be_placed_are_named(keys, message, tmp_path):
    tables = drawn(STEM | beside(STEM, 0.6), ("a b", "8:00"), ("B A", "9:00"))
    with pytest.raises(jaxrail.InputError, match=message):
        import_feed(tmp_path, tables, **keys)
