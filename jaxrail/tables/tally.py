"""Sums by key, kept small while the rows of a large file stream past."""

import numpy as np
from jaxtyping import Float, Int

_LEAST_MERGE = 2_000_000


class Tally:
    """Adds up amounts by integer key, a block at a time."""

    def __init__(self) -> None:
        self._keys = [np.zeros(0, np.int64)]
        self._sums: list[np.ndarray] = [np.zeros(0)]

    def add(self, keys: Int[np.ndarray, " rows"], amounts: Float[np.ndarray, " rows"]) -> None:
        distinct, codes = np.unique(keys, return_inverse=True)
        self._keys.append(distinct)
        self._sums.append(np.bincount(codes, amounts, len(distinct)))
        # Merging only when the size has doubled keeps the whole time linear.
        if sum(map(len, self._keys[1:])) > max(_LEAST_MERGE, len(self._keys[0])):
            self.totals()

    def totals(self) -> tuple[Int[np.ndarray, " keys"], Float[np.ndarray, " keys"]]:
        """The keys in order, and the sum of each."""
        if len(self._keys) > 1:
            keys, sums = np.concatenate(self._keys), np.concatenate(self._sums)
            self._keys, self._sums = [], []
            sums = sums[np.argsort(keys, kind="stable")]
            keys.sort(kind="stable")
            first = np.ones(len(keys), bool)
            first[1:] = keys[1:] != keys[:-1]
            keys = keys[first]
            self._keys, self._sums = [keys], [np.add.reduceat(sums, np.flatnonzero(first))]
        return self._keys[0], self._sums[0]
