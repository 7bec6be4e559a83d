"""The energy that a group spends on a platform or in a train: Eq. 3, integrated over people.

The n-th person spends `a0`, plus `(a1 - a0) / (1 + exp(a (free - n)))` between `free` and
`crowded`, or plus `a2 exp(c (n - crowded))` beyond. The paper's Eq. 4 drops `a0` from those who
stand, which would make standing cheaper than sitting, so it is not used.
"""

import math
from typing import Any, NamedTuple

from jaxrail.passengers.prices import Counts

# Assumption 1's largest group. Later arrivals spend what the last of it does, keeping cost finite.
CRUSH_FACTOR = 1.6


class EnergySurcharge(NamedTuple):
    """The energy beyond `a0` a person, in kJ a minute."""

    free: float
    crowded: float
    standing_kj_per_min: float  # a1 - a0
    crowded_kj_per_min: float  # a2
    standing_people: float  # 1 / a
    crowding_people: float  # 1 / c

    @classmethod
    def of(
        cls,
        free: float,
        crowded: float,
        rates_kj_per_min: tuple[float, float, float],
        steepness: float,
        growth: float,
    ) -> "EnergySurcharge":
        """`steepness` is `a (crowded - free)` and `growth` is `c crowded`: both free of scale."""
        resting, standing, restless = rates_kj_per_min
        standing_people = (crowded - free or 1) / steepness
        return cls(free, crowded, standing - resting, restless, standing_people, crowded / growth)

    def highest_rate(self, people: float = math.inf) -> float:
        if people <= self.crowded:
            return self.standing_kj_per_min
        packed = min(people, CRUSH_FACTOR * self.crowded) - self.crowded
        crush = math.exp(packed / self.crowding_people)
        return max(self.standing_kj_per_min, self.crowded_kj_per_min * crush)

    def surcharge(self, people: Counts) -> Counts:
        return self._with_integral(people)[0]

    def mean_surcharge(self, before: Counts, after: Counts) -> Counts:
        xp: Any = before.__array_namespace__()
        growth = after - before
        # Where the group barely grows, a difference of integrals would be mostly rounding.
        grows = growth > xp.finfo(before.dtype).eps ** (1 / 3) * after
        gain = self._with_integral(after)[1] - self._with_integral(before)[1]
        return xp.where(
            grows, gain / xp.where(grows, growth, 1), self.surcharge(after - growth / 2)
        )

    def _with_integral(self, people: Counts) -> tuple[Counts, Counts]:
        """The surcharge, and its integral over group sizes from 0."""
        xp: Any = people.__array_namespace__()
        standing = xp.clip(people - self.free, 0, self.crowded - self.free) / self.standing_people
        beyond = xp.maximum(people - self.crowded, 0)
        packed = xp.minimum(beyond, (CRUSH_FACTOR - 1) * self.crowded)
        crushed, packed = beyond - packed, packed / self.crowding_people

        tail = xp.log(1 + xp.exp(-standing))  # log1p is slower, and no digit that counts is lost
        soft = standing + tail - math.log(2)
        soft_area = standing * (standing / 2 - math.log(2)) + math.pi**2 / 12 - _dilog_series(tail)
        standing_kj = self.standing_kj_per_min * self.standing_people

        rise = xp.expm1(packed)
        steep = self.crowding_people * rise + (rise + 1) * crushed
        steep_area = self.crowding_people**2 * (rise - packed)
        steep_area += crushed * (self.crowding_people * rise + (rise + 1) * crushed / 2)
        return (
            standing_kj * soft + self.crowded_kj_per_min * steep,
            standing_kj * (self.standing_people * soft_area + soft * beyond)
            + self.crowded_kj_per_min * steep_area,
        )


def _dilog_series(z: Counts) -> Counts:
    """`-Li2(1 - exp(z))` by its Bernoulli series, good to 1e-13 for z up to ln 2."""
    total: Any = 0
    for divisor in (526_901_760, -10_886_400, 211_680, -3_600, 36):
        total = (total + 1 / divisor) * z * z
    return z * (1 + z / 4 + total)
