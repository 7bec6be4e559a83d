"""timetable.html: the departures from each station in each direction, a sheet each."""

from collections import Counter, defaultdict
from string import ascii_lowercase
from typing import Any, NamedTuple

from jaxrail.case.case import Case
from jaxrail.case.network import Network
from jaxrail.case.timetable import Stations, Timetable
from jaxrail.outputs.pages import render_page


class _Onward(NamedTuple):
    """Where a departing train makes its last stop, and what it passes before that."""

    terminus: int
    passed: Stations


def printable_html(timetable: Timetable, case: Case, feasible: bool = True) -> str:
    """A page of departures to print, with a sheet for each station and direction."""
    names, sheets = case.network.names, defaultdict(list)
    for (station, next_), departures in sorted(_departures(timetable, case.network).items()):
        sheets[station].append(_sheet(departures, names) | {"next": names[next_]})
    for own in sheets.values():
        if len({sheet["towards"] for sheet in own}) < len(own):  # as both ways round a ring
            for sheet in own:
                sheet["towards"] += f" via {sheet['next']}" * (sheet["next"] != sheet["towards"])
    return render_page(
        "jaxrail.outputs",
        "printable.html",
        case=case.name,
        feasible=feasible,
        stations=[(names[station], one) for station, one in sheets.items()],
    )


def _departures(
    timetable: Timetable, network: Network
) -> dict[tuple[int, int], list[tuple[int, _Onward]]]:
    """By station and the next along the track: the trains that can be boarded there."""
    found = defaultdict(list)
    columns = (timetable.station, timetable.departure_s, *timetable.boards_and_alights(network))
    for stations, times_s, boards, alights in zip(*(c.tolist() for c in columns), strict=True):
        onward = None
        for call in reversed(range(len(stations))):
            if onward and boards[call]:
                found[stations[call], stations[call + 1]].append((times_s[call], onward))
            if onward and not alights[call]:
                onward = onward._replace(passed=(stations[call], *onward.passed))
            elif alights[call] and not onward:
                onward = _Onward(stations[call], ())
    return found


def _sheet(departures: list[tuple[int, _Onward]], names: tuple[str, ...]) -> dict[str, Any]:
    """Minutes by hour. A letter marks each train that does not stop everywhere to the usual end."""
    patterns = [one for one, _ in Counter(onward for _, onward in departures).most_common()]
    usual = _Onward(Counter(one.terminus for _, one in departures).most_common(1)[0][0], ())
    marks = {one: _letters(n) for n, one in enumerate(p for p in patterns if p != usual)}
    first, last = (pick(time_s for time_s, _ in departures) // 3600 for pick in (min, max))
    hours: dict[int, list[tuple[int, str]]] = {hour: [] for hour in range(first, last + 1)}
    for time_s, onward in sorted(departures):
        # Rounded down, so that nobody who comes at the printed minute misses the train.
        hours[time_s // 3600].append((time_s // 60 % 60, marks.get(onward, "")))
    return {
        "towards": names[usual.terminus],
        "hours": hours,
        "marks": [
            (mark, names[one.terminus], [names[station] for station in one.passed])
            for one, mark in marks.items()
        ],
    }


def _letters(number: int) -> str:
    """a to z, then aa, ab and so on."""
    more, last = divmod(number, len(ascii_lowercase))
    return (_letters(more - 1) if more else "") + ascii_lowercase[last]
