"""Time that a planner adds to the least running and turnaround times, to absorb delay."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Margins(NamedTuple):
    """The margins that a loaded case's `network.run_s` and `turnaround_s` include."""

    running_supplement: float  # a share of each running time
    layover_s: float
    bare_run_s: Float[np.ndarray, "stations stations"]  # as in sections.csv

    def with_supplement(self, run_s: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        """Running times with the supplement added."""
        if not self.running_supplement:
            return run_s
        # Unrounded, 100 s and 10% would come to just over 110 s, and be planned as 111 s.
        return np.round(run_s * (1 + self.running_supplement), 6)
