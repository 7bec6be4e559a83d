"""Roomy all-stop trains on a one-way line, for passengers who all board at its first station."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrail.case.baseline import even_timetable
from jaxrail.case.rules import violations
from jaxrail.case.timetable import all_stop_timetable
from jaxrail.models.assessment import Assessment, common_metrics
from jaxrail.models.model import Model
from jaxrail.models.outline import AllStop
from jaxrail.models.search_space import FirstPlan, SearchSpace, TradeOff
from jaxrail.models.stages import Search
from jaxrail.passengers.arrivals import cumulative_arrivals
from jaxrail.passengers.queue.simulation import simulate
from jaxrail.search.problem import Score


def shift(problem, key, minutes):
    which, by = jax.random.uniform(key, (2,))
    return minutes.at[(which * len(minutes)).astype(int)].add((21 * by).astype(int) - 10)


def cancel(problem, key, minutes):
    return minutes.at[jax.random.randint(key, (), 0, len(minutes))].set(minutes[-1])


def keep(problem, key, minutes):
    return minutes


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ShuttleProblem:
    """A genome is each train's minute. Trains at one minute are one, and the last is at the end."""

    arriving: np.ndarray  # by minute
    even: np.ndarray
    moves, destroys, repairs = (shift, shift, cancel), (shift,), (keep,)

    def sample(self, key):
        return jax.random.randint(key, self.even.shape, 1, len(self.arriving) + 1)

    def crossover(self, key, base, mate):
        return jnp.where(jax.random.bernoulli(key, shape=base.shape), base, mate)

    def legalise(self, key, minutes):
        return jnp.sort(minutes.clip(1, len(self.arriving))).at[-1].set(len(self.arriving))

    def score(self, minutes):
        wait_min = minutes[..., None] - jnp.arange(len(self.arriving)) - 0.5
        total_min = jnp.where(wait_min > 0, wait_min, jnp.inf).min(axis=1) @ self.arriving
        trains = 1.0 + (jnp.diff(minutes) > 0).sum(axis=1)
        return Score(jnp.zeros(len(minutes)), total_min, jnp.stack([trains, total_min], axis=1))


class ShuttleOutliner(NamedTuple):
    line: AllStop
    start_s: int

    def outline(self, minutes):
        runs = jnp.diff(minutes, prepend=0) > 0
        return self.line.outline(0, self.start_s + 60 * minutes, 0, runs * self.line.position.size)

    def shifted(self, minutes, by_s):
        return minutes + jnp.round(by_s / 60).astype(int)


@dataclass(frozen=True)
class Options:
    trains: int


class ShuttleModel(Model):
    objective_unit = "min"

    def __init__(self, case, options, given=None):
        self.case, self.trains = case, options.validated(Options, also_allowed=("name",)).trains
        self.minutes = (case.end_s - case.start_s) // 60
        self.even = np.arange(1, self.trains + 1, dtype=np.int32) * self.minutes // self.trains

    def stages(self, solver):
        network = self.case.network
        space = SearchSpace(
            self.encode,
            self.decode,
            self.problem,
            lambda: FirstPlan(self.even),
            self.trade_off,
            lambda: ShuttleOutliner(AllStop.along(network.routes, network), self.case.start_s),
        )
        return [Search(space, solver.built(), solver.effort)]

    def assess(self, timetable):
        case = self.case
        arrivals = cumulative_arrivals(case.demand, len(case.network.stations))
        journeys = simulate(timetable, case, arrivals)
        metrics = common_metrics(timetable, journeys, case)
        objective = metrics["wait_min"] + self.minutes * journeys.unserved
        return Assessment(timetable, objective, metrics, violations(timetable, case), journeys)

    def baseline(self, like):
        return even_timetable(self.case, like)

    def for_demand(self, demand):
        return self.replaced(case=replace(self.case, demand=demand))

    def encode(self, timetable):
        minutes = (timetable.ends().departure_s - self.case.start_s) // 60
        return np.resize(minutes, self.trains).astype(np.int32)

    def decode(self, minutes):
        return all_stop_timetable(self.case.network, [self.case.start_s + 60 * np.unique(minutes)])

    def problem(self):
        demand, time_s = self.case.demand, self.case.start_s + 60 * np.arange(self.minutes + 1)
        come = ((time_s[:, None] - demand.start_s) / (demand.end_s - demand.start_s)).clip(0, 1)
        return ShuttleProblem(np.diff(come @ demand.passengers), self.even)

    def trade_off(self):
        return TradeOff(
            self.problem(),
            columns=("cost", "wait_min"),
            labels=("Trains", "Waiting, min"),
            values=lambda plan: (plan.metrics["trips"], plan.objective),
            settings=lambda plan: {},
            reference=(self.trains + 1, self.minutes * self.case.demand.passengers.sum()),
        )
