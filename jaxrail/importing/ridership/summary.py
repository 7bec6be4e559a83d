"""What the user is told: where every passenger of the files went, and what was assumed."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from jaxrail.case.demand import Demand
from jaxrail.importing.ridership.days import Calendar
from jaxrail.importing.ridership.layout import Layout
from jaxrail.importing.ridership.station_names import ID_AND_NAME, StationMatcher
from jaxrail.importing.ridership.system import BOARDING_S, System
from jaxrail.tables.clock import format_clock

UNTIMED = "with no time"
OTHER_DAYS = "on other days"
NO_ORIGIN = "with no origin or tap in"
NO_DESTINATION = "with no destination or tap out"
UNMATCHED = "at names that match no station"
SAME_STATION = "leaving where they entered"
NO_WAY = "between stations that no trains join"
OTHER_ROUTES = "on other routes only"
_CAUSES = (
    UNTIMED,
    OTHER_DAYS,
    NO_ORIGIN,
    NO_DESTINATION,
    UNMATCHED,
    SAME_STATION,
    NO_WAY,
    OTHER_ROUTES,
)
_MOST_NAMES = 200


@dataclass
class PassengerLedger:
    """How many passengers were read, and how many were left out for each cause."""

    read: float
    by_name: Float[np.ndarray, " names"]  # those who start or end at each name
    left_out: dict[str, float] = field(default_factory=lambda: dict.fromkeys(_CAUSES, 0.0))
    boarding_again: float = 0
    changing: float = 0
    unmatched: list[tuple[str, float, str]] = field(default_factory=list)  # name, passengers, hint

    def reconciliation(self, written: float) -> list[str]:
        rows = [("Passengers read", amount(self.read))]
        rows += [
            (f"  less those {c}", amount(self.left_out[c])) for c in _CAUSES if self.left_out[c]
        ]
        if self.boarding_again > 1e-6:
            rows.append(("  plus those who board a second time", amount(self.boarding_again)))
        rows.append(("On the chosen routes", amount(written)))
        width = max(len(label) + len(number) for label, number in rows) + 3
        return [label + number.rjust(width - len(label)) for label, number in rows]

    def list_unmatched(
        self, names: Mapping[int, str], matcher: StationMatcher, is_secret: Callable[[str], bool]
    ) -> None:
        """Of `names`, which have no station, those with passengers. The busiest come first."""
        numbers = sorted((n for n in names if self.by_name[n]), key=lambda n: -self.by_name[n])
        secret = [n for n in numbers if is_secret(names[n])]
        shown = [n for n in numbers if not is_secret(names[n])]
        self.unmatched = [
            (printable(names[n]), self.by_name[n], matcher.hint(names[n]))
            for n in shown[:_MOST_NAMES]
        ]
        for group, label in ((shown[_MOST_NAMES:], "more"), (secret, "that may be card numbers")):
            if group:
                self.unmatched.append((f"({len(group):,} {label})", self.by_name[group].sum(), ""))

    def unmatched_lines(self) -> list[str]:
        width = max((len(name) for name, _, _ in self.unmatched), default=0)
        lines = [
            f"  {n:{width}} {amount(sum_):>11}  {hint}".rstrip() for n, sum_, hint in self.unmatched
        ]
        title = "Names that match no station, and their passengers (match them with aliases=):"
        return [title, *lines, ""] if lines else []

    def in_brief(self) -> str:
        losses = ", ".join(f"{amount(n)} {cause}" for cause, n in self.left_out.items() if n)
        names = ", ".join(f"{name} ({amount(sum_)})" for name, sum_, _ in self.unmatched[:5])
        advice = f". Match names with aliases=, such as {names}" if names else ""
        return f"of {amount(self.read)} passengers, there are {losses}{advice}"


def amount(passengers: float) -> str:
    return f"{passengers:,.1f}".removesuffix(".0")


def printable(name: str) -> str:
    id_, _, name = name.rpartition(ID_AND_NAME)
    name += f" ({id_})" * bool(id_)
    return name[:80] if name.isprintable() else repr(name[:80])


def case_notes(
    layouts: list[Layout],
    calendar: Calendar,
    added_up: Mapping[int, float],
    ledger: PassengerLedger,
) -> list[str]:
    """The assumptions that stay with the case, in case.yaml. `added_up` has the days taken."""
    layout, days = layouts[0], list(map(calendar.name, added_up))
    notes = [f"Demand is that of {', '.join(days)}."] if any(days) else []
    for day, count in added_up.items():
        if count != 1:
            of = f" of {calendar.name(day)}" if day else ""
            notes.append(f"Totals{of} are divided by {count:g} days (days=).")
    if span := next(filter(None, (one.span for one in layouts)), None):
        notes.append(f"Riders with no time are assumed to come evenly over {span}.")
    if layout.form == "entries alone":
        notes.append("Destinations are estimated from station entries, by a gravity model.")
    if layout.by_exit:
        notes.append(f"Exit times are moved back by the ride, plus {BOARDING_S // 60} min a train.")
    if ledger.changing:
        riders = amount(round(ledger.changing))
        notes.append(f"{riders} riders are assumed to change from or to other routes.")
    if ledger.left_out[UNMATCHED]:
        riders = amount(ledger.left_out[UNMATCHED])
        notes.append(f"{riders} passengers at names that match no station are left out.")
    return notes


def screen_remarks(
    layout: Layout,
    calendar: Calendar,
    file_days: Collection[int],
    demands: Mapping[str, Demand],
    system: System,
) -> list[str]:
    """The assumptions that are only printed."""
    remarks = []
    firsts = [day > 0 and calendar.name(day).endswith("-01") for day in file_days]
    if len(firsts) > 1 and all(firsts):
        remarks.append("Every date is a month's first; for monthly totals, give columns.month=.")
    if not (layout.time_is or layout.span) and layout.form not in (
        "unpaired taps",
        "entries alone",
    ):
        remarks.append("Times are taken to be those of entry; for exits, give time_is=exit.")
    if layout.form == "entries alone" and "card" in layout.roles and "tap" not in layout.roles:
        remarks.append(
            "Every tap is taken for an entry; columns.tap= names a column of in and out."
        )
    if system.hours_s:
        first_s, last_s = system.hours_s
        outside = sum(
            day.passengers[(day.end_s <= first_s) | (day.start_s >= last_s)].sum()
            for day in demands.values()
        )
        if outside:
            hours = f"{format_clock(first_s)} to {format_clock(last_s)}"
            remarks.append(f"{amount(outside)} riders come outside {hours}, and are kept.")
    return remarks
