"""From one day's counts to demand on the chosen routes, with every passenger accounted for."""

from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Bool, Int

from jaxrail.case.demand import Demand, DemandSum, most_times
from jaxrail.errors import InputError
from jaxrail.importing.ridership import ledger as causes
from jaxrail.importing.ridership.counts import EXITS, NO_NAME, Rows
from jaxrail.importing.ridership.gravity import with_destinations
from jaxrail.importing.ridership.ledger import Ledger
from jaxrail.importing.ridership.matching import NO_STATION
from jaxrail.importing.ridership.paths import Paths
from jaxrail.importing.ridership.system import System
from jaxrail.limits import MAX_CLOCK_S, MAX_DEMAND_STATIONS, MAX_ROWS

_FINE_STEP_S, _COARSE_STEP_S = 60, 300
_LONG_INTERVAL_S = 1800


class Projection:
    """`station` is that of each name. The demand returned numbers its stations as `chosen`."""

    def __init__(
        self,
        system: System,
        station: Int[np.ndarray, " names"],
        chosen: Int[np.ndarray, " chosen"],
        ledger: Ledger,
        label: str,
    ):
        self.station, self.chosen, self.ledger, self.label = station, chosen, ledger, label
        self.used = np.union1d(station[station != NO_STATION], chosen)
        if len(self.used) > MAX_DEMAND_STATIONS:
            most = f"the limit is {MAX_DEMAND_STATIONS:,}"
            raise InputError(f"{label}: demand at {len(self.used):,} stations; {most}")
        self.paths, self.count = Paths(system, self.used), len(system.stations)

    def of_pairs(self, day: Iterable[Rows], by_exit: bool) -> Demand:
        return self._projected((self._matched(rows, paired=True) for rows in day), by_exit)

    def of_entries(self, day: Iterable[Rows]) -> Demand:
        return self._projected(self._estimated(list(day)), by_exit=False)

    def _estimated(self, parts: list[Rows]) -> Iterator[Demand]:
        if not parts:
            return
        rows = Rows(*map(np.concatenate, zip(*parts, strict=True)))
        entries = self._matched(rows.take(rows.origin != EXITS), paired=False)
        exits = self._demand(rows.take(rows.origin == EXITS))
        if len(entries.passengers) * len(self.used) > MAX_ROWS:
            cause = f"its estimate would have more rows than the limit of {MAX_ROWS:,}"
            raise InputError(f"{self.label}: {cause}; count the entries in longer intervals")
        if len(entries.passengers):
            origin, destination = np.meshgrid(self.used, self.used, indexing="ij")
            journey_s = self.paths.journeys(origin.ravel(), destination.ravel())[0]
            exits = exits.take(exits.destination != NO_STATION)
            yield from with_destinations(entries, exits, self.used, journey_s.reshape(origin.shape))

    def _demand(self, rows: Rows) -> Demand:
        ends = self.station[rows.origin], self.station[rows.destination]
        return Demand(*ends, rows.start_s, rows.end_s, rows.passengers)

    def _matched(self, rows: Rows, paired: bool) -> Demand:
        demand, by_name = self._demand(rows), self.ledger.by_name
        by_name += np.bincount(rows.origin, rows.passengers, len(by_name))
        elsewhere = rows.passengers * (rows.destination != rows.origin)
        by_name += np.bincount(rows.destination, elsewhere, len(by_name))
        faults = {
            causes.NO_ORIGIN: rows.origin == NO_NAME,
            causes.NO_DESTINATION: paired & (rows.destination == NO_NAME),
            causes.UNMATCHED: (demand.origin == NO_STATION)
            | paired & (demand.destination == NO_STATION),
            causes.SAME_STATION: demand.origin == demand.destination,
        }
        kept = np.ones(len(rows.day), bool)
        for cause, faulty in faults.items():
            self._leave_out(cause, demand, kept & faulty)
            kept &= ~faulty
        return demand.take(kept)

    def _leave_out(self, cause: str, demand: Demand, rows: Bool[np.ndarray, " rows"]) -> None:
        self.ledger.left_out[cause] += demand.passengers[rows].sum()

    def _projected(self, parts: Iterable[Demand], by_exit: bool) -> Demand:
        summed = DemandSum()
        for demand in parts:
            pairs, pair = np.unique(
                demand.origin * self.count + demand.destination, return_inverse=True
            )
            origin, destination = np.divmod(pairs, self.count)
            journey_s, legs = self.paths.journeys(origin, destination)
            passengers = np.bincount(pair, demand.passengers, len(pairs))
            shares = np.array([np.zeros(len(pairs)), *(leg.share for leg in legs)])
            riding, joined = shares.max(axis=0), np.isfinite(journey_s)
            self._leave_out(causes.NO_WAY, demand, ~joined[pair])
            self.ledger.left_out[causes.OTHER_ROUTES] += passengers @ (joined - riding)
            self.ledger.boarding_again += passengers @ (shares.sum(axis=0) - riding)
            for leg in legs:
                is_part = (leg.origin != origin) | (leg.destination != destination)
                self.ledger.changing += passengers @ (leg.share * is_part)
                rows = leg.share[pair] > 0
                part, at = demand.take(rows), pair[rows]
                shift_s = (0 if by_exit else journey_s[at]) - leg.remaining_s[at]
                ends = (
                    np.searchsorted(self.chosen, end[at]) for end in (leg.origin, leg.destination)
                )
                start_s, end_s = self._moved(part, shift_s)
                summed.add(
                    Demand(next(ends), next(ends), start_s, end_s, part.passengers * leg.share[at])
                )
        return summed.total()

    def _moved(self, demand: Demand, shift_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Shifts are rounded, since a case's tables grow with its distinct times."""
        length_s = demand.end_s - demand.start_s
        has_room = most_times(len(self.chosen)) > MAX_CLOCK_S // _FINE_STEP_S
        step_s = np.where(has_room & (length_s < _LONG_INTERVAL_S), _FINE_STEP_S, _COARSE_STEP_S)
        start_s = (demand.start_s + np.rint(shift_s / step_s) * step_s).clip(
            0, MAX_CLOCK_S - length_s
        )
        return start_s, start_s + length_s
