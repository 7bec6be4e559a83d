"""Counting a GPU's launches and host waits, and the depth of every model's search step."""

import json
import re
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from experiments.gpu import a100, table
from experiments.gpu.__main__ import main
from experiments.gpu.days import with_made_up_days
from experiments.gpu.estimate import estimated_cost, turn_limits
from experiments.gpu.hlo import compiled_cost, data_dependent_loops
from experiments.gpu.loops import (
    counting_turns,
    loops_in,
    most_turns,
    name_of,
    source_of,
    with_named_loops,
)
from experiments.gpu.step import as_on_a_gpu, step_of
from jaxrail.models import MODELS
from jaxrail.run.job import Job

needs_compiler = pytest.mark.skipif(not a100.has_compiler(), reason="needs the gpu-counts extra")


def named(function, *arguments):
    return with_named_loops(jax.make_jaxpr(function)(*arguments))


@jax.jit
def halved(value):
    return lax.while_loop(lambda value: value > 1, lambda value: value // 2, value)


def turns_of(function, *arguments):
    outputs, turns = counting_turns(named(function, *arguments))(*arguments)
    np.testing.assert_equal(
        list(map(np.asarray, outputs)), list(map(np.asarray, jax.tree.leaves(function(*arguments))))
    )
    return turns


def test_each_call_site_has_its_own_turns_and_a_batch_waits_for_its_last_member():
    def program(values):
        return halved(values[0]), halved(values[1]), jax.vmap(halved)(values)

    assert turns_of(program, np.int32([8, 64, 1024, 0])) == {"loop0": 3, "loop1": 6, "loop2": 10}


def test_loops_from_other_sources_run_uncounted():
    outputs, turns = counting_turns(named(halved, np.int32(8)), within="search/")(np.int32(8))
    assert outputs == [1] and turns == {}


def test_a_nested_loop_has_its_mean_turns():
    assert turns_of(lambda values: lax.map(halved, values), np.int32([2, 16])) == {"loop1": 2.5}
    assert most_turns([{"a": 1, "b": 4}, {"a": 2}]) == {"a": 2, "b": 4}


def test_every_branch_is_measured_outside_loops_and_only_the_chosen_one_inside():
    def chosen(value):
        return lax.switch(value % 2, [halved, lambda value: halved(4 * value) + 1], value)

    assert turns_of(chosen, np.int32(8)) == {"loop0": 3, "loop1": 5}
    assert turns_of(lambda values: lax.map(chosen, values), np.int32([8])) == {"loop1": 3}


def test_the_estimate_multiplies_loops_and_finds_their_limits():
    def program(values):
        def sweep(state):
            return state[0] + 1, lax.fori_loop(0, 50, lambda _, one: one / one.sum(), state[1])

        capped = lax.while_loop(lambda state: (state[0] < 6) & state[1].any(), sweep, (0, values))
        return capped, halved(capped[0])

    jaxpr = named(program, np.ones(4, np.float32)).jaxpr
    assert turn_limits(jaxpr) == {"loop0": 6}
    cost, _ = estimated_cost(jaxpr, {"loop0": 6, "loop2": 2})
    assert cost.host_waits == 7 + 3 and 2 * 300 <= cost.launches <= 4 * 300


HLO = """
%row (a: f32[100,8], b: s32[]) -> f32[1,8] {
  %a = f32[100,8]{1,0} parameter(0)
  %b = s32[] parameter(1)
  %part = f32[1,8]{1,0} dynamic-slice(%a, %b, %b), dynamic_slice_sizes={1,8}
  ROOT %sine = f32[1,8]{1,0} sine(%part)
}
%one (c: (f32[100,8], s32[])) -> f32[1,8] {
  %c = (f32[100,8]{1,0}, /*index=1*/s32[]) parameter(0)
  %d = f32[100,8]{1,0} get-tuple-element(%c), index=0
  %e = s32[] get-tuple-element(%c), index=1
  ROOT %f = f32[1,8]{1,0} fusion(%d, %e), kind=kLoop, calls=%row
}
%ten (g: s32[]) -> s32[] {
  %g = s32[] parameter(0)
  ROOT %h = s32[] while(%g), condition=%one, body=%one, config={"known_trip_count":{"n":"10"}}
}
%either (i: s32[]) -> s32[] {
  %i = s32[] parameter(0)
  ROOT %j = s32[] conditional(%i, %i, %i), branch_computations={%one, %ten}
}
ENTRY %main (k: s32[]) -> s32[] {
  %k = s32[] parameter(0)
  ROOT %l = s32[] while(%k), condition=%one, body=%either, metadata={op_name="f/loop4/while"}
}
"""


def test_compiled_loops_and_branches_add_up():
    cost, _ = compiled_cost(HLO, {"loop4": 3})
    kernels = 4 + 3 * 10
    assert data_dependent_loops(HLO) == {"loop4"}
    assert cost.parts == (kernels, 4 + 3, kernels * (32 + 4 + 32), kernels * 16)
    with pytest.raises(ValueError, match="has no name"):
        compiled_cost(HLO.replace("loop4/while", "loop4/while/body/scatter"), {"loop4": 3})


@needs_compiler
def test_no_fewer_launches_are_counted_than_xla_schedules(tmp_path, monkeypatch):
    def program(table, keys):
        table = jnp.cumsum(table.at[keys[:9]].add(1), axis=1)
        return table @ table.T, jnp.sort(table), jnp.lexsort((keys, keys**2)), lax.top_k(table, 4)

    monkeypatch.setitem(a100._OPTIONS, "xla_dump_to", str(tmp_path))
    jaxpr = named(program, np.ones((16, 5000), np.float32), np.ones(9000, np.int32))
    cost, _ = compiled_cost(a100.compiled_for_a100(jaxpr).as_text(), {})
    (listing,) = tmp_path.glob("*thunk_sequence.txt")
    scheduled = len(re.findall(r"^\d+: ", listing.read_text(), re.M))
    assert 15 < scheduled <= cost.launches <= scheduled + 5  # a sort's copies may be spared


@needs_compiler
def test_compiled_loops_keep_their_names():
    jaxpr = named(lambda values: (lax.map(halved, values), halved(values[0])), np.int32([2, 16]))
    text = a100.compiled_for_a100(jaxpr).as_text()
    assert data_dependent_loops(text) == {"loop1", "loop2"}
    assert compiled_cost(text, {"loop1": 2.5, "loop2": 1})[0].host_waits == 2 + 5 + 2


def test_the_command_says_what_it_lacks(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(a100, "has_compiler", lambda: False)
    typed = ["--model", "energy", "--population", "8", "--out", str(tmp_path)]
    assert main(typed) == 2 and "gpu-counts" in capsys.readouterr().err
    assert main([*typed, "--estimate", "--solver", "exact"]) == 2
    assert "has no compiled step" in capsys.readouterr().err


def test_the_command_writes_its_summary(tmp_path):
    typed = ["--model", "routing", "--case", "toy_y", "--population", "8", "--out", str(tmp_path)]
    assert main([*typed, "--estimate", "set.capacity=300"]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["overrides"] == ["set.capacity=300"] and summary["compiled_for"] is None
    assert summary["launches"] >= max(loop["launches"] for loop in summary["loops"]) > 0


def test_the_table_projects_from_the_counts(tmp_path, capsys):
    summary = {"model": "energy", "case": "a", "solver": "ga", "population": 1024, "overrides": []}
    summary |= {"launches": 200, "host_waits": 50, "bytes_moved": 1e9, "operations": 4.9e9}
    summary |= {"compiled_for": a100.DEVICE, "uncounted_loops": [], "steps_run": 0, "loops": []}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    table.main([str(tmp_path)])
    assert "| `ga` |  | 200 | 50 | 1.0 |  | 4.0 | 260,000 |" in capsys.readouterr().out


# A data-dependent loop counts at its limit, or at the turns given here, by the function that holds
# it: those that `python -m experiments.gpu` counts on the bundled case, rounded up.
# A loop with neither fails the test.
COUNTED_TURNS = {
    "routing": {"between": [7, 1], "cut_offs": [1, 2]},
    "lineplan": {"_deferred_acceptance": [3]},
    "crowding": {"_agreed": [1]},
}
STEPS = {
    **{name: {"model": name} for name in MODELS},
}


@pytest.mark.xdist_group("lowering")
@pytest.mark.parametrize(
    ("name", "solver", "days"),
    [*product(STEPS, ["alns", "ga"], [0]), ("booking", "ga", 2), ("lineplan", "ga", 2)],
)
def test_a_search_step_is_shallow(name, solver, days, tmp_path):
    """`alns` has the destroys and repairs, and `ga` the moves and the crossover."""
    job = Job.read(solver=solver, **STEPS[name])
    if days:
        case = with_made_up_days(job.inputs.case.folder, tmp_path, days)
        job = Job.read(case=case, solver=solver, **STEPS[name])
        assert len(job.inputs.case.scenarios) == days
    with as_on_a_gpu(), step_of(job, 1024) as step:
        jaxpr = step.jaxpr.jaxpr
    counted = {function: iter(each) for function, each in COUNTED_TURNS.get(name, {}).items()}
    turns = turn_limits(jaxpr) | step.known_turns
    for loop in (one for one in loops_in(jaxpr.eqns) if one.primitive.name == "while"):
        if (function := re.search(r"(\w*)\)?$", source_of(loop))[1]) in counted:
            turns[name_of(loop)] = next(counted[function])
        assert name_of(loop) in turns, source_of(loop)
    cost, _ = estimated_cost(jaxpr, turns)
    assert 20 < cost.launches <= 3000 and cost.host_waits <= 200
