"""Timing one library's call beside another's."""

from collections.abc import Callable, Sequence
from time import perf_counter, sleep

import numpy as np


def timed(job: Callable) -> float:
    # Either library's threads spin for a while after a call, and would slow the other's.
    sleep(0.05)
    began = perf_counter()
    job()
    return perf_counter() - began


def in_turns(jobs: Sequence[Callable], repeats: int) -> np.ndarray:
    """Seconds by repeat and job. Taking turns spreads the machine's noise over all alike."""
    return np.array([[timed(job) for job in jobs] for _ in range(repeats)])


def with_quartiles(ratios: np.ndarray) -> str:
    return "{1:.2f} ({0:.2f} to {2:.2f})".format(*np.percentile(ratios, [25, 50, 75]))
