"""Every model under the general solvers, through a Hydra multirun, against a known optimum."""

from typing import NamedTuple

import pytest

import jaxrail
from experiments.cases.lineplan_instances import write_instance
from jaxrail.case.folder import load_case
from jaxrail.cli.main import main
from jaxrail.models import MODELS
from tests.support.booking_cases import overtaking_toy
from tests.support.crowding_cases import MAX_DEVIATION_S, steady_case, steady_optimum
from tests.support.small_networks import enumerated, trunk_with_a_short_turn

pytestmark = pytest.mark.slow
SEARCHES, OTHERS = ("ga", "sa", "alns", "vns"), ("auto", "paper", "nsga2")


class Known(NamedTuple):
    """`fixed` is the part of the objective that no plan changes. Efforts are of the two sweeps."""

    case: object
    optimum: float
    tolerance: float
    effort: str = ""
    others_effort: str = ""
    fixed: float = 0


def energy(folder):
    optimum = jaxrail.solve(solver="exact").objective
    return Known("yizhuang", optimum, 0.005, "solver.steps=1500", "solver.steps=100")


def crowding(folder):
    optimum = steady_optimum(steady_case(folder), MAX_DEVIATION_S)
    return Known(
        folder, optimum, 0.01, "solver.steps=1500 solver.population=32", "solver.steps=300"
    )


def routing(folder):
    optimum = jaxrail.solve("toy_y", model="routing", solver="exact").objective
    return Known("toy_y", optimum, 1e-9, "", "solver.steps=100")


def lineplan(folder):
    exact = jaxrail.solve(write_instance(folder, 3), model="lineplan", solver="exact")
    fixed = exact.objective - exact.metrics["changeable_cost"]
    effort = "solver.steps=1000 solver.population=128"
    return Known(folder, exact.bound, 0.01, effort, effort, fixed)


def booking(folder):
    return Known(*overtaking_toy(folder), 0.005, "solver.steps=600", "solver.steps=600")


def network(folder):
    optimum = enumerated(load_case(trunk_with_a_short_turn(folder), None)).cost_min
    effort = "solver.steps=300 solver.population=64"
    return Known(folder, optimum, 1e-9, effort, effort)


KNOWN = {one.__name__: one for one in (energy, crowding, routing, lineplan, booking, network)}


@pytest.fixture(
    scope="module", params=[pytest.param(m, marks=pytest.mark.xdist_group(m)) for m in MODELS]
)
def swept(request, tmp_path_factory):
    model, out = request.param, tmp_path_factory.mktemp("sweep")
    known = KNOWN[model](tmp_path_factory.mktemp("case"))
    common = ["solve", "-m", f"model={model}", f"case={known.case}", f"out={out}"]
    # `vns` asks nothing of a model that `sa` does not, and each one compiles for long.
    searches = [one for one in SEARCHES if one != "vns" or model == "energy"]
    for solvers, effort in ((searches, known.effort), (OTHERS, known.others_effort)):
        assert main([*common, f"solver={','.join(solvers)}", *effort.split()]) == 0
    runs = [jaxrail.load_run(path.parent) for path in out.rglob("result.json")]
    return known, {run.solver: run for run in runs}


def run_of(swept, solver):
    if solver == "vns" and solver not in swept[1]:
        pytest.skip("vns is run on the energy model alone")
    return swept[0], swept[1][solver]


@pytest.mark.parametrize("solver", [*SEARCHES, *OTHERS])
def test_the_result_keeps_the_rules_and_is_what_its_file_scores(swept, solver):
    known, result = run_of(swept, solver)
    again = jaxrail.evaluate(known.case, model=result.model, timetable=result.folder)
    assert result.feasible and again.feasible
    assert (again.objective, again.metrics) == (result.objective, result.metrics)
    assert result.objective >= known.optimum * (1 - 1e-6) >= (result.bound or 0) * (1 - 2e-6)
    if solver in (*SEARCHES, "nsga2"):
        assert result.front.empty == (solver != "nsga2")


@pytest.mark.parametrize("solver", ["auto", *SEARCHES])
def test_the_search_comes_near_the_optimum(swept, solver):
    known, result = run_of(swept, solver)
    allowed = known.optimum + known.tolerance * (known.optimum - known.fixed)
    assert result.objective <= allowed
    # The crowding search adds a little to break ties.
    nearness = {"crowding": 2e-3, "energy": 1e-5}.get(result.model, 1e-4)
    assert result.history.objective.iloc[-1] == pytest.approx(result.objective, rel=nearness)
    assert solver == "auto" or result.model == "routing" or result.history.objective[0] > allowed
