"""Small GTFS feeds for the tests, and a plain reading of feeds and cases to compare."""

import csv
import io
import re
import zipfile

import jaxrail
from jaxrail.case.folder import load_case
from jaxrail.tables.clock import format_clock

WEEK = "monday,tuesday,wednesday,thursday,friday,saturday,sunday"
STOPS = "stop_id,stop_name,stop_lat,stop_lon\n"
TRIPS = "route_id,service_id,trip_id,direction_id\n"
TIMES = "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n"
FREQUENCIES = "trip_id,start_time,end_time,headway_secs\n"
FEED = {
    "agency": "agency_id,agency_name,agency_url,agency_timezone\n"
    "SB,Seebahn,https://example.org,Europe/Zurich\n",
    "stops": STOPS + "01,Zürich,47.0,8.0\n02,Genève,47.01,8.0\n03,C,47.04,8.0\n",
    "routes": "route_id,agency_id,route_short_name,route_long_name,route_type\nr,SB,S1,Lake,1\n",
    "calendar": f"service_id,{WEEK},start_date,end_date\ns,1,1,1,1,1,0,0,20260101,20260131\n",
    "trips": TRIPS + "r,s,t,0\n",
    "stop_times": TIMES
    + "t,08:00:00,08:00:00,01,1\nt,08:02:00,08:02:00,02,2\nt,08:08:00,08:08:00,03,10\n",
}


def write_feed(path, inside="", encoding="utf-8", **tables):
    """A zip, or a folder if `path` has no suffix. A table given as None is left out."""
    files = {
        f"{inside}{name}.txt": text.encode(encoding)
        for name, text in (FEED | tables).items()
        if text is not None
    }
    if not path.suffix:
        (path / inside).mkdir(parents=True)
        for name, content in files.items():
            (path / name).write_bytes(content)
        return path
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def lettered(places, *patterns):
    """Tables for stops at (east, north) km, and a trip a word: 60 s a km, and 20 s a stop."""
    stops = "".join(
        f"{id_},{id_.upper()},{1 + north / 111.2},{9 + east / 111.2}\n"
        for id_, (east, north) in places.items()
    )
    trips = times = ""
    for number, word in enumerate(patterns):
        trips += f"r,s,{word}{number},\n"
        time_s = 8 * 3600 + 600 * number
        for call, id_ in enumerate(word):
            km = abs(complex(*places[id_]) - complex(*places[word[max(call - 1, 0)]]))
            arrival_s = time_s + round(60 * km)
            time_s = arrival_s + 20 * (0 < call < len(word) - 1)
            clocks = f"{format_clock(arrival_s)},{format_clock(time_s)}"
            times += f"{word}{number},{clocks},{id_},{call}\n"
    return {"stops": STOPS + stops, "trips": TRIPS + trips, "stop_times": TIMES + times}


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def formulas(folder):
    """The cells of its CSV files that a spreadsheet would run."""
    rows = [row for path in folder.rglob("*.csv") for row in rows_of(path)]
    cells = [cell for row in rows for cell in (*row, *row.values())]
    return [cell for cell in cells if re.match(r"[=+@]|-(?![\d.]+$)", cell)]


def feed_rows(path, name):
    with zipfile.ZipFile(path) as feed:
        if f"{name}.txt" not in feed.namelist():
            return []
        text = feed.read(f"{name}.txt").decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text), restval=""))


def seconds(clock):
    hours, minutes, rest = map(int, clock.split(":"))
    return 3600 * hours + 60 * minutes + rest


def feed_calls(path):
    """By trip: (station, arrival, departure), with no dwell at either end."""
    parent = {row["stop_id"]: row.get("parent_station") for row in feed_rows(path, "stops")}
    calls = {}
    for row in sorted(feed_rows(path, "stop_times"), key=lambda row: int(row["stop_sequence"])):
        times_s = seconds(row["arrival_time"]), seconds(row["departure_time"])
        station = parent[row["stop_id"]] or row["stop_id"]
        calls.setdefault(row["trip_id"], []).append((station, *times_s))
    for own in calls.values():
        own[0], own[-1] = (own[0][0], *[own[0][2]] * 2), (own[-1][0], *[own[-1][1]] * 2)
    return calls


def case_calls(path):
    """The same of a timetable.csv, where its trains stop."""
    calls = {}
    for row in rows_of(path):
        if row.get("stop") != "0":
            call = row["station"], seconds(row["arrival"]), seconds(row["departure"])
            calls.setdefault(row["train"], []).append(call)
    return calls


def drawn(stops, *trips):
    """Tables for `stops`, by id: (name, east km, north km[, parent]).

    A trip is (stop ids, first departure[, route, block]), with 120 s a hop and no dwell. An id
    may end in `/` and its pickup and drop-off types.
    """
    rows = [
        f"{id_},{name},{1 + north / 111.2},{9 + east / 111.2},{''.join(parent)}\n"
        for id_, (name, east, north, *parent) in stops.items()
    ]
    listed, times, routes = "route_id,service_id,trip_id,block_id\n", "", {}
    for number, (calls, clock, *labels) in enumerate(trips):
        route, block = (*labels, *("r", "")[len(labels) :])
        listed += f"{route},s,t{number},{block}\n"
        routes[route] = f"{route},SB,{route},1\n"
        for call, word in enumerate(calls.split()):
            id_, _, rules = word.partition("/")
            at = format_clock(seconds(f"{clock}:00") + 120 * call)
            times += f"t{number},{at},{at},{id_},{call},{','.join(rules or '00')}\n"
    return {
        "stops": STOPS[:-1] + ",parent_station\n" + "".join(rows),
        "routes": "route_id,agency_id,route_short_name,route_type\n" + "".join(routes.values()),
        "trips": listed,
        "stop_times": TIMES[:-1] + ",pickup_type,drop_off_type\n" + times,
    }


def in_a_row(ids, km=1):
    """Stops for `drawn`, from west to east."""
    return {id_: (f"Stop {id_}", km * place, 0) for place, id_ in enumerate(ids)}


def every(minutes, calls, first, count, *labels):
    """Trips for `drawn`, at an even headway."""
    starts_s = (seconds(f"{first}:00") + 60 * minutes * number for number in range(count))
    return [(calls, format_clock(start_s)[:-3], *labels) for start_s in starts_s]


def import_feed(folder, tables, **keys):
    """The case of a feed written into `folder`, and all that the import printed."""
    feed = write_feed(folder / "feed.zip", **tables)
    found = jaxrail.import_case(gtfs=feed, out=folder / "case", **keys)
    return load_case(found.folder, with_demand="demand" in keys), "\n".join(found.lines)
