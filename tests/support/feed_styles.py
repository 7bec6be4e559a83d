"""One seeded invented railway, written as a feed in each of the ways that operators write them."""

import math
import random
from typing import NamedTuple

from jaxrail.case.folder import load_case
from jaxrail.tables.clock import DAY_S, format_clock
from tests.support.feeds import FREQUENCIES, write_feed

NAMES = ("Alder", "Birch Park", "Cedar", "Damson Road", "Elm", "Fir Hill", "Gorse", "Hazel")
STREETS = ("Mill", "Quay", "Forge", "Abbey", "Tower", "Wharf", "Kiln", "Manor")
DATE, FIRST_S, LAST_S, HEADWAY_S = "2026-01-05", 5 * 3600, DAY_S + 600, 1200
DWELL_S, TURNAROUND_S = 30, 300
_KM_PER_DEGREE = 111.2


class Railway(NamedTuple):
    """A line whose trains leave its first station every `HEADWAY_S`, turn, and come back."""

    ids: tuple[str, ...]
    names: tuple[str, ...]
    places_km: tuple[complex, ...]  # east and north
    run_s: tuple[int, ...]


class Style(NamedTuple):
    platforms: str | None = None  # a key of PLATFORM_NAMES; None for one stop a station
    only_termini: bool = False  # have two stops, one to arrive at and one to leave from
    parents: bool = False
    frequencies: bool = False
    depot: bool = False  # a first stop that passengers cannot use
    blocks: bool = False
    split: str | None = None  # every third trip is two, linked by "block" or by "transfer"
    night: str = "24:10"  # or "00:10" for the trips that leave after midnight, or "wrapped"
    route_each_way: bool = False
    dead_trip: bool = False


PLATFORM_NAMES = {
    "same": lambda name, street, way: name,
    "bound": lambda name, street, way: f"{name} {('East', 'West')[way]}bound",
    "number": lambda name, street, way: f"{name} ({way})",
    "bay": lambda name, street, way: (f"{name} - Bay A", f"{name} Tunnel Stn - Bay C")[way],
    "street": lambda name, street, way: (name, f"{street} Street")[way],
}
STYLES = {
    "plain": Style(),
    "parents": Style("bay", parents=True),
    "same names": Style("same", night="wrapped"),
    "directions": Style("bound", frequencies=True),
    "numbers": Style("number", route_each_way=True),
    "bays": Style("bay", blocks=True),
    "other streets": Style("street", night="00:10"),
    "other streets, a route each way": Style("street", route_each_way=True),
    "two stops at a terminus": Style("street", only_termini=True),
    "two stops at a terminus, blocks": Style("street", only_termini=True, blocks=True),
    "frequencies from a depot": Style(frequencies=True, depot=True),
    "split in a block": Style(blocks=True, split="block", night="00:10"),
    "split with a transfer": Style("same", split="transfer"),
    "a trip of no duration": Style(dead_trip=True),
}


def invented_railway(seed):
    """Five to eight stations, 0.7 to 2 km apart on a winding line."""
    draw = random.Random(seed)
    count, heading, places, run_s = draw.randint(5, 8), draw.uniform(0, math.tau), [0j], []
    for _ in range(count - 1):
        km, heading = draw.uniform(0.7, 2), heading + draw.uniform(-0.6, 0.6)
        places.append(places[-1] + km * complex(math.cos(heading), math.sin(heading)))
        run_s.append(30 + 10 * round(6 * km))
    ids = tuple(f"S{number + 1}" for number in range(count))
    return Railway(ids, NAMES[:count], tuple(places), tuple(run_s))


def write_styled_feed(path, railway, style):
    """A zip, or a folder if `path` has no suffix. Each station's id is one of its stops'."""
    count = len(railway.ids)
    trips = ["route_id,service_id,trip_id,block_id"]
    times = ["trip_id,arrival_time,departure_time,stop_id,stop_sequence,pickup_type,drop_off_type"]
    transfers, frequencies = ["from_trip_id,to_trip_id,transfer_type"], FREQUENCIES

    def add(id_, way, block, calls):
        trips.append(f"{'rw'[way and style.route_each_way]},s,{id_},{block * style.blocks}")
        shift_s = DAY_S * (style.night == "00:10" and calls[0][2] >= DAY_S)
        for number, (stop, *both_s) in enumerate(calls):
            both_s = [t % DAY_S if style.night == "wrapped" else t - shift_s for t in both_s]
            closed = int(stop == "depot")
            clocks = ",".join(map(format_clock, both_s))
            times.append(f"{id_},{clocks},{stop},{number},{closed},{closed}")

    turned_s = sum(railway.run_s) + DWELL_S * (count - 2) + TURNAROUND_S
    fleet, starts_s = (
        math.ceil(2 * turned_s / HEADWAY_S),
        range(FIRST_S + 600, LAST_S + 1, HEADWAY_S),
    )
    for way in (0, 1):
        for number, start_s in enumerate(starts_s[:1] if style.frequencies else starts_s):
            id_, block = f"{'ew'[way]}{number}", f"car{number % fleet}"
            calls = _calls(railway, style, way, start_s + way * turned_s)
            if style.depot:
                calls.insert(0, ("depot", *[calls[0][1] - 420] * 2))
            if style.frequencies:
                ends_s = calls[0][2], calls[0][2] + len(starts_s) * HEADWAY_S
                frequencies += f"{id_},{','.join(map(format_clock, ends_s))},{HEADWAY_S}\n"
            if style.split and number % 3 == 0:
                stop, arrival_s, departure_s = calls[2]
                add(id_, way, block, [*calls[:2], (stop, arrival_s, arrival_s)])
                add(f"{id_}b", way, block, [(stop, departure_s, departure_s), *calls[3:]])
                transfers += [f"{id_},{id_}b,4"] * (style.split == "transfer")
            else:
                add(id_, way, block, calls)
    if style.dead_trip:
        add("dead", 0, "", [(stop, 0, 0) for stop, *_ in _calls(railway, style, 0, 0)])
    return write_feed(
        path,
        routes="route_id,agency_id,route_short_name,route_type\nr,SB,S1,1\nw,SB,S1,1\n",
        stops=_stops(railway, style),
        trips="\n".join(trips),
        stop_times="\n".join(times),
        transfers="\n".join(transfers),
        frequencies=frequencies,
    )


def _has_two_stops(railway, style, station):
    is_end = station in (0, len(railway.ids) - 1)
    return bool(style.platforms) and (is_end or not style.only_termini)


def _stop_id(railway, style, station, way):
    is_own = not _has_two_stops(railway, style, station) or not (way or style.parents)
    return railway.ids[station] + ("" if is_own else "ew"[way])


def _calls(railway, style, way, time_s):
    order, run_s = list(range(len(railway.ids))), list(railway.run_s)
    order, run_s = (order[::-1], run_s[::-1]) if way else (order, run_s)
    calls = []
    for station, before_s in zip(order, [0, *run_s], strict=True):
        arrival_s = time_s + before_s
        time_s = arrival_s + DWELL_S * (station not in (order[0], order[-1]))
        calls.append((_stop_id(railway, style, station, way), arrival_s, time_s))
    return calls


def _stops(railway, style):
    def row(id_, name, km, kind=0, parent=""):
        lat, lon = 1 + km.imag / _KM_PER_DEGREE, 9 + km.real / _KM_PER_DEGREE
        return f"{id_},{name},{lat:.6f},{lon:.6f},{kind},{parent}\n"

    text = "stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station\n"
    for station, (id_, name, km) in enumerate(zip(*railway[:3], strict=True)):
        if not _has_two_stops(railway, style, station):
            text += row(id_, name, km)
            continue
        text += row(id_, name, km, kind=1) * style.parents
        for way in (0, 1):
            own_name = PLATFORM_NAMES[style.platforms](name, STREETS[station], way)
            place = km + way * 0.09 * 1j**station
            stop = _stop_id(railway, style, station, way)
            text += row(stop, own_name, place, parent=id_ * style.parents)
    return text + row("depot", "Depot", railway.places_km[0] - 3)


def plain_case(folder):
    """What must not depend on a feed's style: all but notes, platforms, trip ids and blocks."""
    case = load_case(folder, with_demand=False)
    network, timetable = case.network, case.timetable
    calls = (timetable.departure_s, timetable.arrival_s, timetable.station, timetable.stops)
    keys = "start_s end_s min_headway_s max_headway_s turnaround_s max_trips max_fleet"
    arrays = "dwell_s turnback lat_lon run_s km"
    return (
        {"stations": network.stations, "names": network.names}
        | {key: getattr(case, key) for key in keys.split()}
        | {name: str(getattr(network, name).tolist()) for name in arrays.split()}
        | {"trips": sorted(zip(*(array.tolist() for array in calls), strict=True))}
    )
