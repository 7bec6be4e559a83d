"""The model for descent by gradient: departures off the grid, the number of trains fixed."""

from dataclasses import dataclass, fields

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxrail.models.energy.genome import Departures, SlottedLine, turn_excess
from jaxrail.models.energy.problem import EnergyProblem
from jaxrail.passengers.line.loading import load_line
from jaxrail.passengers.line.tables import LineTables, line_tables
from jaxrail.runtime.devices import uses_gpu_form
from jaxrail.search.problem import SmoothScore

# The slots before each train, since the day's first slot or the train before, in `_STEP`s.
Gaps = Float[Array, "*batch rows trains"]
_STEP = 0.1  # of the mean gap
_JITTER = 0.5
# In days of waiting. The full price would drown every other slope.
_STRANDING_DAYS = 1


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class SmoothProblem(EnergyProblem):
    """Scores departures in continuous time, so that the cost has a gradient."""

    line: LineTables
    offset_s: Float[Array, "legs stations 1 1"]  # of a train in slot 0
    grid_s: Float[Array, ""]
    passengers: Float[Array, ""]

    @classmethod
    def of(cls, problem: EnergyProblem, slotted: SlottedLine) -> "SmoothProblem":
        case, routes = slotted.case, np.array(slotted.case.network.routes)
        whole_line = np.tile([0, routes.shape[1] - 1], (len(routes), 1))
        through = np.ones(problem.limits.width, bool)
        offset_s = [
            case.network.all_stop_times_s(route)[1] + delay_s
            for route, delay_s in zip(case.network.routes, slotted.leg_delay_s, strict=True)
        ]
        return cls(
            **{item.name: getattr(problem, item.name) for item in fields(problem)},
            line=line_tables(
                case.demand,
                routes,
                through,
                whole_line,
                slotted.slot_s[0],
                is_gpu_form=uses_gpu_form(slotted.options.loading),
            ),
            offset_s=jnp.asarray(np.array(offset_s, float)[..., None, None]),
            grid_s=jnp.asarray(np.float64(slotted.options.grid_s)),
            passengers=jnp.asarray(case.demand.passengers.sum()),
        )

    def relax(self, key: PRNGKeyArray, genome: Departures) -> Gaps:
        gaps = jnp.diff(genome.slots, axis=1, prepend=0) / self._step(genome)
        return gaps + _JITTER * jax.random.normal(key, gaps.shape)

    def smooth_score(self, point: Gaps, like: Departures, sharpness: Array) -> SmoothScore:
        limits, slots = self.limits, self._slots(point, like)
        gap, is_first = jnp.diff(slots, axis=2, prepend=0), jnp.arange(limits.width) == 0
        least = jnp.where(is_first, 0, limits.min_gap)
        most = jnp.where(is_first, limits.latest_first, limits.max_gap)
        excesses = [jnp.where(like.running, jnp.maximum(least - gap, gap - most), -1)]
        if limits.fleet_binds:
            turning = jax.vmap(lambda one: turn_excess(one, limits, jnp.array(True)))
            excesses.append(turning(like._replace(slots=slots)))
        # What a slot more before one train costs its riders.
        per_slot = (1 + self.passengers) / like.trains.sum(axis=1) * self.grid_s / 60
        loss = self.smooth_cost(slots, like) / (per_slot * self.tables.prices.platform_rate)
        return SmoothScore(loss, excesses, None)

    def smooth_cost(
        self, slots: Float[Array, "batch rows trains"], like: Departures
    ) -> Float[Array, " batch"]:
        """The objective less a constant. For crowding, a queue grows evenly between trains."""
        prices, capacity, rows = self.tables.prices, self.tables.capacity, np.array(self.leg_rows)
        leaving_s = self.grid_s * jnp.stack([slots[:, row].T for row in self.leg_rows])[:, None]
        room = capacity * jnp.moveaxis(like.running[:, rows], 0, -1)
        time_s = self.offset_s + leaving_s
        loading = load_line(self.line, time_s, room, self.shortcut, differentiable=True)
        boardings, _, load, left_behind = (figure[:, :-1] for figure in loading)
        day_min = self.grid_s * self.limits.last_slot / 60
        cost = prices.platform_rate * boardings * (leaving_s / 60 - day_min)
        if prices.platform_crowding is not None:
            before = jnp.pad(left_behind[:, :, :-1], ((0, 0), (0, 0), (1, 0), (0, 0)))
            surcharge = prices.platform_crowding.mean_surcharge(before, boardings + left_behind)
            cost += surcharge * jnp.diff(leaving_s, axis=2, prepend=0) / 60
        if prices.train_rate is not None:
            cost += prices.train_cost(load, self.tables.run_min[..., None, None], capacity)
        stranding = _STRANDING_DAYS * day_min * prices.platform_rate * left_behind[:, :, -1]
        return cost.sum(axis=(0, 1, 2)) + stranding.sum(axis=(0, 1))

    def settle(
        self, key: PRNGKeyArray, point: Gaps, found: None, like: Departures
    ) -> tuple[Gaps, Departures]:
        """Rounded at a random threshold, so that steps try different roundings."""
        threshold = jax.random.uniform(key, minval=0.25, maxval=0.75)
        slots = jnp.floor(self._slots(point, like) + threshold).astype(jnp.int32)
        return point, like._replace(slots=slots)

    def _slots(self, point: Gaps, like: Departures) -> Float[Array, "*batch rows trains"]:
        """The gaps, all changed alike so that the last train leaves at `end`."""
        gaps = point * self._step(like) * like.running
        spare = (self.limits.last_slot - gaps.sum(axis=-1, keepdims=True)) / like.trains[..., None]
        return jnp.cumsum(gaps + spare * like.running, axis=-1)

    def _step(self, like: Departures) -> Float[Array, "*batch rows 1"]:
        return _STEP * (1 + self.limits.last_slot) / like.trains[..., None]
