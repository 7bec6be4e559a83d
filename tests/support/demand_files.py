"""A small network for demand import: Alpha, Bravo and Charlie are chosen; a feeder meets Bravo."""

from jaxrail.importing.ridership.job import import_demand
from jaxrail.importing.ridership.keys import read_keys
from jaxrail.importing.ridership.system import Line, Station, System
from jaxrail.tables.clock import format_clock
from jaxrail.tables.table import Spelling


def both_ways(stations, step_s, trips=100, chosen=False):
    times_s = tuple(step_s * call for call in range(len(stations)))
    return tuple(Line(tuple(way), times_s, trips, chosen) for way in (stations, stations[::-1]))


STATIONS = (
    Station("01", "Alpha", ("01-north",)),
    Station("02", "Bravo"),
    Station("03", "Charlie"),
    Station("F", "Foxtrot"),
    Station("G", "Genève"),
    Station("H", "Hotel"),
)
CHOSEN = both_ways(("01", "02", "03"), 300, chosen=True)
SYSTEM = System(STATIONS, CHOSEN + both_ways(("G", "F", "02"), 600), time_zone="Asia/Kolkata")


def imported(folder, content, system=SYSTEM, service_date=None, progress=False, **keys):
    if isinstance(content, str):
        (folder / "riders.csv").write_text(content, "utf-8")
        content = folder / "riders.csv"
    keys = read_keys({"demand": content, **keys})
    found = import_demand(keys, system, Spelling(), service_date, progress)
    ledger = found.ledger
    balance = ledger.read - sum(ledger.left_out.values()) + ledger.boarding_again
    assert abs(balance - found.passengers) < 1e-6
    return found


def rows_of(found, scenario=""):
    """As `origin destination start end`: passengers."""
    day, ids = found.by_scenario[scenario], found.stations
    return {
        f"{ids[o]} {ids[d]} {format_clock(start)[:5]} {format_clock(end)[:5]}": round(count, 6)
        for o, d, start, end, count in zip(*(v.tolist() for v in vars(day).values()), strict=True)
    }
