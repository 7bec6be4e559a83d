"""What the search must leave as it is: frozen trips, held routes, and the first and last trains."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxrail.case.case import Case
from jaxrail.case.frozen import among, trips_of
from jaxrail.case.operating import stabling_limits
from jaxrail.case.rules import broken, excesses
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.errors import InputError, suggestion
from jaxrail.limits import MAX_CLOCK_S
from jaxrail.models.network.patterns import KnownTrips

# The rules that no other trip can mend, once these trips break them.
_LASTING = (
    "min_headway",
    "overtaking",
    "running_time",
    "dwell",
    "window",
    "junction_headway",
    "platform_gap",
    "single_track",
)
# Where the span cannot be kept, this many headways are allowed beyond the nearest possible time.
_SPARE_HEADWAYS = 2


class Span(NamedTuple):
    """By section, the first and the last departure. Infinite where there is none."""

    first_s: Float[np.ndarray, "stations stations"]
    last_s: Float[np.ndarray, "stations stations"]

    @classmethod
    def of(cls, trips: Timetable | Sequence[Trip], stations: int) -> "Span":
        timetable = trips if isinstance(trips, Timetable) else Timetable.from_trips(trips, stations)
        runs, first_s = timetable.runs(), np.full((stations, stations), np.inf)
        last_s = -first_s
        np.minimum.at(first_s, (runs.station, runs.next_station), runs.departure_s)
        np.maximum.at(last_s, (runs.station, runs.next_station), runs.departure_s)
        return cls(first_s, last_s)

    def missed_s(self, found: "Span", at_most_s: float) -> Float[np.ndarray, "2 sections"]:
        """How much later `found` begins and how much earlier it ends, where there is a span."""
        counts = np.isfinite(self.first_s)
        late_s = found.first_s[counts] - self.first_s[counts]
        return np.minimum([late_s, self.last_s[counts] - found.last_s[counts]], at_most_s)


def frozen_trips(case: Case, given: Timetable | None, before_s: int | None) -> Timetable:
    """The trips of the given timetable, or else of that in service, that leave before then."""
    source = given or case.timetable
    if before_s is None:
        return Timetable.from_trips([], len(case.network.stations))
    if source is None:
        cause = "the case has no timetable.csv whose trips to keep; give start="
        raise InputError(f"model.freeze_before: {cause}")
    if before_s > case.end_s:
        raise InputError("model.freeze_before: it is after end, so nothing is left to plan")
    return source.take(source.ends().departure_s < before_s)


def held_trips(case: Case, routes: Sequence[str], from_s: int | None) -> Timetable:
    """The trips in service of those routes, but for any that leave before `from_s`."""
    in_service = case.timetable or Timetable.from_trips([], len(case.network.stations))
    known = sorted(set(in_service.route) - {""})
    for route in (route for route in routes if route not in known):
        hint = suggestion(route, known) or f" Its routes: {', '.join(known) or 'none'}."
        cause = f"the timetable in service has no route {route!r}.{hint}"
        raise case.settings.section("network").error("hold_routes", cause)
    is_held = np.isin(np.array(in_service.route, str), np.array(routes, str))
    return in_service.take(is_held & (in_service.ends().departure_s >= (from_s or 0)))


def kept_span(
    known: KnownTrips,
    settled: list[Trip],
    earliest: list[Trip],
    latest: list[Trip],
    *,
    opens_s: int,
    slack_s: float,
) -> tuple[Span, list[Trip], list[str]]:
    """The span that a plan must keep, the trips in service that it needs for that, and notes.

    `earliest` and `latest` are the extremes of the trips that the search may run. Where those from
    or to a depot do not reach a first or last train in service, that train is kept if it can be.
    If not, the span is shortened to what is possible.
    """
    case, count = known.case, len(known.case.network.stations)
    if not case.timetable:
        return Span.of([], count), [], []
    today, depot = Span.of(case.timetable, count), case.network.depot
    wanted = Span(today.first_s + slack_s, today.last_s - slack_s)
    stabling = stabling_limits(case)
    earliest = [trip for trip in earliest if stabling.may_begin[trip.station[0]]]
    latest = [trip for trip in latest if stabling.may_end[trip.station[-1]]]

    def reach(more: list[Trip]) -> Span:
        first_s = Span.of([*settled, *more, *earliest], count).first_s
        return Span(first_s, Span.of([*settled, *more, *latest], count).last_s)

    runs, ends, possible = case.timetable.runs(), case.timetable.ends(), reach([])
    section = runs.station, runs.next_station
    is_first = (possible.first_s > wanted.first_s)[section] & (
        runs.departure_s == today.first_s[section]
    )
    is_last = (possible.last_s < wanted.last_s)[section] & (
        runs.departure_s == today.last_s[section]
    )
    # A section's only train is its first and its last, and so can run at no other time.
    is_first |= (wanted.first_s == wanted.last_s)[section] & (slack_s == 0)
    if depot is not None:
        is_first &= depot[ends.origin[runs.trip]]
        is_last &= depot[ends.terminus[runs.trip]]
    is_open = ends.departure_s >= opens_s
    is_open &= ~among(case.timetable, Timetable.from_trips(settled, count))
    is_kept = np.zeros(len(case.timetable), bool)
    for row in np.unique(runs.trip[is_first | is_last]):
        with_it = is_kept | (_with_outward_trip(case, row) & is_open)
        if is_open[row] and _keep_the_rules(case.timetable.take(with_it), known):
            is_kept = with_it
    kept = trips_of(case.timetable.take(is_kept))

    possible, spare_s = reach(kept), _SPARE_HEADWAYS * case.min_headway_s
    is_late, is_early = possible.first_s > wanted.first_s, possible.last_s < wanted.last_s
    span = Span(
        np.where(is_late, np.minimum(possible.first_s + spare_s, 2 * MAX_CLOCK_S), wanted.first_s),
        np.where(is_early, np.maximum(possible.last_s - spare_s, 0), wanted.last_s),
    )
    notes = [f"First and last trains kept as they run today: {len(kept)}."] * bool(kept)
    if shortened := int((is_late | is_early).sum()):
        notes.append(
            f"On {shortened} sections, the case's hours, depots, margins or frozen trips rule out "
            "today's first or last train. There, service_span asks for one within two headways of "
            "the nearest time possible."
        )
    return span, kept, notes


def _with_outward_trip(case: Case, row: int) -> Bool[np.ndarray, " trips"]:
    """A trip in service and, if it leaves after `end`, the one whose return leg it is."""
    assert case.timetable is not None
    ends, rows = case.timetable.ends(), np.arange(len(case.timetable))
    is_outward = (ends.origin == ends.terminus[row]) & (ends.terminus == ends.origin[row])
    is_outward &= ends.arrival_s + case.turnaround_s <= ends.departure_s[row]
    if ends.departure_s[row] <= case.end_s or not is_outward.any():
        return rows == row
    return (rows == row) | (rows == np.where(is_outward, ends.arrival_s, -1).argmax())


def _keep_the_rules(trips: Timetable, known: KnownTrips) -> bool:
    return not broken(excesses(trips, known.case) | known.excesses(trips)).keys() & set(_LASTING)
