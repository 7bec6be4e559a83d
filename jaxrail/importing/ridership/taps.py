"""Pairing each card's entry with its next exit. Cards are held as hashes, and only in memory."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool, Int, UInt64

from jaxrail.errors import InputError
from jaxrail.importing.ridership.counts import NO_NAME, CountRows
from jaxrail.importing.ridership.headers import tap_gate
from jaxrail.tables.cells import NO_VALUE
from jaxrail.tables.clock import DAY_S
from jaxrail.tables.table import Table

LONGEST_TRIP_S = 4 * 3600
_BUCKETS = 64  # each is sorted alone, so that no copy of the whole is ever made
_STATION_BITS = 16
_LABEL_STRIDE_S = 4 * DAY_S  # days without a date do not run into each other


def card_hashes(table: Table, column: str) -> UInt64[np.ndarray, " rows"]:
    """0 where there is no card."""
    cards = table.stored(column)
    if pa.types.is_integer(cards.type):
        cards = cards.cast(pa.string()).fill_null("")
    elif not pa.types.is_string(cards.type):
        cards = pa.array(table.cells(column), pa.string())
    cards = pc.utf8_trim_whitespace(cards)
    if pc.any(pc.match_substring(cards, "+")).as_py():
        rounded = pc.match_substring_regex(cards, r"^\d[.,]\d+[eE]\+\d+$")
        cause = "a spreadsheet has rounded the card numbers; export them as text"
        table.refuse(rounded.to_numpy(zero_copy_only=False), column, cause)
    hashes = pd.util.hash_array(cards.to_numpy(zero_copy_only=False), categorize=False)
    empty = pc.is_in(pc.ascii_lower(cards), pa.array(NO_VALUE)).to_numpy(zero_copy_only=False)
    return np.where(empty, np.uint64(0), hashes)


class Taps:
    """Collects fare-card taps and pairs them into trips.

    A tap takes sixteen bytes: its card, and its time, kind and station in one number.
    """

    def __init__(self, night_s: int):
        self.night_s = night_s
        self.codes: dict[str, int] = {}  # the two kinds, where their words are not known
        self._has_words = False
        self._buckets: list[list[np.ndarray]] = [[] for _ in range(_BUCKETS)]

    def kind(self, cell: str) -> int:
        """1 for an entry and 0 for an exit, or the reverse with bare codes; -1 for neither."""
        gate = tap_gate(cell)
        if gate is not None and not self.codes:
            self._has_words = True
            return int(gate)
        if self._has_words:
            return -1
        if cell not in self.codes and len(self.codes) == 2:
            raise ValueError("a third kind of tap; write the two that matter as in and out")
        return self.codes.setdefault(cell, len(self.codes))

    def kinds(self, table: Table, column: str) -> Int[np.ndarray, " rows"]:
        if not self.codes:
            self._has_words |= any(tap_gate(c) is not None for c in table.distinct(column)[0])
        return table.array(column, self.kind, -1)

    def add(self, rows: CountRows, cards: UInt64[np.ndarray, " rows"], kinds: np.ndarray) -> None:
        undated_s = rows.day * _LABEL_STRIDE_S + DAY_S * (rows.start_s < self.night_s)
        moment_s = np.where(rows.day > 0, rows.day * DAY_S, undated_s) + rows.start_s
        taps = np.array(
            [cards.view(np.int64), (moment_s << 1 | kinds) << _STATION_BITS | rows.origin]
        )
        bucket = (cards % _BUCKETS).astype(np.uint8)
        order = np.argsort(bucket, kind="stable")
        ends = np.cumsum(np.bincount(bucket, minlength=_BUCKETS))
        for held, part in zip(self._buckets, np.split(order, ends[:-1]), strict=True):
            held.append(taps[:, part])

    def entry_kind(self, label: str) -> int:
        """Of two bare codes, the entry is the one that is more often soon followed by the other."""
        if not self.codes:
            return 1
        pairs = np.zeros(2, int)
        for held in self._buckets:
            held[:] = [_in_order(held)]
            pairs += [_starts_trip(held[0], kind).sum() for kind in (0, 1)]
        if len(self.codes) < 2 or pairs.min() >= 0.8 * pairs.max():
            cause = "which taps are entries is not clear; write the two kinds as in and out"
            raise InputError(f"{label}: {cause}")
        return int(pairs.argmax())

    def trips(self, entry_kind: int) -> Iterator[CountRows]:
        """Trips at their entry times. A tap left over lacks an origin or a destination."""
        while self._buckets:
            taps = _in_order(self._buckets.pop())
            starts = _starts_trip(taps, entry_kind)
            moment_s, kind, station = _unpacked(taps[1])
            origin = np.where(kind == entry_kind, station, NO_NAME)
            destination = np.where(starts, np.roll(station, -1), station - origin)
            dated = moment_s >= _LABEL_STRIDE_S
            day, time_s = np.divmod(moment_s, np.where(dated, DAY_S, _LABEL_STRIDE_S))
            rows = CountRows(day, time_s, time_s, origin, destination, np.ones(len(day)))
            yield rows.take(~np.roll(starts, 1))


def _in_order(parts: list[np.ndarray]) -> Int[np.ndarray, "2 taps"]:
    taps = np.concatenate([np.zeros((2, 0), np.int64), *parts], axis=1)
    return taps[:, np.lexsort(taps[::-1])]


def _unpacked(packed: Int[np.ndarray, " taps"]) -> tuple[np.ndarray, ...]:
    rest, station = np.divmod(packed, 1 << _STATION_BITS)
    return rest >> 1, rest & 1, station


def _starts_trip(taps: Int[np.ndarray, "2 taps"], entry_kind: int) -> Bool[np.ndarray, " taps"]:
    card, (moment_s, kind, _) = taps[0], _unpacked(taps[1])
    starts = np.zeros(len(card), bool)
    starts[:-1] = (card[1:] == card[:-1]) & (card[1:] != 0) & (np.diff(moment_s) <= LONGEST_TRIP_S)
    starts[:-1] &= (kind[:-1] == entry_kind) & (kind[1:] != entry_kind)
    return starts
