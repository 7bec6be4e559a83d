"""Each objective as prices for time on platforms and in trains (Li et al. 2023)."""

import math
from typing import Any, NamedTuple

from jaxrail.case.case import Case
from jaxrail.models.energy.settings import LineSettings
from jaxrail.passengers.prices import Counts, Prices

# Assumption 1's largest group. Later arrivals spend what the last of it does, keeping cost finite.
CRUSH_FACTOR = 1.6

# Assumed, as shares of a train's capacity.
PLATFORM_FREE_SHARE = 0.2
PLATFORM_CROWDED_SHARE = 0.6
STRANDING_FACTOR = 1000


def waiting_prices(case: Case) -> Prices:
    """Prices under which the cost is the waiting, in minutes."""
    return Prices(platform_rate=1.0, train_rate=None, per_unserved=_stranding_min(case))


def energy_prices(case: Case, line: LineSettings) -> Prices:
    """Prices under which the cost is the bodily energy, in kJ (Eq. 19)."""
    platform_crowded = line.platform_crowded or PLATFORM_CROWDED_SHARE * case.capacity
    platform_free = line.platform_free
    if platform_free is None:
        platform_free = min(PLATFORM_FREE_SHARE * case.capacity, platform_crowded)
    _check(case, line, platform_free, platform_crowded)
    train_crowded = line.train_crowded or case.capacity
    shape = (line.standing_steepness, line.crowding_growth)
    platform = EnergySurcharge.of(platform_free, platform_crowded, line.platform_kj_per_min, *shape)
    train = EnergySurcharge.of(
        min(case.seats, train_crowded), train_crowded, line.train_kj_per_min, *shape
    )
    platform_rate, train_rate = line.platform_kj_per_min[0], line.train_kj_per_min[0]
    highest_rate = max(platform_rate + platform.highest_rate(), train_rate + train.highest_rate())
    return Prices(platform_rate, train_rate, highest_rate * _stranding_min(case), platform, train)


def _stranding_min(case: Case) -> float:
    """The price of an unserved passenger, as a wait.

    It is many times the longest wait and ride, since stranding one person can save time for many.
    """
    first_s = case.demand.start_s.min(initial=case.start_s)
    ride_s = max(case.network.all_stop_times_s(route)[0, -1] for route in case.network.routes)
    return STRANDING_FACTOR * float(case.end_s - first_s + 2 * (ride_s + case.turnaround_s)) / 60


def _check(case: Case, line: LineSettings, platform_free: float, platform_crowded: float) -> None:
    section = case.settings.section("energy")
    if platform_free > platform_crowded:
        cause = f"{platform_free:g} is above platform_crowded, {platform_crowded:g}"
        raise section.error("platform_free", cause)
    for key in ("train_kj_per_min", "platform_kj_per_min"):
        if list(getattr(line, key)) != sorted(getattr(line, key)):
            raise section.error(key, "the three rates must not decrease")
    if any(end_s <= start_s for start_s, end_s in line.rush_hours):
        raise section.error("rush_hours", "each period must end after it starts")


class EnergySurcharge(NamedTuple):
    """The energy that a group spends beyond `a0` a person, in kJ a minute (Eq. 3, integrated).

    The n-th person spends `a0`, plus `(a1 - a0) / (1 + exp(a (free - n)))` between `free` and
    `crowded`, or plus `a2 exp(c (n - crowded))` beyond. The paper's Eq. 4 drops `a0` from those who
    stand, which would make standing cheaper than sitting, so it is not used.
    """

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
