"""Evaluations a second of the simulator beside a numba event loop, on the same cores in one run.

Both score the same random all-stop timetables in both directions of a line, for total waiting, and
must agree. Timings are interleaved, and each is the median of its repeats. Needs the `peers` extra.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

import jax
import numba
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from experiments import numba_peer
from experiments.markdown import print_table
from jaxrail.case.folder import load_case
from jaxrail.configuration import model_settings
from jaxrail.models.energy.model import EnergyModel
from jaxrail.passengers.all_stop import all_stop_cost
from jaxrail.search.devices import ISLANDS, describe, island_mesh, use_all_cores

# Name, trains and capacity as multiples of the case's, and whether to use the shortcut.
SCENARIOS = [
    ("full simulation, the case as it is", 1, 1, False),
    ("full simulation, 70% of the trains", 0.7, 1, False),
    ("full simulation, half the capacity", 1, 0.5, False),
    ("full simulation, room for all", 1, 100, False),
    ("shortcut, room for all", 1, 100, True),
]


def random_timetables(model: EnergyModel, trains: int, count: int) -> np.ndarray:
    """Even spacing, each train moved at random as far as the headway limits allow."""
    limits, random = model.line.limits, np.random.default_rng(0)
    gap = limits.last_slot / trains
    reach = (min(gap - limits.min_gap, limits.max_gap - gap) - 1) / 2
    slots = gap * np.arange(1, trains + 1) + random.uniform(-reach, reach, (count, 2, trains))
    slots[:, :, -1] = limits.last_slot
    return slots.round().astype(np.int32)


def numba_scorer(model: EnergyModel, slots: np.ndarray) -> Callable[[], np.ndarray]:
    network, demand = model.case.network, model.case.demand
    jobs, fixed_cost = [], model.relaxation().fixed_cost
    for leg, route in enumerate(network.routes):
        position = np.argsort(route)
        origin, destination = position[demand.origin], position[demand.destination]
        rows = np.column_stack(
            [origin, destination, demand.start_s, demand.end_s, demand.passengers]
        )
        offsets_s = network.all_stop_times_s(route)[1]
        tables = numba_peer.prepare(rows[origin < destination], offsets_s, model.line.slot_s)
        jobs.append((tables, np.ascontiguousarray(slots[:, leg]), model.case.capacity))

    def score() -> np.ndarray:
        queue_min, unserved = np.sum([numba_peer.simulate(*job) for job in jobs], axis=0)
        return queue_min + model.prices.per_unserved * unserved - fixed_cost

    return score


def jaxrail_scorer(
    model: EnergyModel, slots: np.ndarray, shortcut: bool
) -> Callable[[], np.ndarray]:
    mesh = island_mesh(len(slots), len(slots))
    whole, each = PartitionSpec(), PartitionSpec(ISLANDS)
    specs = (whole, each, whole)
    cost = jax.jit(
        jax.shard_map(all_stop_cost, mesh=mesh, in_specs=specs, out_specs=each, check_vma=False)
    )
    inputs = (model.problem().tables, slots, shortcut)
    inputs = jax.device_put(inputs, tuple(NamedSharding(mesh, spec) for spec in specs))
    return lambda: np.asarray(cost(*inputs))


def median_seconds(scorers: list[Callable[[], np.ndarray]], repeats: int) -> np.ndarray:
    seconds = np.zeros((repeats, len(scorers)))
    for repeat, number in np.ndindex(seconds.shape):
        # Untimed, so that the other's threads have stopped spinning and the caches are warm.
        settled = perf_counter() + 0.05
        while perf_counter() < settled:
            scorers[number]()
        began = perf_counter()
        scorers[number]()
        seconds[repeat, number] = perf_counter() - began
    return np.median(seconds, axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path, help="a two-way line with max_trips")
    parser.add_argument("--candidates", type=int, default=4096)
    parser.add_argument("--repeats", type=int, default=9)
    arguments = parser.parse_args()
    use_all_cores()
    case = load_case(arguments.case)

    def row(name: str, train_share: float, room: float, shortcut: bool) -> list[object]:
        varied = load_case(arguments.case, {"capacity": room * case.capacity, "round_trips": False})
        model = EnergyModel(varied, model_settings({"objective": "waiting"}))
        # At the real price, the unserved would drown out the waiting in the check below.
        model.prices = model.prices._replace(per_unserved=100.0)
        trains = round(case.max_trips / 2 * train_share)
        slots = random_timetables(model, trains, arguments.candidates)
        scorers = [numba_scorer(model, slots), jaxrail_scorer(model, slots, shortcut)]
        np.testing.assert_allclose(scorers[1](), scorers[0](), rtol=1e-4)
        theirs, ours = arguments.candidates / median_seconds(scorers, arguments.repeats)
        sample = model.assess(model.decode(model.line.departures(list(slots[0]))))
        full = f"{(sample.journeys.left_behind > 0).mean():.1%}"
        return [name, trains, full, f"{theirs:,.0f}", f"{ours:,.0f}", f"{ours / theirs:.1f}"]

    print_table(
        f"{case.name}: {len(case.network.stations)} stations, {arguments.candidates:,} timetables; "
        f"jaxrail on {describe()}, numba on {numba.get_num_threads()} threads",
        [
            "Scenario",
            "Trains each way",
            "Stops that leave people",
            "numba /s",
            "jaxrail /s",
            "Ratio",
        ],
        (row(*scenario) for scenario in SCENARIOS),
    )


if __name__ == "__main__":
    main()
