"""A small edit keeps the shapes that a search is compiled for."""

import jax
import numpy as np
import pytest

from experiments.cases.lineplan_instances import lineplan_model
from experiments.cases.lines import with_other_demand
from experiments.papers.routing_plans import routing_model
from jaxrail.case.folder import load_case
from jaxrail.passengers.padding import padded_size
from jaxrail.tables.clock import format_clock
from tests.support.cases import energy_model, random_case


def signature(problem):
    leaves, structure = jax.tree.flatten(problem)
    return structure, [jax.typeof(leaf) for leaf in leaves]


def test_sizes_are_few_and_waste_little():
    sizes = {size: padded_size(size, 16) for size in range(1, 4097)}
    assert all(size <= more < max(size + 16, 1.25 * size) for size, more in sizes.items())
    assert len(set(sizes.values())) == 28


@pytest.mark.parametrize(
    "edit",
    [
        {"max_trips": 290},
        {"max_trips": 310, "max_fleet": 38},
        {"start": "05:30", "end": "22:30", "max_trips": 300},
        {"end": "23:45"},
        {"max_headway_s": 1020, "min_headway_s": 240, "capacity": 1799.5, "seats": 310.5},
    ],
    ids=str,
)
def test_an_edit_of_purple(shared_case, edit):
    folder = shared_case("bengaluru-purple")
    before, after = (
        energy_model(folder, keys, objective="waiting").problem() for keys in ({}, edit)
    )
    assert signature(before) == signature(after)


def test_other_demand_with_other_times(tmp_path):
    folder = random_case(tmp_path, 0, max_trips=16)
    before = energy_model(folder).problem()
    rows = "s0,s4,08:07,08:13,20\ns5,s1,08:21,08:49,7\n"
    (folder / "demand.csv").write_text((folder / "demand.csv").read_text() + rows)
    assert signature(before) == signature(energy_model(folder, {"seats": 30.5}).problem())


@pytest.mark.parametrize(
    ("build", "name"), [(lineplan_model, "yinchuan_xian"), (routing_model, "toy_y")]
)
def test_other_models_with_other_demand(tmp_path, build, name):
    folder = with_other_demand(name, tmp_path / "other", 0)
    case = load_case(folder)
    clocks = f"{format_clock(case.start_s + 7)},{format_clock(case.start_s + 607)}"
    pair = ",".join(case.network.stations[:2])
    (folder / "demand.csv").write_text((folder / "demand.csv").read_text() + f"{pair},{clocks},3\n")
    assert signature(build(name).problem()) == signature(build(folder).problem())


def test_the_papers_bits_leave_the_padding_out(tmp_path):
    model = energy_model(random_case(tmp_path, 0, max_trips=16))
    problem, genome = model.problem(), model.first_plan().genome
    bits = np.asarray(jax.jit(type(problem).to_bits)(problem, genome))
    expected = [*genome.slots[0, : genome.trains[0]], *(61 + genome.slots[1, : genome.trains[1]])]
    assert (problem.bit_count, np.flatnonzero(bits).tolist()) == (2 * 61, expected)
    again, is_legal = jax.jit(type(problem).from_bits)(problem, bits, genome)
    assert is_legal
    assert (again.slots == genome.slots).all()
