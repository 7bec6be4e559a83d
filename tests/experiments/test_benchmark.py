"""The benchmark's own arithmetic and cases. Its peers check their numbers whenever they run."""

import numpy as np
import pytest

from experiments import benchmark
from experiments.benchmarks.race import median_times
from experiments.benchmarks.searching import Trail
from experiments.cases.lines import with_other_demand, write_line
from jaxrail.case.folder import load_case


def test_a_median_of_capped_searches_is_a_lower_bound_and_spares_seeds():
    tried = []

    def run(seed, goal):
        tried.append(seed)
        return Trail([(1 + seed, 10), (10 + seed, 5)][: 1 + (seed in (0, 3))])

    assert median_times(run, [10, 5], 5, 20)[0].tolist() == [3, np.inf]
    assert median_times(run, [10], 5, 20)[0].tolist() == [3]
    tried.clear()
    assert (median_times(run, [1], 5, 20)[0].tolist(), tried) == ([np.inf], [0, 1, 2])


def test_ten_times_the_demand_is_as_crowded(tmp_path):
    small, large = (load_case(write_line(tmp_path / f"{n}", 4, 300, n)) for n in (1, 10))
    assert len(large.demand.origin) == 10 * len(small.demand.origin)
    assert large.demand.passengers.sum() == pytest.approx(10 * small.demand.passengers.sum())
    assert large.capacity == pytest.approx(10 * small.capacity, rel=0.1)


def test_other_demand_differs_a_little_everywhere(tmp_path):
    source = write_line(tmp_path / "a", 6, 300)
    before, after = (
        load_case(f).demand for f in (source, with_other_demand(source, tmp_path / "b", 0))
    )
    assert 0.9 * len(before.origin) < len(after.origin) < len(before.origin)
    assert after.passengers.sum() == pytest.approx(before.passengers.sum(), rel=0.1)
    assert np.isin(after.passengers, before.passengers).mean() < 0.01


def test_the_command_line():
    quick, chosen = benchmark.parsed(["--quick"]), benchmark.parsed(["a", "--only", "scale"])
    assert (quick.only, quick.seeds, quick.lines) == (
        ["energy", "search", "start"],
        1,
        ["yizhuang"],
    )
    assert (chosen.only, chosen.seeds, chosen.case.name) == (["scale"], 5, "a")
    for wrong in (["--seeds", "0"], ["--candidates", "100"], ["--only", "all"]):
        with pytest.raises(SystemExit):
            benchmark.parsed(wrong)
