"""Stops at which passengers may only alight, only board, or must ask: GTFS's types 1 to 3."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Int

from jaxrail.tables.table import Table

RULE_COLUMNS = ("pickup_rule", "drop_off_rule")
PICKUP, DROP_OFF = 0, 1  # places on the last axis of an array of rules
USUAL, BARRED = 0, 1
_WORDS = ("yes", "no", "phone", "request")  # in the order of GTFS's codes


def read_stop_rules(table: Table) -> Int[np.ndarray, "rows 2"]:
    """Read both columns as GTFS codes. An empty cell is a usual stop."""

    def code(cell: str) -> int:
        if cell.lower() not in _WORDS:
            raise ValueError(f"{cell!r} is none of {', '.join(_WORDS)}")
        return _WORDS.index(cell.lower())

    for name in RULE_COLUMNS:  # which the table would read as an empty cell
        is_none = np.array([cell.lower() == "none" for cell in table.cells(name)], bool)
        table.refuse(is_none, name, "{} could mean either; write yes or no")
    return np.column_stack([table.array(name, code, USUAL) for name in RULE_COLUMNS]).astype(int)


def rule_cells(codes: Iterable[int]) -> list[str]:
    return [_WORDS[code] if code else "" for code in codes]
