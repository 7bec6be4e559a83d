"""One seeded invented day of riders, written in each of the ways that operators publish theirs.

Each layout takes a folder and the riders, writes its files there and returns the keys of `import`.
"""

import csv
import random
import zipfile
from collections import Counter
from itertools import permutations
from typing import NamedTuple

import pandas as pd

from tests.support.demand_files import write_workbook

DAY, WEEKDAYS, MONTH_DAYS = "2026-01-05", 22, 31
PERIODS = {7: "AM Peak", 8: "Shoulder", 9: "Late Morning"}
HOURS = tuple(PERIODS)


class Riders(NamedTuple):
    ids: tuple[str, ...]
    names: tuple[str, ...]
    trips: dict[tuple[int, int, int], int]  # by hour, origin and destination

    def pairs(self, label=None):
        """Rows of hour, origin, destination and riders."""
        label = label or self.names
        return [(hour, label[o], label[d], n) for (hour, o, d), n in self.trips.items()]

    def gates(self, station, hour):
        """Entries and exits."""
        counts = Counter()
        for (own, origin, destination), riders in self.trips.items():
            counts[own, origin, "in"] += riders
            counts[own, destination, "out"] += riders
        return counts[hour, station, "in"], counts[hour, station, "out"]

    def by_station(self, cells, label=None):
        """A row for each station: its label, then `cells` of each hour's entries and exits."""
        return [
            [name, *(cell for hour in HOURS for cell in cells(*self.gates(station, hour)))]
            for station, name in enumerate(label or self.names)
        ]

    def matrix(self, hour, transposed=False):
        """With sums in a last row and column."""
        every = range(len(self.ids))
        ends = (lambda a, b: (hour, b, a)) if transposed else (lambda a, b: (hour, a, b))
        rows = [[self.trips.get(ends(down, across), 0) for across in every] for down in every]
        rows = [[*row, sum(row)] for row in rows]
        return [*rows, list(map(sum, zip(*rows, strict=True)))]


def invented_riders(seed, ids, names):
    draw = random.Random(seed)
    pairs = list(permutations(range(len(ids)), 2))
    return Riders(ids, names, {(h, *pair): draw.randint(1, 60) for h in HOURS for pair in pairs})


def _csv(folder, rows, name="riders.csv", encoding="utf-8", separator=",", **keys):
    with (folder / name).open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator).writerows(rows)
    return {"demand": folder / name, **keys}


def _periods(folder):
    rows = [(name, f"{hour}:00", f"{hour + 1}:00") for hour, name in PERIODS.items()]
    return _csv(folder, [("period", "start", "end"), *rows], "periods.csv")["demand"]


def _span(hour):
    return f"{hour:02d}:00-{hour + 1:02d}:00"


def _matrix(riders, hour, corner, margins=("", ""), transposed=False):
    size = len(riders.ids) + bool(margins[0])
    rows = zip([*riders.names, margins[1]], riders.matrix(hour, transposed), strict=True)
    header = [corner, *riders.names, margins[0]]
    return [row[: size + 1] for row in [header, *([name, *row] for name, row in rows)][: size + 1]]


def pairs_by_hour(folder, riders):
    return _csv(folder, [("hour", "origin", "destination", "riders"), *riders.pairs(riders.ids)])


def no_header(folder, riders):
    columns = {"date": 1, "start": 2, "origin": 3, "destination": 4, "passengers": 5}
    return _csv(folder, [(DAY, *row) for row in riders.pairs()], columns=columns)


def no_header_in_a_workbook(folder, riders):
    rows = [["Gate counts"], [], *([n, d, o, _span(h)] for h, o, d, n in riders.pairs(riders.ids))]
    columns = {"start": 4, "origin": 3, "destination": 2, "passengers": 1}
    return {"demand": write_workbook(folder / "riders.xlsx", {"Data": rows}), "columns": columns}


def unfamiliar_headers_in_parquet(folder, riders):
    pd.DataFrame(riders.pairs(), columns=["hh", "a", "b", "qty"]).to_parquet(folder / "od.parquet")
    columns = {"start": "hh", "origin": 2, "destination": 3, "passengers": "qty"}
    return {"demand": folder / "od.parquet", "columns": columns}


def chinese_headers(folder, riders):
    rows = [(DAY, f"{hour:02d}", *rest) for hour, *rest in riders.pairs()]
    return _csv(folder, [("日期", "時段", "進站", "出站", "人次"), *rows], encoding="utf-8-sig")


def names_with_lines(folder, riders):
    styles = ("{} (S1)", "{} - Line 1", "{} L1", "{} (Red Line)", "{} Underground Station")
    names = [styles[n % len(styles)].format(name) for n, name in enumerate(riders.names)]
    return _csv(folder, [("hour", "from", "to", "trips"), *riders.pairs(names)])


def ids_of_another_system(folder, riders):
    foreign = dict(zip(riders.names, riders.ids[::-1], strict=True))
    header = "Hour of Day,Origin Station Complex ID,Origin Station Complex Name,"
    header += "Destination Station Complex ID,Destination Station Complex Name,Ridership"
    rows = [(h, foreign[o], o, foreign[d], d, n) for h, o, d, n in riders.pairs()]
    return _csv(folder, [header.split(","), *rows])


def a_months_weekdays_with_joined_codes(folder, riders):
    codes = [f"{id_}/BP{n}" if n % 2 else id_ for n, id_ in enumerate(riders.ids)]
    header = (
        "YEAR_MONTH,DAY_TYPE,TIME_PER_HOUR,PT_TYPE,ORIGIN_PT_CODE,DESTINATION_PT_CODE,TOTAL_TRIPS"
    )
    rows = [
        ("2026-01", day_type, hour, "TRAIN", origin, destination, n * days)
        for day_type, days in (("WEEKENDS/HOLIDAY", 3), ("WEEKDAY", WEEKDAYS))
        for hour, origin, destination, n in riders.pairs(codes)
    ]
    with zipfile.ZipFile(folder / "od.zip", "w") as archive:
        archive.write(_csv(folder, [header.split(","), *rows])["demand"], "od.csv")
    return {"demand": folder / "od.zip"}


def totals_of_ten_days(folder, riders):
    rows = [(*row, 10 * n) for *row, n in riders.pairs()]
    return _csv(folder, [("hour", "from", "to", "riders"), *rows], days=10)


def named_periods_down(folder, riders):
    rows = [(o, d, PERIODS[hour].upper(), n) for hour, o, d, n in riders.pairs()]
    header = ("ENTSTATION", "EXTSTATION", "ENTPERIOD", "AVG_TRIPS")
    return _csv(folder, [header, *rows], periods=_periods(folder))


def _pairs_across(riders, headers):
    every = permutations(range(len(riders.ids)), 2)
    rows = [
        [riders.names[o], riders.names[d], *(riders.trips[hour, o, d] for hour in HOURS)]
        for o, d in every
    ]
    return [["From", "To", *headers, "Total"], *([*row, sum(row[2:])] for row in rows)]


def named_periods_across(folder, riders):
    return _csv(folder, _pairs_across(riders, PERIODS.values()), periods=_periods(folder))


def pairs_with_times_across(folder, riders):
    return _csv(folder, _pairs_across(riders, [f"{h}H-{h + 1}H" for h in HOURS]), separator=";")


def matrices(folder, riders):
    return _csv(folder, [row for hour in HOURS for row in _matrix(riders, hour, _span(hour))])


def matrices_with_exits_down(folder, riders):
    rows = []
    for hour in HOURS:
        rows += [["Exit stations", "Entry stations"]]
        rows += _matrix(riders, hour, _span(hour), ("Exits", "Entries"), transposed=True)
    return _csv(folder, rows)


def matrices_turned_by_a_key(folder, riders):
    stack = (_matrix(riders, hour, _span(hour), ("Yhteensä",) * 2, True) for hour in HOURS)
    return _csv(folder, [row for rows in stack for row in rows], matrix_rows="destinations")


def a_matrix_for_each_named_period(folder, riders):
    sheets = {PERIODS[h]: _matrix(riders, h, "To \\ From", ("Total",) * 2, True) for h in HOURS}
    return {"demand": write_workbook(folder / "od.xlsx", sheets), "periods": _periods(folder)}


def matrices_under_one_header(folder, riders):
    rows = [
        [h, *row] for h in HOURS for row in _matrix(riders, h, "", ("Exits", "Entries"), True)[1:]
    ]
    return _csv(folder, [["hour", "exit station", *riders.names, "Exits"], *rows])


def fare_cards(folder, riders):
    trips = [(h, o, d) for h, o, d, n in riders.pairs(riders.ids) for _ in range(n)]
    rows = [(f"c{k}", o, d, f"{DAY} {h}:{k % 60:02d}:07") for k, (h, o, d) in enumerate(trips)]
    return _csv(folder, [("card", "origin", "destination", "entry time"), *rows], interval_s=3600)


def entries_by_hour(folder, riders):
    rows = [
        (name, hour, *riders.gates(station, hour))
        for station, name in enumerate(riders.names)
        for hour in HOURS
    ]
    return _csv(folder, [("station", "hour", "entries", "exits"), *rows])


def a_korean_month_interleaved(folder, riders):
    times = [f"{h:02d}시-{h + 1:02d}시 {gate}인원" for h in HOURS for gate in ("승차", "하차")]
    totals = riders.by_station(lambda ins, outs: (ins * MONTH_DAYS, outs * MONTH_DAYS))
    rows = [[month, "1호선", *row, "20260203"] for month in ("202512", "202601") for row in totals]
    return _csv(
        folder, [["사용월", "호선명", "지하철역", *times, "작업일자"], *rows], encoding="cp949"
    )


def a_korean_row_for_each_gate(folder, riders):
    header = [
        "연번",
        "수송일자",
        "역번호",
        "역명",
        "승하차구분",
        "08시이전",
        "08-09시간대",
        "09시이후",
    ]
    ins, outs = (riders.by_station(lambda *both, at=at: [both[at]]) for at in (0, 1))
    rows = [
        [2 * n + at, DAY, 150 + n, row[0], ("승차", "하차")[at], *row[1:]]
        for n, both in enumerate(zip(ins, outs, strict=True))
        for at, row in enumerate(both)
    ]
    return _csv(folder, [header, *rows])


def two_rows_of_headers(folder, riders):
    rows = [
        ["Haltestelle", *(cell for hour in HOURS for cell in (f"{hour}-{hour + 1} Uhr", ""))],
        ["", *("Einsteiger", "Aussteiger") * len(HOURS)],
        *riders.by_station(lambda *both: both),
    ]
    return {"demand": write_workbook(folder / "riders.xlsx", {"Zählung": rows})}


def a_sheet_for_each_gate(folder, riders):
    def sheet(at):
        header = [
            "NLC",
            "Station",
            "Total",
            "AM Peak",
            *(f"{h:02d}00-{h + 1:02d}00" for h in HOURS),
        ]
        rows = enumerate(riders.by_station(lambda *both: [both[at]]), start=500)
        body = [[n, row[0], sum(row[1:]), sum(row[1:3]), *row[1:]] for n, row in rows]
        return [["Station counts"], ["", "", "", "Hour", *HOURS], header, *body]

    sheets = {"Station_Entries": sheet(0), "Station_Exits": sheet(1)}
    return {"demand": write_workbook(folder / "counts.xlsx", sheets), "sheet": list(sheets)}


def one_hour(folder, riders):
    rows = [(_span(hour), *rest) for hour, *rest in riders.pairs() if hour == HOURS[0]]
    return _csv(folder, [("time", "origin", "destination", "riders"), *rows])


def pairs_with_no_times(folder, riders):
    rows = [(DAY, *rest) for hour, *rest in riders.pairs() if hour == HOURS[0]]
    return _csv(folder, [("fecha", "origen", "destino", "viajes"), *rows], interval=_span(HOURS[0]))


def a_months_workbook_with_no_times(folder, riders):
    def sheet(day_type, hour):
        title = ["Exit stations", "Entry stations->", "", day_type, "", "", "2026-01-01"]
        return [title, *_matrix(riders, hour, "", ("Exits", "Entries"), transposed=True)]

    sheets = {"Avg Saturday OD": sheet("SATURDAY", 9), "Avg Weekday OD": sheet("WEEKDAY", 7)}
    book = write_workbook(folder / "month.xlsx", sheets)
    return {"demand": book, "sheet": "Avg Weekday OD", "interval": _span(HOURS[0])}


# The layouts of a group hold the same counts, and its first is the plain one.
GROUPS = {
    "pairs": (
        *(pairs_by_hour, no_header, no_header_in_a_workbook, unfamiliar_headers_in_parquet),
        *(chinese_headers, names_with_lines, ids_of_another_system, totals_of_ten_days),
        *(a_months_weekdays_with_joined_codes, named_periods_down, named_periods_across),
        *(pairs_with_times_across, matrices, matrices_with_exits_down, matrices_turned_by_a_key),
        *(a_matrix_for_each_named_period, matrices_under_one_header, fare_cards),
    ),
    "gates": (
        *(entries_by_hour, a_korean_month_interleaved, a_korean_row_for_each_gate),
        *(two_rows_of_headers, a_sheet_for_each_gate),
    ),
    "one hour": (one_hour, pairs_with_no_times, a_months_workbook_with_no_times),
}
