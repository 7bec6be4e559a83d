"""Each objective as prices for time on platforms and in trains."""

from jaxrail.case.case import Case
from jaxrail.models.energy.expenditure import EnergySurcharge
from jaxrail.models.energy.settings import LineSettings
from jaxrail.passengers.prices import Prices

# Assumed, as shares of a train's capacity.
PLATFORM_FREE_SHARE = 0.2
PLATFORM_CROWDED_SHARE = 0.6
STRANDING_FACTOR = 1000


def waiting_prices(case: Case) -> Prices:
    return Prices(platform_rate=1.0, train_rate=None, per_unserved=_stranding_min(case))


def energy_prices(case: Case, line: LineSettings) -> Prices:
    """Eq. 19, in kJ."""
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
    """Many times the longest wait and ride, since stranding one person can save time for many."""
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
