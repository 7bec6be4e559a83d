"""Small cases for the booking model, and the bridge from them to its reference."""

import numpy as np

from jaxrail.case.folder import load_case
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.configuration import model_settings
from jaxrail.models.booking.model import BookingModel
from jaxrail.tables.clock import format_clock
from tests.reference import booking as reference_booking
from tests.support.cases import DEMAND_HEADER, START_S, write_case

# A two-way Y: a-b-c, then c-d-e and c-f.
LINKS = ("ab", "bc", "cd", "de", "cf")
PATHS = ("abcde", "abcde", "abcf", "abcf", "bcd", "edcba", "fcba", "fcde")
PAIRS = ("ab", "ac", "ae", "af", "bd", "bf", "ce", "ef", "fa", "fe", "da")


def booking_model(folder, set=None, **options):
    return BookingModel(load_case(folder, set), model_settings({"name": "booking"} | options))


def random_y(folder, seed, riders=900.0, **booking):
    """Every seed has the same shapes, so that all share one compiled program."""
    random = np.random.default_rng(seed)
    sections = "".join(
        f"{a},{b},{random.integers(100, 400)},{random.integers(2, 15)}\n"
        for link in LINKS
        for a, b in (link, link[::-1])
    )
    shares, demand = random.exponential(size=len(PAIRS)) ** 2, DEMAND_HEADER
    for number, (pair, share) in enumerate(zip(PAIRS, shares / shares.sum(), strict=True)):
        # An odd second of its own keeps each row's wanted times apart from the others'.
        start_s = START_S + 20 * int(random.integers(0, 90)) + number
        clocks = f"{format_clock(start_s)},{format_clock(start_s + 1000)}"
        demand += f"{pair[0]},{pair[1]},{clocks},{riders * share:.9f}\n"
    settings = {"start_supplement_s": 30, "stop_supplement_s": 20, "transfer_s": 60} | booking
    stations = "station,dwell_s\n" + "".join(f"{name},30\n" for name in "abcdef")
    write_case(folder, stations, "from,to,run_s,km\n" + sections, demand, booking=settings)
    services = "".join(
        f"{path[0]},{path[-1]},{PATHS.count(path)},{random.uniform(0.1, 0.5):.2f}\n"
        for path in dict.fromkeys(PATHS)
    )
    (folder / "services.csv").write_text("from,to,trains,fare_per_km\n" + services, "utf-8")
    return folder


def random_timetable(case, seed):
    """It keeps no rule: trains cross, dawdle, skip stops and differ in size."""
    random, trips = np.random.default_rng(seed), []
    for number, path in enumerate(PATHS):
        stations = [case.network.stations.index(name) for name in path]
        stops = random.random(len(path)) < 0.8
        dwell_s = stops * random.integers(20, 300, len(path))
        stops[[0, -1]], dwell_s[[0, -1]] = True, 0
        run_s = np.append(random.integers(0, 2400), random.integers(100, 500, len(path) - 1))
        departure_s = START_S + np.cumsum(run_s + dwell_s)
        capacity = random.choice([np.nan, 60, 150])
        trips.append(
            Trip(f"t{number}", stations, departure_s - dwell_s, departure_s, stops, capacity)
        )
    return Timetable.from_trips(trips, len(case.network.stations))


def reference_inputs(timetable, railway):
    """Trains, km and groups, and the settings, as the reference takes them."""
    case, settings, demand = railway.case, railway.settings, railway.case.demand
    fares = dict(zip(railway.services.path, railway.services.fare_per_km, strict=True))
    trains = []
    for trip, sections in enumerate(timetable.section_counts):
        calls = np.s_[trip, : sections + 1]
        stations = timetable.station[calls].tolist()
        fare_per_km = fares.get(tuple(stations), settings.fare_per_km)
        trains.append(
            {
                "stations": stations,
                "arrival": timetable.arrival_s[calls].tolist(),
                "departure": timetable.departure_s[calls].tolist(),
                "stops": timetable.stops[calls].tolist(),
                "capacity": float(np.nan_to_num(timetable.capacity[trip], nan=case.capacity)),
                "fare_s_per_km": fare_per_km * 3600 / settings.value_of_time_per_h,
            }
        )
    sections = np.argwhere(np.isfinite(case.network.run_s)).tolist()
    km = {(a, b): case.network.km[a, b] for a, b in sections}
    rows = zip(*(column.tolist() for column in vars(demand).values()), strict=True)
    keys = ("transfer_s", "change_penalty_s", "crowding_factor", "crowding_scale")
    groups = reference_booking.groups_of(rows, settings.period_s)
    return (trains, km, groups), {key: getattr(settings, key) for key in keys}


def judged(timetable, railway, bookings):
    """The reference's own figures for our flows."""
    (trains, km, groups), settings = reference_inputs(timetable, railway)
    numbers = {group[:3]: number for number, group in enumerate(groups)}
    runs, flows = bookings.runs, {}
    for run, wanted_s, riders in zip(
        bookings.run, bookings.wanted_s, bookings.passengers, strict=True
    ):
        run = run[run >= 0]
        group = numbers[runs.station[run[0]], runs.next_station[run[-1]], wanted_s]
        key = group, tuple(runs.trip[run].tolist())
        flows[key] = flows.get(key, 0) + riders
    return reference_booking.judge(trains, km, groups, flows, **settings)


def overtaking_toy(folder, **keys):
    """Two trains. Nobody deviates or dwells only if the second passes the first while it is at b.

    Returns the folder and that optimum, in minutes: each group's quickest possible ride.
    """
    wanted = (("ab", 600, 60), ("ad", 800, 80), ("bc", 1310, 50))
    demand = DEMAND_HEADER + "".join(
        f"{a},{b},{format_clock(START_S + at_s - 30)},{format_clock(START_S + at_s + 30)},{count}\n"
        for (a, b), at_s, count in wanted
    )
    booking = {"start_supplement_s": 30, "stop_supplement_s": 20}
    write_case(
        folder,
        "station,dwell_s\n" + "".join(f"{name},30\n" for name in "abcd"),
        "from,to,run_s,km\na,b,300,9\nb,c,300,9\nc,d,300,9\n",
        demand,
        **{"end": "08:30", "booking": booking} | keys,
    )
    (folder / "services.csv").write_text("from,to,trains\na,d,2\n", "utf-8")
    return folder, (60 * 350 + 80 * 950 + 50 * 350) / 60
