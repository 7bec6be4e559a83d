"""Table sizes rounded up, so that a small edit to a case reuses its compiled programs."""

from typing import Any, Literal

import numpy as np

from jaxrail.passengers.arrivals import Arrivals


def padded_size(size: int, least_step: int, per_doubling: int = 4) -> int:
    """Round a size up, to one of so many sizes in each doubling, at least `least_step` apart."""
    step = max(least_step, 1 << max(size.bit_length() - per_doubling.bit_length(), 0))
    return -(-size // step) * step


def lookup_size(size: int) -> int:
    """The padded size of an axis that is only indexed, where padding costs memory but no work.

    Sizes double from 96 to 1,536, so that any day of 13 to 25 hours in minutes has the same.
    """
    return next((n for n in (96, 192, 384, 768, 1536) if n >= size), padded_size(size, 1))


def padded(
    values: Any, axis: int, size: int, mode: Literal["edge", "constant"] = "edge"
) -> np.ndarray:
    """Pad the end of one axis to `size`, by repeating the last entry or with zeros."""
    spare = [(0, 0)] * np.ndim(values)
    spare[axis] = (0, size - np.shape(values)[axis])
    return np.pad(values, spare, mode)


def padded_arrivals(arrivals: Arrivals) -> Arrivals:
    """The same demand, with idle seconds at the end."""
    time_s, times = arrivals.time_s, lookup_size(len(arrivals.time_s))
    idle_s = time_s[-1] + 1 + np.arange(times - len(time_s))
    return Arrivals(np.append(time_s, idle_s), padded(arrivals.cumulative, 1, times))
