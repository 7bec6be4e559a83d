"""Finds a table's stations: in a column under any header, across the top, and beside their ids."""

from jaxrail.importing.ridership.columns import Columns, CountColumn, Unrecognised
from jaxrail.importing.ridership.headers import is_margin, simplified, trip_end_in, words_in

NO_ORIGIN = "no column of origins or stations is recognised; name it with columns.origin="
_ID_OR_NAME = {"id", "code", "no", "number", "nlc", "name", "nombre", "nom", "label"}
_NAME_HEADERS = ("name", "station", "stationname", "stopname")


def settle_gate_counts(columns: Columns) -> None:
    """Beside a column of stations, `entry` and `exit` are counts and not the ends of a trip."""
    roles = columns.roles
    is_bare = simplified(columns.titles.get(roles.get("origin", ""), "")) in (
        "entry",
        "进站",
        "進站",
    )
    if is_bare and "station" in roles and "passengers" not in roles:
        roles["passengers"], columns.is_lone = roles.pop("origin"), True
        if "destination" in roles and "destination" not in columns.stated:
            roles["exits"] = roles.pop("destination")
    if station := roles.pop("station", None):
        roles.setdefault("origin", station)


def settle_stations(columns: Columns) -> None:
    """Leave a column of origins, or stations across the top with at most one column of others."""
    roles, sample = columns.roles, columns.sample
    if not {"origin", "destination"} & set(roles) and (name := _only_stations(columns)):
        roles["origin"] = name
    ends = [end for end in ("origin", "destination") if end in roles]
    others = [name for name in columns.unread if not is_margin(columns.titles[name])]
    known = [name for name in others if sample.matcher.candidates(columns.titles[name])]
    if len(known) < 2 or len(ends) == 2 or columns.across or "passengers" in columns.stated:
        if "origin" not in roles:
            raise Unrecognised(NO_ORIGIN)
        return
    # A column of words holds remarks.
    others = [n for n in others if n in known or sample.has_numbers(n) or not sample.cells[n]]
    if ends:
        rows = columns.keys.matrix_rows or f"{ends[0]}s"
        roles[rows.removesuffix("s")] = roles.pop(ends[0])
        columns.remarks.append(f"The rows are {rows} (matrix_rows=).")
    else:
        # Rows that share a time are told apart by something, perhaps by their origins.
        moments = [roles[role] for role in ("start", "date", "month", "tap") if role in roles]
        if len(sample) > 1 and sample.combinations(moments) < len(sample):
            raise Unrecognised(NO_ORIGIN)
    columns.across = [CountColumn(name, station=columns.titles[name]) for name in others]
    columns.drop("passengers", "exits")


def _only_stations(columns: Columns) -> str | None:
    """Numbers match ids by chance, so they count only where all else is counts by time."""
    sample = columns.sample
    matching = [name for name in columns.unused if sample.stations(name)]
    words = [name for name in matching if not sample.is_numeric(name)]
    numbers = [name for name in matching if sample.stations(name) >= 0.8 * len(sample.cells[name])]
    found = words or (numbers if columns.across and len(columns.unused) == 1 else [])
    best = max(found, key=sample.stations, default="")
    return None if any(sample.has_other_stations(name, best) for name in words) else best


def find_names_beside(columns: Columns, end: str) -> None:
    """Find the column that names the stations whose ids are in the column of `end`, if one does."""
    sample, ids = columns.sample, columns.roles.get(end)
    is_name = sample.matcher.is_name
    if ids is None or 2 * sum(map(is_name, sample.cells[ids])) > sample.stations(ids):
        return
    place = {name: at for at, name in enumerate(columns.titles)}

    def is_twin(name: str) -> bool:
        """As `origin_name` is of `origin_id`."""
        own, other = (set(words_in(columns.titles[n])) - _ID_OR_NAME for n in (name, ids))
        return bool(own) and own == other

    def gives_names(name: str) -> bool:
        if sample.is_numeric(name) or trip_end_in(columns.titles[name]) == (end != "origin"):
            return False
        count = sample.combinations([ids])
        # In a few rows, any column may follow the ids by chance.
        is_likely = abs(place[name] - place[ids]) == 1 or len(sample) >= 2 * count
        is_likely &= sample.share(name, is_name) > 0
        return is_twin(name) or (
            (is_likely or simplified(columns.titles[name]) in _NAME_HEADERS)
            and sample.combinations([ids, name]) <= 1.1 * count <= 2 * sample.combinations([name])
        )

    # The nearest first, and of two as near, the one that follows.
    order = sorted(columns.unused, key=lambda n: (not is_twin(n), abs(place[n] - place[ids] - 0.1)))
    worded = (name for name in order if sample.cells[name])
    if name := next(filter(gives_names, worded), None):
        columns.names_beside[ids] = name
