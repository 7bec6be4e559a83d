"""Numbers as people read them, the same on screen and in the report."""

import math
from collections.abc import Mapping

from jaxrail.case.rules import RULE_UNITS

OBJECTIVE_DIGITS = 4


def broken_rules(violations: Mapping[str, float]) -> str:
    """Each broken rule with its amount and unit, in one line."""
    return "; ".join(
        f"{rule} ({figure(amount)} {RULE_UNITS.get(rule, '')})"
        for rule, amount in violations.items()
    )


def figure(value: float | None, digits: int = 3) -> str:
    """A number with at least `digits` significant digits, to a millionth, less trailing zeros."""
    if value is None:
        return "unknown"
    if not 0 < abs(value) < 1000:
        return f"{value:z,.0f}"
    decimals = min(max(digits - 1 - math.floor(math.log10(abs(value))), 2), 6)
    return f"{value:z,.{decimals}f}".rstrip("0").rstrip(".")
