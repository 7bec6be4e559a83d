"""What was assumed: notes that stay with the case, and remarks for the screen."""

from collections.abc import Mapping

from jaxrail.case.demand import Demand
from jaxrail.importing.ridership.layout import Layout
from jaxrail.importing.ridership.ledger import UNMATCHED, Ledger, amount
from jaxrail.importing.ridership.matching import NO_STATION, Matcher
from jaxrail.importing.ridership.paths import BOARDING_S
from jaxrail.importing.ridership.system import System
from jaxrail.tables.clock import format_clock


def case_notes(layout: Layout, days: list[str], ledger: Ledger) -> list[str]:
    notes = [f"Demand is that of {', '.join(days)}."] if any(days) else []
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
    demands: Mapping[str, Demand],
    system: System,
    matcher: Matcher,
    names: list[str],
) -> list[str]:
    remarks = []
    if layout.time_is is None and layout.form not in ("unpaired taps", "entries alone"):
        remarks.append("Times are taken to be those of entry; for exits, give time_is=exit.")
    if layout.form == "entries alone" and "card" in layout.roles and "tap" not in layout.roles:
        remarks.append(
            "Every tap is taken for an entry; columns.tap= names a column of in and out."
        )
    for name in names:
        if len(matcher.candidates(name)) > 1 and (number := matcher.station(name)) != NO_STATION:
            own = system.stations[number].id
            remarks.append(f"{name} names several stations, and is taken for {own} (aliases=).")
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
