"""What a run says about its assumptions, and about a case that plainly has no plan."""

import numpy as np

from jaxrail.case.network import ASSUMED_KM_PER_H
from jaxrail.models.booking.railway import Railway
from jaxrail.passengers.equilibrium.travellers import section_numbers, sections_of
from jaxrail.runtime.devices import on_cpu

_ASSUMABLE = (
    "start_supplement_s",
    "stop_supplement_s",
    "transfer_s",
    "fare_per_km",
    "value_of_time_per_h",
    "crowding_factor",
    "crowding_scale",
)


def notes_on(railway: Railway) -> list[str]:
    case, settings, notes = railway.case, railway.settings, list(railway.services.notes)
    given = case.settings.section("booking").values
    if settings.fare_per_km not in railway.services.fare_per_km:  # each service has its own
        given = {**given, "fare_per_km": settings.fare_per_km}
    assumed = [f"{key} {getattr(settings, key):g}" for key in _ASSUMABLE if given.get(key) is None]
    assumed += ["dwell_s whatever the passengers"] * (given.get("dwell_steps_s") is None)
    if assumed:
        notes.append(f"Assumed, as case.yaml has no booking setting for it: {', '.join(assumed)}.")
    if (np.isnan(case.network.km) & np.isfinite(case.network.run_s)).any():
        notes.append(f"Sections without km are priced as if run at {ASSUMED_KM_PER_H} km/h.")
    if not on_cpu():
        notes.append("Equilibria are found one by one, which suits a CPU: try JAX_PLATFORMS=cpu.")
    return notes


def obstacle(railway: Railway) -> str | None:
    """Why no plan can keep the rules, where that is plain."""
    case, services, network = railway.case, railway.services, railway.case.network
    sections, paths = sections_of(network), railway.market.travellers.path
    trains = np.zeros(len(sections), int)
    for path, count in zip(services.path, services.trains, strict=True):
        stations = np.array(path)
        trains[section_numbers(network)[path[:-1], path[1:]]] += count
        ends = np.arange(len(path) - 1) == [[0], [len(path) - 2]]
        quickest_s = railway.running_s(stations[:-1], stations[1:], *ends).sum()
        if count and case.start_s + quickest_s > railway.horizon_s:
            first, last = (network.stations[end] for end in (path[0], path[-1]))
            return f"No train from {first} can reach {last} by end, as booking.arrive_by_end asks."
    if len(unrun := np.intersect1d(paths, np.flatnonzero(trains == 0))):
        here, there = (network.stations[end] for end in sections[unrun[0]])
        return f"Passengers travel from {here} to {there}, and no service runs there."
    if case.max_fleet is not None:  # a search may then cancel trains
        return None
    leaves_by = [section_numbers(network)[path[:2]] for path in services.path]
    setting_out = np.bincount(leaves_by, services.trains).astype(int)
    if (setting_out.max() - 1) * railway.headways_s[0] > case.end_s - case.start_s:
        station = network.stations[sections[setting_out.argmax(), 0]]
        return (
            f"{setting_out.max()} trains cannot leave {station} between start and end, "
            "min_headway_s apart."
        )
    return None
