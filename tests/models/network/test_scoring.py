"""What the search sees of a plan, against the full simulation and the rules."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrail.models.network.gains import stretch_gains_min
from jaxrail.models.network.headways import Neighbours, conflict_count, gaps_after
from jaxrail.passengers.nodes import loading
from tests.support.cases import with_column
from tests.support.network_plans import network_model, random_plan
from tests.support.networks import random_network

CLOSE = {"min_headway", "overtaking", "single_track"}
AT_STATIONS = {"platform_gap", "junction_headway"}
APART = {"max_headway", "service_span"}
TRAINSETS = {"fleet", "depot", "tracks"}


def followed(tables, plan):
    trips = tables.trips(plan)
    choices = loading.choose_trains(tables.riders, trips)
    return trips, choices, loading.follow_passengers(tables.riders, trips, choices)


@jax.jit
def cost_and_loads(tables, plan):
    _, choices, flows = followed(tables, plan)
    return loading.journey_cost_min(tables.riders, choices, flows), flows.load


@jax.jit
def breaches(tables, plan):
    trips = tables.trips(plan)
    steps = loading.Departures.of(tables.riders, trips).steps
    around = Neighbours.of(tables.headways, trips, steps, tables.ticks, False)
    return (
        conflict_count(tables.headways, trips, tables.start_ticks, False),
        gaps_after(tables.headways, trips, steps, around)[1],
        tables.circulation(plan).violation(tables.stabling, False),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layout", "form"), [("grid", "cpu"), ("ring", "gpu"), ("expresses", "cpu")]
)
def test_on_whole_minutes_the_cost_between_nodes_is_exact(layout, form, tmp_path):
    random_network(tmp_path, layout, 1, grid_s=60)
    model, random = network_model(tmp_path, loading=form, shortcut=False), np.random.default_rng(0)
    tables, fixed_min = model.problem().tables, model.first_plan().fixed_cost
    for trips in (0, 3, 12, 30, 36):
        plan = random_plan(model, random, trips)
        cost_min, found = cost_and_loads(tables, plan)[0], model.assess(model.decode(plan))
        assert cost_min + fixed_min == pytest.approx(found.objective, rel=2e-5)


@pytest.mark.slow
def test_stations_inside_links_are_counted_at_the_nodes(tmp_path):
    random_network(tmp_path, ("ABCDEFGHIJK", "LMNOFPQRST"), 2, trips=14, riders=20_000)
    model = network_model(tmp_path)
    assert len(model.railway.links.stations) == 5
    first = model.first_plan()
    cost_min, load = cost_and_loads(model.problem().tables, first.genome)
    found = model.assess(model.decode(first.genome))
    assert cost_min + first.fixed_cost == pytest.approx(found.objective, rel=0.02)
    assert load.max() == pytest.approx(found.metrics["max_load"], rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("grid_s", [60, 1])
def test_the_search_sees_every_broken_rule(grid_s, tmp_path):
    """On whole minutes it sees no other, but that a trip's ends are taken to have their dwell."""
    keys = {"max_fleet": 4, "max_headway_s": 2400, "min_headway_s": 120, "turnaround_s": 120}
    random_network(tmp_path, "trunk with branches", 3, grid_s=grid_s, trips=1, **keys)
    with_column(tmp_path, "stations", "junction_headway_s", {"E": 420, "C": 420})
    with_column(tmp_path, "stations", "tracks", {"C": 0, "E": 1, "A": 1})
    with_column(tmp_path, "sections", "single_track", {("A", "C"): 1, ("C", "A"): 1})
    changes = {"platform_gap_s": 180, "max_trips": 30, "network.span_slack_s": 100_000}
    model, random = network_model(tmp_path, changes), np.random.default_rng(grid_s)
    tables, seen, clear = model.problem().tables, set(), np.zeros(3)
    for _ in range(400):
        plan = random_plan(model, random, random.integers(1, 7), random.random() < 0.8)
        broken = set(model.rules.breaches(model.decode(plan))[0])
        counts = np.array(breaches(tables, plan))
        for rules, count in zip((CLOSE | AT_STATIONS, APART, TRAINSETS), counts, strict=True):
            assert count > 0 or not rules & broken
        if grid_s == 60:
            assert (counts[1:] > 0).tolist() == [bool(APART & broken), bool(TRAINSETS & broken)]
        seen, clear = seen | broken, clear + (counts == 0)
    assert seen >= (CLOSE | AT_STATIONS | APART | TRAINSETS) - {"overtaking"}
    assert clear[[0, 2]].min() > 20


@pytest.mark.slow
def test_on_one_line_the_estimates_of_a_new_or_shifted_trip_are_exact(tmp_path):
    random_network(tmp_path, ("ABCD",), 5, grid_s=60, trips=8, max_trips=80)
    model = network_model(tmp_path, {"network.change_penalty_s": 7200})
    tables, plan = model.problem().tables, jax.tree.map(jnp.asarray, model.first_plan().genome)

    @jax.jit
    def estimates(tables, plan):
        trips, choices, flows = followed(tables, plan)
        waiting = loading.platforms(tables.riders, choices, flows)
        gains = stretch_gains_min(tables.gains, tables.riders, waiting, tables.start_ticks)
        shifts = [
            loading.shift_costs_min(tables.riders, trips, choices, flows, by)
            for by in jnp.array([-1, 1])
        ]
        return tables.gains.covers @ gains, shifts

    (gain_min, shift_min), cost_min = estimates(tables, plan), cost_and_loads(tables, plan)[0]
    for slot in (1, 4, 11):
        for by, estimate in zip((-1, 1), shift_min, strict=True):
            moved = plan._replace(tick=plan.tick.at[slot].add(by))
            assert cost_and_loads(tables, moved)[0] - cost_min == pytest.approx(
                estimate[slot], abs=0.5
            )
        service, tick = plan.service[slot], plan.tick[slot] + 5
        more = plan._replace(
            service=plan.service.at[-1].set(service), tick=plan.tick.at[-1].set(tick)
        )
        saved_min = cost_min - cost_and_loads(tables, more)[0]
        assert saved_min == pytest.approx(gain_min[service, tick], abs=0.5) and saved_min > 10
