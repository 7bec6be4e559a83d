"""Where every passenger of the files went, for the screen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from jaxrail.importing.ridership.matching import Matcher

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
class Ledger:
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
        self, names: Mapping[int, str], matcher: Matcher, is_secret: Callable[[str], bool]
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
    return name[:80] if name.isprintable() else repr(name[:80])
