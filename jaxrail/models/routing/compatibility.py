"""Which regular services can share track (Eqs. 11-13 and section 4.3).

A service is a headway and a first departure, both in steps of the grid. Two legs keep the same
distance in time along a stretch that they share, so they clash if their departures from their own
termini lie certain numbers of steps apart. Many pairs of legs have the same such lags.
"""

import numpy as np
from jaxtyping import Bool, Float, Int

Lags = tuple[int, ...]


def departure_steps(headways: range, period: int) -> Bool[np.ndarray, "headways firsts steps"]:
    """The first leaves within one headway (Eq. 6), the last at `period` at the latest (Eq. 24)."""
    headway, first, step = np.ix_(headways, range(headways[-1] + 1), range(period + 1))
    return (first <= headway) & (step >= first) & ((step - first) % headway == 0)


def clashing_lags(ahead_s: Float[np.ndarray, " sections"], step_s: int, safety_s: float) -> Lags:
    """`ahead_s` is how much longer one leg takes than the other to each section; NaN if apart."""
    lags: set[int] = set()
    for gap_s in set(ahead_s[np.isfinite(ahead_s)].tolist()):
        least = int(np.floor((gap_s - safety_s) / step_s)) + 1
        lags.update(range(least, int(np.ceil((gap_s + safety_s) / step_s))))
    return tuple(sorted(lags))


def clash_table(
    leaves: Bool[np.ndarray, "headways firsts steps"], lags: Lags
) -> Bool[np.ndarray, "headways firsts headways firsts"]:
    """Whether the other leg's service, on the last two axes, leaves one of `lags` after ours."""
    steps = leaves.shape[-1]
    services = leaves.reshape(-1, steps)
    barred = np.zeros_like(services)
    for lag in lags:
        if abs(lag) < steps:
            barred[:, max(lag, 0) : steps + min(lag, 0)] |= services[
                :, max(-lag, 0) : steps - max(lag, 0)
            ]
    shared = barred.astype(np.float32) @ services.astype(np.float32).T
    return (shared > 0).reshape(leaves.shape[:2] * 2)


def compatible(
    clash: Bool[np.ndarray, "*kinds headways firsts headways firsts"],
    trains: Int[np.ndarray, "headways firsts"],
) -> Bool[np.ndarray, "*kinds headways headways"]:
    """The compatibility matrix: whether any first departures keep two headways apart."""
    return (~clash & (trains > 0)[:, :, None, None] & (trains > 0)).any(axis=(-3, -1))


def compatibility_matrix(
    headways: range, period: int, safety: float
) -> Bool[np.ndarray, "headways headways"]:
    """The paper's own case: two routings that leave one terminus. All times are in steps."""
    leaves = departure_steps(headways, period)
    clash = clash_table(leaves, clashing_lags(np.zeros(1), 1, safety))
    return compatible(clash, leaves.sum(axis=-1))
