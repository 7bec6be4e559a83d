"""A model that the package has never seen gets the solvers, scenarios, checkpoints and report."""

import shutil

import jax.numpy as jnp
import pytest

import jaxrail
from jaxrail import configuration
from jaxrail.models import MODELS, Entry
from tests.support.cases import DEMAND_HEADER, write_case
from tests.support.folders import ROOT

# Each group comes within a minute, so three trains can take everyone after half a minute.
ROWS = "A,C,08:06,08:07,10{0}\nA,B,08:32,08:33,30{0}\nA,C,08:59,09:00,20{0}\n"
ONE_DAY = DEMAND_HEADER + ROWS.format("")
EFFORT = {"steps": 300, "population": 32}
pytestmark = pytest.mark.xdist_group("shuttle")


@pytest.fixture(autouse=True)
def registered(tmp_path, monkeypatch):
    conf = shutil.copytree(configuration.CONF_DIR, tmp_path / "conf")
    shutil.copytree(ROOT / "tests" / "support" / "shuttle" / "conf", conf, dirs_exist_ok=True)
    monkeypatch.setattr(configuration, "CONF_DIR", conf)
    monkeypatch.setitem(MODELS, "shuttle", Entry("tests.support.shuttle.model:ShuttleModel", ""))


def one_way(folder, demand=ONE_DAY):
    sections = "from,to,run_s\nA,B,120\nB,C,150\n"
    keys = {"min_headway_s": 60, "max_headway_s": 3600, "max_trips": 3, "max_fleet": 3}
    return write_case(folder / "case", sections=sections, demand=demand, **keys)


def departures(result):
    return list(result.timetable.query("station == 'A'").departure)


@pytest.mark.parametrize("solver", ["auto", "ga", "sa", "alns", "vns", "nsga2"])
def test_every_general_solver_finds_the_optimum(tmp_path, solver):
    result = jaxrail.solve(one_way(tmp_path), model="shuttle", solver=EFFORT | {"name": solver})
    assert departures(result) == ["08:07:00", "08:33:00", "09:00:00"]
    assert (result.feasible, result.objective) == (True, pytest.approx(30))
    if solver == "nsga2":
        assert list(result.front.wait_min) == pytest.approx([30 + 530 + 810, 30 + 260, 30])


@pytest.mark.parametrize("solver", ["exact", "gradient", "paper"])
def test_a_method_that_it_lacks_is_refused(tmp_path, solver):
    with pytest.raises(jaxrail.InputError, match=f"{solver} cannot apply"):
        jaxrail.solve(one_way(tmp_path), model="shuttle", solver=solver)


def test_it_is_fitted_to_scenarios_with_a_users_term(tmp_path):
    def before_quarter_past(plan):
        return 1000.0 * jnp.sum(plan.departs[:, 0] & (plan.departure_s[:, 0] < 8.25 * 3600))

    days = ROWS.format(",mon") + "A,C,08:19,08:20,100,tue\n"
    folder = one_way(tmp_path, DEMAND_HEADER.replace("\n", ",scenario\n") + days)
    model = {"name": "shuttle", "terms": {"early": {"_target_": before_quarter_past}}}
    result = jaxrail.solve(folder, model=model, solver=EFFORT)
    assert departures(result) == ["08:20:00", "08:33:00", "09:00:00"]
    assert [day["objective"] for day in result.scenarios] == pytest.approx([30 + 130, 50])
    assert result.objective == pytest.approx(105)


def test_it_resumes_and_has_a_report(tmp_path):
    arguments, out = {"case": one_way(tmp_path), "model": "shuttle"}, tmp_path / "run"
    whole = jaxrail.solve(**arguments, solver=EFFORT)
    jaxrail.solve(**arguments, solver=EFFORT | {"steps": 2}, out=out)
    resumed = jaxrail.solve(resume=out, solver={"steps": 300})
    assert resumed.history.drop(columns="search_s").equals(whole.history.drop(columns="search_s"))
    assert resumed.notes == whole.notes
    assert str(8 * 3600 + 33 * 60) in (out / "report.html").read_text("utf-8")
    assert jaxrail.evaluate(**arguments, timetable=out).objective == resumed.objective
