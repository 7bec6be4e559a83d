"""The energy model's full simulation beside a numba event loop, alone and inside a running GA.

Both score the same random all-stop timetables in both directions of a line, for total waiting, and
must agree.
"""

import argparse
from collections.abc import Callable

import jax
import numba
import numpy as np

from experiments.benchmarks.searching import Goal, energy_model, searched
from experiments.benchmarks.sharding import job_of
from experiments.benchmarks.timing import in_turns, timed, with_quartiles
from experiments.markdown import print_table
from experiments.peers import numba_queue
from jaxrail.case.folder import load_case
from jaxrail.case.timetable import all_stop_timetable
from jaxrail.errors import InputError
from jaxrail.models.energy.genome import Departures
from jaxrail.models.energy.model import EnergyModel

# Name, trains and capacity as multiples of the case's, and the model's options.
SCENARIOS = [
    ("Full simulation, the case as it is", 1, 1, {}),
    ("Full simulation, 70% of the trains", 0.7, 1, {}),
    ("Full simulation, half the capacity", 1, 0.5, {}),
    ("Full simulation, a fifth of the capacity", 1, 0.2, {}),
    ("Full simulation, a twentieth of the capacity", 1, 0.05, {}),
    ("Full simulation, a hundredth of the capacity", 1, 0.01, {}),
    ("Full simulation, room for all", 1, 100, {}),
    ("Shortcut, room for all", 1, 100, {"shortcut": True}),
]
_GA_STEPS = 300


def random_timetables(model: EnergyModel, trains: int, count: int) -> np.ndarray:
    """Even spacing, each train moved at random as far as the headway limits allow."""
    limits, random = model.line.limits, np.random.default_rng(0)
    gap = limits.last_slot / trains
    reach = (min(gap - limits.min_gap, limits.max_gap - gap) - 1) / 2
    slots = gap * np.arange(1, trains + 1) + random.uniform(-reach, reach, (count, 2, trains))
    slots[:, :, -1] = limits.last_slot
    return slots.round().astype(np.int32)


def energy_jobs(model: EnergyModel, slots: np.ndarray) -> tuple[Callable, Callable]:
    """jaxrail's and numba's."""
    network, demand, problem = model.case.network, model.case.demand, model.problem()
    legs, fixed_cost = [], model.first_plan().fixed_cost
    for leg, route in enumerate(network.routes):
        position = np.argsort(route)
        origin, destination = position[demand.origin], position[demand.destination]
        rows = np.column_stack(
            [origin, destination, demand.start_s, demand.end_s, demand.passengers]
        )
        offsets_s = network.all_stop_times_s(route)[1]
        tables = numba_queue.prepare(rows[origin < destination], offsets_s, model.line.slot_s)
        legs.append((tables, np.ascontiguousarray(slots[:, leg]), model.case.capacity))

    def theirs() -> np.ndarray:
        queue_min, unserved = np.sum([numba_queue.simulate(*leg) for leg in legs], axis=0)
        return queue_min + model.prices.per_unserved * unserved - fixed_cost

    ours = job_of(
        lambda problem, slots: problem.passenger_cost(problem.tables, Departures(slots, 0, 0)),
        problem,
        slots,
    )
    np.testing.assert_allclose(ours(), theirs(), rtol=1e-4)
    return ours, theirs


def energy(arguments: argparse.Namespace) -> None:
    case, count = load_case(arguments.case), arguments.candidates
    if case.max_trips is None or len(case.network.routes) != 2:
        raise InputError(f"{case.folder}: the benchmark needs a two-way line with max_trips")

    def model_with(room: float, **options: object) -> EnergyModel:
        keys = {"capacity": room * case.capacity, "round_trips": False}
        return energy_model(case.folder, keys, objective="waiting", **{"shortcut": False} | options)

    def prepared(train_share: float, room: float, options: dict) -> tuple[str, tuple]:
        model = model_with(room, **options)
        # At the real price, the unserved would drown out the waiting in the check of agreement.
        model.prices = model.prices._replace(per_unserved=100.0)
        slots = random_timetables(model, round(case.max_trips / 2 * train_share), count)
        leaving_s = [model.line.slot_s[row] for row in slots[0]]
        sample = model.assess(all_stop_timetable(case.network, leaving_s))
        return f"{(sample.journeys.left_behind > 0).mean():.1%}", energy_jobs(model, slots)

    def row(name: str, full: str, seconds: np.ndarray) -> list[str]:
        rates = (f"{rate:,.0f}" for rate in count / np.median(seconds, axis=0))
        return [name, full, *rates, with_quartiles(seconds[:, 1] / seconds[:, 0])]

    def rows():
        other = "gpu" if jax.default_backend() == "cpu" else "cpu"
        other_form = (f"The case as it is, `model.loading={other}`", 1, 1, {"loading": other})
        for name, *scenario in (*SCENARIOS, other_form):
            full, jobs = prepared(*scenario)
            yield row(name, full, in_turns(jobs, arguments.repeats))
        theirs, problem = prepared(1, 1, {})[1][1], model_with(1).problem()
        solver, seconds = {"name": "ga", "steps": _GA_STEPS}, []
        for seed in range(arguments.seeds):
            last = searched(problem, solver, seed, Goal(-np.inf, arguments.cap_s))[-1]
            seconds.append([last.search_s * count / last.evaluations, timed(theirs)])
        yield row(
            f"Full simulation inside `ga`, its first {_GA_STEPS} steps", "", np.array(seconds)
        )

    print_table(
        f"energy: timetables a second. {case.name}, {len(case.network.stations)} stations; "
        f"numba on {numba.get_num_threads()} threads",
        ["Scenario", "Stops that leave people", "jaxrail /s", "numba /s", "Ratio (quartiles)"],
        rows(),
    )
