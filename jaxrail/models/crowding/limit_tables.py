"""A service's bounds, worked out as changes from its regular timetable."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrail.models.crowding import rolling_stock
from jaxrail.models.crowding.limits import NEVER_S, Limits, Span
from jaxrail.models.crowding.service import Service
from jaxrail.passengers.line.tables import Pattern


def limits_of(service: Service) -> Limits:
    line, departs, time_s = service.line, service.departs, service.time_s
    train = np.arange(len(service.through))
    last_through = np.maximum.accumulate(np.where(service.through, train, 0))
    runs = departs[:, :-1] & (train > 0)
    dwells = runs & departs[:, 1:]
    slot_s = np.diff(time_s, axis=1)
    least_dwell_s = line.case.network.dwell_s[line.routes[:, 1:], None]

    def gaps_s(calls: np.ndarray) -> np.ndarray:
        return np.diff(np.where(calls, time_s, time_s[..., last_through]))

    gap_s = gaps_s(departs)[:, :-1]
    is_first = runs & (runs.cumsum(axis=2) == 1)
    until_start_s = np.where(is_first, line.case.start_s - time_s[:, :-1], -NEVER_S)[..., 1:]
    least_gap_s = np.maximum(np.ceil(line.headway_s.least)[..., None] - gap_s, until_start_s)
    most_gap_s = np.floor(line.headway_s.most)[..., None] - gap_s
    follows = (runs & ~is_first)[..., 1:]
    arrays = dict(
        departs=departs,
        regular_gap_s=np.where(follows, gaps_s(service.arrives)[:, 1:], NEVER_S),
        gap=_open_unless(runs[..., 1:], least_gap_s, most_gap_s),
        slot=_open_unless(runs, *(bound[..., None] - slot_s for bound in line.run_s)),
        least_dwell_s=dwells * least_dwell_s,
        s_per_passenger=dwells * line.s_per_passenger,
        hold_s=dwells * service.hold_s[:, 1:, None].astype(float),
        **_stock_limits(service),
    )
    with_batch = jax.tree.map(lambda array: array[..., None], arrays)
    return jax.tree.map(jnp.asarray, Limits(pattern=Pattern.of(service.through), **with_batch))


def _open_unless(applies: np.ndarray, least: np.ndarray, most: np.ndarray) -> Span:
    return Span(np.where(applies, least, -NEVER_S), np.where(applies, most, NEVER_S))


def _stock_limits(service: Service) -> dict[str, Any]:
    """The fleet as bounds on time: spare trainsets lengthen cycles and loosen turns."""
    line, regular = service.line, service.regular
    cycles_s = np.array([cycle.mean_s for cycle in rolling_stock.cycles(regular, line) if cycle])
    routings = range(len(cycles_s))
    by_cycle = (rolling_stock.cycle_trainsets(regular, service) or [])[: len(routings)]
    spare_working, spare = np.subtract(
        rolling_stock.fleet_limit(service), rolling_stock.fleet_of(regular, service)
    ).astype(int)
    allowed_s = [
        (trainsets + (spare + len(routings) - 1 - routing) // len(routings))
        * rolling_stock.routing_headway_s(service.headway_s, line.ratio, routing)
        for routing, trainsets in enumerate(by_cycle)
    ]
    turns = rolling_stock.turns(service, spare_working)
    layover_s = service.time_s.flat[turns.departure] - service.time_s.flat[turns.arrival]
    # Padded, so that another fleet compiles nothing anew.
    spare_turns = (0, len(regular) - len(layover_s))
    bounds_s = np.reshape(line.cycle_bounds_s, (-1, 2))[: len(routings)].clip(max=NEVER_S)
    in_window = np.arange(len(service.through)) > 0
    return {
        "in_routing": np.array([service.through, ~service.through])[: len(routings)] & in_window,
        "cycle": Span(*(bounds_s.T - cycles_s)),
        "mean_cycle_s": np.array(allowed_s) - cycles_s,
        "turn_from": np.pad(turns.arrival, spare_turns),
        "turn_to": np.pad(turns.departure, spare_turns),
        "turn_spare_s": np.pad(layover_s - turns.least_s, spare_turns, constant_values=NEVER_S),
    }
