"""Timing one library's call beside another's."""

from collections.abc import Callable
from time import perf_counter, sleep


def timed(job: Callable) -> float:
    # Either library's threads spin for a while after a call, and would slow the other's.
    sleep(0.05)
    began = perf_counter()
    job()
    return perf_counter() - began
