"""Where stations go in a picture."""

import numpy as np
from jaxtyping import Float

from jaxrail.case.network import Network

_ASSUMED_KM_PER_S = 50 / 3600


def station_positions_km(network: Network) -> Float[np.ndarray, " stations"]:
    """Along the longest route, then along each other branch. Unknown lengths follow from times."""
    km = np.where(network.km > 0, network.km, network.run_s * _ASSUMED_KM_PER_S)
    positions_km = np.full(len(network.stations), np.nan)
    end_km = 0.0
    for route in network.routes:
        for call, station in enumerate(route):
            if np.isnan(positions_km[station]):
                if np.isfinite(positions_km).any():
                    end_km += float(km[route[call - 1], station] if call else np.nanmean(km))
                positions_km[station] = end_km
    return positions_km
