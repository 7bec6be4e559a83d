"""The minimum cut against every timetable of a small line, and the start that it gives `auto`."""

from itertools import combinations, product

import numpy as np
import pytest

from jaxrail.case.rules import violations
from jaxrail.models.energy.fleet_cut import FleetCut, TimingRules
from tests.support.cases import energy_model, random_case


def legal_rows(limits, trains):
    rows = np.array(
        [(*s, limits.last_slot) for s in combinations(range(limits.last_slot), trains - 1)]
    )
    gaps = np.diff(rows)
    spaced = ((gaps >= limits.min_gap) & (gaps <= limits.max_gap)).all(axis=1)
    return rows[spaced & (rows[:, 0] <= limits.latest_first)]


@pytest.mark.parametrize("objective", ["waiting", "energy"])
@pytest.mark.parametrize(("round_trips", "trains", "fleet"), [(False, 4, 2), (True, 6, 3)])
@pytest.mark.parametrize("seed", range(3))
def test_the_cut_is_the_best_of_its_counts(tmp_path, objective, round_trips, trains, fleet, seed):
    keys = {"min_headway_s": 300, "max_headway_s": 1800, "round_trips": round_trips}
    keys["turnaround_s"] = 400 if round_trips else 120
    folder = random_case(tmp_path, seed, 300, capacity=999, max_fleet=fleet, **keys)
    model = energy_model(folder, objective=objective, grid_s=300)
    line, costs = model.line, np.array(model._pairs.estimated_cost)

    def cost_of(rows):
        return sum(c[r, [-1, *np.diff(r)]].sum() for c, r in zip(costs, rows, strict=True))

    plans = sorted(product(legal_rows(line.limits, trains), repeat=len(costs)), key=cost_of)
    best = next(rows for rows in plans if line.parked_needed(rows).sum() <= fleet)
    assert cost_of(plans[0]) < cost_of(best)
    found = FleetCut(costs, line.limits).cheapest([(plans[0], line.parked_needed(plans[0]))])
    assert cost_of(found) == pytest.approx(cost_of(best), rel=1e-4)
    assert not violations(model.decode(line.departures(found)), model.case)


@pytest.mark.parametrize("parked", [(0, 3), (1, 2), (1, 1), (1, 0), (-1, 4)])
def test_the_span_is_that_of_the_timetables_that_fit(tmp_path, parked):
    keys = {"min_headway_s": 600, "max_headway_s": 1200}
    line = energy_model(random_case(tmp_path, 0, **keys), grid_s=300).line
    plans = product(legal_rows(line.limits, 4), legal_rows(line.limits, 5))
    fitting = [np.concatenate(rows) for rows in plans if (line.parked_needed(rows) <= parked).all()]
    span = TimingRules(line.limits, np.array([4, 5]), np.array(parked)).span
    expected = (
        [np.min(fitting, axis=0).tolist(), np.max(fitting, axis=0).tolist()] if fitting else None
    )
    assert (span and [end.tolist() for end in span]) == expected


def test_purple_starts_near_its_bound_within_the_fleet(shared_case):
    model = energy_model(shared_case("bengaluru-purple"), objective="waiting")
    start = model.assess(model.decode(model.good_starts()[-1]))
    assert (start.violations, start.metrics["fleet"]) == ({}, 36)
    assert start.objective < 1.002 * 1_624_164
