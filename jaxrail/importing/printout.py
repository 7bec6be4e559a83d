"""What an import prints about the case that it made, and about what to run next."""

import shlex
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.demand import Demand
from jaxrail.case.fleet import train_km
from jaxrail.case.folder import own_rule_notes
from jaxrail.case.rules import violations
from jaxrail.case.timetable import Timetable
from jaxrail.case.window import demand_served
from jaxrail.tables.clock import format_clock

_RARE_SHARE = 0.5  # of the busiest section's trains


def case_lines(case: Case) -> list[str]:
    """Describe the case's network and timetable, and list the rules that the timetable breaks."""
    network = case.network
    turnbacks = ", ".join(network.stations[one] for one in np.flatnonzero(network.turnback))
    sections = int(np.isfinite(network.run_s).sum())
    lines = [f"  {len(network.stations)} stations and {sections} sections; turnbacks {turnbacks}"]
    if case.timetable is not None:
        trips = f"{len(case.timetable):,} trip{'s' * (len(case.timetable) > 1)}"
        lines.append(
            f"  {trips} from {_clock(case.start_s)} to {_clock(case.end_s)}; "
            f"max_trips is {case.max_trips:g} and max_fleet {case.max_fleet}"
        )
        if broken := violations(case.timetable, case):
            lines.append(f"  The timetable in service does not keep: {', '.join(broken)}")
    return lines + [f"  {note}" for note in own_rule_notes(case)]


def window_lines(case: Case, whole: Mapping[str, Demand], kept: Mapping[str, Demand]) -> list[str]:
    """Count the riders that a narrower window has left out, or who come after the last train."""
    if case.whole_day is None:
        demand = next(iter(whole.values()))
        return _late_lines(case, demand) + _barred_lines(case, demand)
    before, after = (sum(one.passengers.sum() for one in both.values()) for both in (whole, kept))
    window = f"{_clock(case.start_s)} to {_clock(case.end_s)}"
    return [
        f"Of these, the trips from {window} serve {after:,.1f}; {before - after:,.1f} are left out."
    ]


def _late_lines(case: Case, demand: Demand) -> list[str]:
    if case.timetable is None or not case.network.is_one_line:
        return []
    served = demand_served(demand, case.timetable, np.ones(len(case.timetable), bool), case.network)
    late = demand.passengers.sum() - served.passengers.sum()
    line = (
        f"{late:,.0f} of them come after the last train for their trip, and count as unserved. "
        f"Solving with a set.end= before {_clock(case.end_s)} leaves them out."
    )
    return [line] if late >= 1 else []


def _barred_lines(case: Case, demand: Demand) -> list[str]:
    barred = demand.passengers[case.network.barred_pairs[demand.origin, demand.destination]].sum()
    line = f"{barred:,.0f} riders board or alight where no train lets them, and count as unserved."
    return [line] if barred >= 1 and not case.network.has_loop else []


def next_lines(case: Case, out: Path, has_demand: bool) -> list[str]:
    """Suggest the command that solves the new case."""
    command = f"jaxrail solve case={shlex.quote(str(out))}"
    lines = [f"Wrote {out}. Check the assumed values in its case.yaml."]
    if not case.network.is_one_line:
        command += " model=network"
        lines[0] += " It is not one line from end to end, so the network model plans it."
    elif case.timetable is not None:
        expresses = _dropped_expresses(case.timetable)
        command += " model=network" * bool(expresses)
        if changes := expresses + _rare_sections(case, case.timetable):
            solve = "without model=network, solve" if expresses else "the solve below"
            lines.append(f"Warning: {solve} changes the kind of service, not only its times.")
            lines += [f"  - {change}" for change in changes]
    if not has_demand:
        return [
            *lines,
            "It has no demand.csv: write one, or import again with demand=. Then:",
            f"  {command}",
        ]
    return [*lines, "Next:", f"  {command}"]


def _dropped_expresses(timetable: Timetable) -> list[str]:
    """Count the trips that pass a station at which others going their way stop."""
    runs = timetable.runs()
    stops = timetable.stops[runs.trip, runs.call]
    section = runs.station * timetable.station.shape[1] + runs.next_station
    expresses = len(np.unique(runs.trip[~stops & np.isin(section, section[stops])]))
    change = (
        f"It drops the expresses: {expresses:,} of {len(timetable):,} trips pass stations, "
        "and every new train will stop at all."
    )
    return [change] if expresses else []


def _rare_sections(case: Case, timetable: Timetable) -> list[str]:
    """Describe the part of a line that few trains reach today, and every new train will."""
    network, runs = case.network, timetable.runs()
    trains = np.zeros(network.run_s.shape, int)
    np.add.at(trains, (runs.station, runs.next_station), 1)
    trains = np.triu(trains + trains.T)
    is_rare = (trains > 0) & (trains < _RARE_SHARE * trains.max())
    if not is_rare.any():
        return []
    here, there = np.unravel_index(np.where(is_rare, trains, np.inf).argmin(), trains.shape)
    km = np.fmax(network.km, network.km.T)[is_rare].sum()
    change = (
        f"It runs every train over {is_rare.sum()} rarely served "
        f"section{'s' * int(is_rare.sum() > 1)}{f' ({km:,.1f} km)' if km >= 0 else ''}: "
        f"{trains[here, there]:,} of {len(timetable):,} trips now run between "
        f"{network.names[here]} and {network.names[there]}."
    )
    return [change + _train_km_sentence(case, timetable)]


def _train_km_sentence(case: Case, timetable: Timetable) -> str:
    now_km, advice = train_km(timetable, case.network), " To let trains turn short, add "
    advice += "model.short_turns=true or model=network."
    if not now_km or case.max_trips is None:
        return advice
    planned_km = case.max_trips * np.nansum(case.network.km) / len(case.network.routes)
    return f" Its trips come to {planned_km:,.0f} train-km at most, against {now_km:,.0f}.{advice}"


def _clock(time_s: int) -> str:
    return format_clock(time_s).removesuffix(":00")
