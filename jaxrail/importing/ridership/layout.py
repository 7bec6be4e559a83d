"""How one table of ridership is read, once its form and its columns' roles are known."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

from jaxrail.importing.ridership.columns import CountColumn
from jaxrail.importing.ridership.keys import ROLES, TimeIs
from jaxrail.importing.ridership.periods import Span
from jaxrail.importing.ridership.station_names import ID_AND_NAME
from jaxrail.tables.sheet import Row, Sheet
from jaxrail.tables.table import Spelling, Table, sheet_chunks

Form = Literal["counts by pair", "matrices", "fare-card trips", "unpaired taps", "entries alone"]


@dataclass(frozen=True)
class Layout:
    """How to read one table: its form, its header and the role of each column."""

    sheet: Sheet
    header: Row
    spelling: Spelling
    form: Form
    roles: dict[str, str]  # column names, by the keys of `columns`
    counts: tuple[CountColumn, ...]
    time_is: TimeIs | None
    is_records: bool = False  # a row is a moment, not an interval
    span: Span | None = None  # of every count, in a table with no times
    has_periods: bool = False  # the starts are labels such as `AM Peak`
    has_day_types: bool = False  # the dates may be labels such as `weekday`
    is_average: bool = False  # a month's counts are those of its average day
    names_beside: dict[str, str] = field(default_factory=dict)  # by column of ids
    where: dict[str, set[str]] = field(default_factory=dict)  # the values kept, by column
    same_day: tuple[str, ...] = ()  # unread columns whose change would mean another day
    card_lengths: frozenset[int] | None = None  # None if no cell can be a card number
    remarks: tuple[str, ...] = ()

    @property
    def by_exit(self) -> bool:
        return self.time_is == "exit" and self.form != "unpaired taps"

    def chunks(self, *only: str) -> Iterator[Table]:
        roles = {role: name for role, name in self.roles.items() if role != "card"}
        if self.form == "unpaired taps":
            roles = self.roles
        # A row of totals may say so in its first cell only.
        first = () if self.is_records else self.header.names[:1]
        others = (*self.names_beside.values(), *self.where, *self.same_day, *first)
        wanted = only or (*roles.values(), *(column.name for column in self.counts), *others)
        for table in sheet_chunks(self.sheet, self.header, wanted, self.spelling):
            yield replace(table, private=self.card_lengths is not None)

    def may_be_card(self, name: str) -> bool:
        """A row that has slipped by a cell puts its card number where a station should be."""
        if ID_AND_NAME in name:
            return any(map(self.may_be_card, name.split(ID_AND_NAME)))
        digits = sum(map(str.isdigit, name))
        if self.card_lengths:
            return digits >= 8 or (digits > 0 and len(name) in self.card_lengths)
        return digits >= (10 if self.card_lengths is None else 6)

    def title(self, name: str) -> str:
        at = self.header.names.index(name)
        return self.header.cells[at] or f"column {at + 1}"

    def description(self) -> list[str]:
        """Which columns are read, and as what."""
        roles = {role: self.roles[role] for role in ROLES if role in self.roles}
        used = [f"{role} = {self.title(name)}" for role, name in roles.items()]
        used += [f"names = {self.title(name)}" for name in self.names_beside.values()]
        for kind, is_exit in (("passengers", False), ("exits", True)):
            across = [c.name for c in self.counts if c.is_exit == is_exit and c.name]
            if across and kind not in roles:
                ends = " to ".join(map(self.title, dict.fromkeys((across[0], across[-1]))))
                used.append(f"{kind} = {ends}" + f" ({len(across)} columns)" * (len(across) > 1))
        read = {*roles.values(), *self.names_beside.values(), *(c.name for c in self.counts)}
        has_header = any(self.header.cells)
        unread = [
            self.title(name)
            for name, cell in zip(self.header.names, self.header.cells, strict=True)
            if name not in read and (cell or not has_header)
        ]
        more = f" and {len(unread) - 20} more" * (len(unread) > 20)
        columns = f"Columns: {', '.join(used)}."
        columns += f" Not read: {', '.join(unread[:20])}{more}." * bool(unread)
        return [*["It has no header row."] * (not has_header), columns]
