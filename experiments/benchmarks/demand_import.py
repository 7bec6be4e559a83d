"""Importing demand: time and memory on large fare-card files, and accuracy on real counts."""

import os
import subprocess
import sys
from argparse import Namespace
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pyarrow as pa
import pyarrow.csv

from experiments.markdown import print_table, run_studies
from jaxrail.case.folder import load_case
from jaxrail.importing.job import import_case

CHUNK_TRIPS = 250_000
# Run in a process of its own, so that the peak memory is the import's alone.
IMPORT = (
    "import sys; from jaxrail.importing.job import import_case;"
    "print(*import_case(case=sys.argv[1], demand=sys.argv[2], out=sys.argv[3]).lines, sep='\\n')"
)


def write_line(folder: Path, stations: int) -> None:
    folder.mkdir()
    ids = [f"S{number}" for number in range(stations)]
    sections = "".join(f"{a},{b},60\n{b},{a},60\n" for a, b in pairwise(ids))
    (folder / "stations.csv").write_text("station,dwell_s\n" + "".join(f"{s},20\n" for s in ids))
    (folder / "sections.csv").write_text("from,to,run_s\n" + sections)
    (folder / "case.yaml").write_text(
        "format: 1\nname: Line\nstart: 05:00\nend: 23:00\ncapacity: 2000\n"
        "min_headway_s: 120\nmax_headway_s: 900\n"
    )


def fare_cards(first: int, stations: int, taps: bool) -> pa.Table:
    """Trips in no order, spread evenly over pairs and one day, which leaves least to add up."""
    random = np.random.default_rng(first)
    origin = random.integers(stations, size=CHUNK_TRIPS)
    destination = (origin + random.integers(1, stations, CHUNK_TRIPS)) % stations
    entry = np.datetime64("2025-08-06T05:00:00") + random.integers(18 * 3600, size=CHUNK_TRIPS)
    exit_ = entry + random.integers(300, 3000, CHUNK_TRIPS)
    card = 6 * 10**15 + first + np.arange(CHUNK_TRIPS)
    ids = pa.array([f"S{number}" for number in range(stations)])
    if not taps:
        columns = [card, ids.take(origin), entry, ids.take(destination), exit_]
        return pa.table(columns, ["card", "origin", "entry_time", "destination", "exit_time"])
    kind = pa.array(["in", "out"]).take(np.repeat([0, 1], CHUNK_TRIPS))
    columns = [np.tile(card, 2), ids.take(np.append(origin, destination)), np.append(entry, exit_)]
    table = pa.table([*columns, kind], ["card", "station", "time", "tap"])
    return table.take(random.permutation(len(table)))


def measured(rows: int, stations: int, taps: bool) -> list[str]:
    trips = rows // (1 + taps)
    with TemporaryDirectory() as scratch:
        line, cards, out = (Path(scratch) / name for name in ("line", "cards.csv", "out"))
        write_line(line, stations)
        with cards.open("wb") as file:
            for first in range(0, trips, CHUNK_TRIPS):
                options = pyarrow.csv.WriteOptions(include_header=not first, quoting_style="none")
                pyarrow.csv.write_csv(fare_cards(first, stations, taps), file, options)
        began = perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-c", IMPORT, line, cards, out], stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        elapsed_s = perf_counter() - began
        assert status == 0
        counts = [
            (len(batch), batch["passengers"].to_numpy().sum())
            for batch in pyarrow.csv.open_csv(out / "demand.csv")
        ]
        written, passengers = np.sum(counts, axis=0)
        assert passengers == trips
        peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return [
            f"{cards.stat().st_size / 1e6:,.0f}",
            f"{written:,}",
            f"{elapsed_s:.1f}",
            f"{usage.ru_utime + usage.ru_stime:.1f}",
            f"{peak_bytes / 1e9:.2f}",
        ]


def scale(arguments: Namespace) -> None:
    rows = (
        [form, f"{count:,}", *measured(count, arguments.stations, form == "taps")]
        for form in arguments.forms.split(",")
        for count in (int(millions) * 10**6 for millions in arguments.millions.split(","))
    )
    header = ("Form", "Rows", "File, MB", "Rows written", "Time, s", "CPU, s", "Peak memory, GB")
    print_table(f"Generated fare cards on a line of {arguments.stations} stations", header, rows)


def hourly_loads(folder: Path) -> tuple[float, np.ndarray]:
    """Riders, and those on each section by direction and the hour in which they reach the line."""
    case = load_case(folder)
    demand, place = case.demand, np.argsort(case.network.routes[0])
    origin, destination = place[demand.origin, None], place[demand.destination, None]
    section, hour_s = np.arange(len(place) - 1), np.arange(28) * 3600
    rides = np.hstack(
        [(a <= section) & (b > section) for a, b in ((origin, destination), (destination, origin))]
    )
    start_s, end_s = demand.start_s[:, None], demand.end_s[:, None]
    share = (np.minimum(end_s, hour_s + 3600) - np.maximum(start_s, hour_s)).clip(0) / (
        end_s - start_s
    )
    return demand.passengers.sum(), share.T @ (rides * demand.passengers[:, None])


def bengaluru(arguments: Namespace) -> None:
    cases = Path(arguments.cases)
    data = cases.parent / "data" / "bengaluru"
    pairs, aliases = data / "stationpair-hourly.parquet", data / "station-codes.csv"
    imports = {
        "Pairs, no other keys": {"demand": pairs},
        "Pairs, by exit time, with aliases": {
            "demand": pairs,
            "time_is": "exit",
            "aliases": aliases,
        },
        "Entries alone, estimated": {"demand": data / "station-hourly.parquet", "aliases": aliases},
    }
    ready, loads = hourly_loads(cases / "bengaluru-purple")
    rows = []
    for name, keys in imports.items():
        with TemporaryDirectory() as scratch:
            folder = import_case(
                gtfs=data / "gtfs-2024.zip",
                date="2024-08-07",
                routes=["PURPLE"],
                demand_date="2025-08-06",
                out=Path(scratch) / "purple",
                **keys,
            ).folder
            riders, own = hourly_loads(folder)
        errors = riders / ready - 1, own.max() / loads.max() - 1
        mean_error = np.abs(own - loads).sum() / loads.sum()
        rows.append([name, f"{riders:,.0f}", *(f"{e:+.1%}" for e in errors), f"{mean_error:.1%}"])
    header = ("Import", "Riders", "Difference", "Peak hourly load", "Hourly loads, mean error")
    print_table(f"Purple Line, 2025-08-06, against a case of {ready:,.0f} riders", header, rows)


if __name__ == "__main__":
    run_studies(
        __doc__,
        [scale, bengaluru],
        millions="3,30",
        forms="trips,taps",
        stations=200,
        cases=os.environ.get("JAXRAIL_CASES", "cases"),
    )
