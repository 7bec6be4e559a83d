"""One trainset's best day, against trying every day."""

from functools import cache

import jax
import numpy as np
import pytest

from jaxrail.models.network.best_day import Options, best_day

NODES, SERVICES, TICKS, BLOCK = 3, 6, 24, 3


def best_by_recursion(options):
    @cache
    def from_ready(node, tick):
        ways = [options.end[node, tick]]
        for service in np.flatnonzero(options.origin == node):
            for leaves in range(tick, TICKS - options.ticks[service]):
                onward = from_ready(options.terminus[service], leaves + options.ticks[service])
                standing = options.arrive[node, tick] + options.leave[node, leaves]
                ways.append(standing + options.trip[service, leaves] + onward)
        return max(ways)

    return max(options.begin[at] + from_ready(*at) for at in np.ndindex(NODES, TICKS))


@pytest.mark.parametrize("seed", range(6))
def test_the_day_is_the_best_and_can_be_run(seed):
    random = np.random.default_rng(seed)
    standing = random.exponential(0.1, (NODES, TICKS)).cumsum(axis=1)
    begin, end = np.where(random.random((2, NODES, TICKS)) < 0.8, -np.inf, -random.random())
    options = Options(
        *random.integers(NODES, size=(2, SERVICES)),
        random.integers(BLOCK, 8, SERVICES),
        random.normal(0.5, 1, (SERVICES, TICKS)),
        begin,
        end,
        standing,
        -standing,
    )
    day = jax.device_get(jax.jit(best_day, static_argnums=(1, 2))(options, BLOCK, seed % 2))
    assert day.is_whole and day.trips > 0
    assert day.gain_min == pytest.approx(best_by_recursion(options), abs=1e-4)
    service, leaves = (np.asarray(part)[: day.trips] for part in (day.service, day.leaves))
    ready, node = leaves + options.ticks[service], options.terminus[service]
    assert (node[:-1] == options.origin[service[1:]]).all() and (ready[:-1] <= leaves[1:]).all()
    first = options.origin[service[0]]
    gains = [
        (begin + standing)[first, : leaves[0] + 1].max() - standing[first, leaves[0]],
        *options.trip[service, leaves],
        *(standing[node[:-1], ready[:-1]] - standing[node[:-1], leaves[1:]]),
        end[node[-1], ready[-1]],
    ]
    assert sum(gains) == pytest.approx(day.gain_min, abs=1e-4)
