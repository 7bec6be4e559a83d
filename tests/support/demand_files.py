"""A small network for demand import: Alpha, Bravo and Charlie are chosen; a feeder meets Bravo."""

import zipfile
from xml.sax.saxutils import escape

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


def write_workbook(path, sheets):
    """An .xlsx file from rows of text and numbers, by sheet name. Empty text is no cell."""
    main = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    links = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"

    def cell(value, row, column):
        place = f"{chr(64 + column // 26) * (column > 25)}{chr(65 + column % 26)}{row}"
        if isinstance(value, str):
            text = f'<c r="{place}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
            return text * bool(value)
        return f'<c r="{place}"><v>{value}</v></c>'

    with zipfile.ZipFile(path, "w") as book:
        listed = targets = ""
        for n, (name, rows) in enumerate(sheets.items(), start=1):
            listed += f'<sheet name="{name}" sheetId="{n}" r:id="s{n}"/>'
            targets += (
                f'<Relationship Id="s{n}" Type="{links}/worksheet" Target="worksheets/{n}.xml"/>'
            )
            data = "".join(
                f'<row r="{r}">{"".join(cell(v, r, c) for c, v in enumerate(row))}</row>'
                for r, row in enumerate(rows, start=1)
            )
            xml = f"<worksheet {main}><sheetData>{data}</sheetData></worksheet>"
            book.writestr(f"xl/worksheets/{n}.xml", xml)
        xml = f'<workbook {main} xmlns:r="{links}"><sheets>{listed}</sheets></workbook>'
        book.writestr("xl/workbook.xml", xml)
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{targets}</Relationships>")
        link = f'<Relationship Id="w" Type="{links}/officeDocument" Target="xl/workbook.xml"/>'
        book.writestr("_rels/.rels", f"<Relationships>{link}</Relationships>")
    return path
