"""The sets of routings that run on every section (Eqs. 21 and 22)."""

import math
from itertools import chain, combinations

import numpy as np
from jaxtyping import Int

from jaxrail.models.routing.space import FREE, UNUSED, Plan, Space

MAX_SETS_TRIED, MAX_COVERS = 3_000_000, 50_000


def covering_sets(space: Space) -> Plan:
    """A batch of plans with only their routings filled in, the smallest sets first."""
    count = len(space.candidates)
    slots = min(space.settings.max_routings, count)
    tried = sum(math.comb(count, size) for size in range(1, slots + 1))
    found = [_covers(space, size, slots) for size in range(1, slots + 1) if tried <= MAX_SETS_TRIED]
    if not found or sum(map(len, found)) > MAX_COVERS:
        raise space.case.settings.section("routing").error(
            "max_routings",
            f"up to {slots} of {count} routings make {tried:,} sets, too many to try; "
            "lower it, or list fewer routings in routings.csv",
        )
    return with_routings(np.concatenate(found))


def with_routings(routing: Int[np.ndarray, "plans slots"]) -> Plan:
    routing = routing.astype(np.int32)
    parts: tuple = (routing, np.full_like(routing, FREE), np.zeros((*routing.shape, 2), np.int32))
    return Plan(*parts)


def greedy_cover(space: Space) -> list[int]:
    """Few routings, though maybe not the fewest, that cover every section."""
    uses = np.isfinite(space.enters_s).any(axis=1)
    chosen: list[int] = []
    while (left := ~uses[chosen].any(axis=0)).any():
        chosen.append(int((uses & left).sum(axis=1).argmax()))
    return sorted(chosen)


def _covers(space: Space, size: int, slots: int) -> Int[np.ndarray, "covers slots"]:
    # Sections that the same routings use are one for this purpose.
    uses = np.packbits(np.unique(np.isfinite(space.enters_s).any(axis=1), axis=1), axis=1)
    members = chain.from_iterable(combinations(range(len(space.candidates)), size))
    sets = np.fromiter(members, np.int16).reshape(-1, size)
    for byte in uses.T:
        sets = sets[np.bitwise_or.reduce(byte[sets], axis=1) == np.bitwise_or.reduce(byte)]
    return np.pad(sets, ((0, 0), (0, slots - size)), constant_values=UNUSED)
