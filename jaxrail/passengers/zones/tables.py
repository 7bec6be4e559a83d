"""What the zone form precomputes from the demand. No shape depends on the demand."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxrail.passengers.arrivals import queue_pieces
from jaxrail.passengers.leg import Leg
from jaxrail.passengers.padding import padded
from jaxrail.passengers.zones.loading_gpu import DestinationMix


class ZoneQueues(NamedTuple):
    """Those who have come by the time that a train in each slot calls. Slot 0 is before anyone.

    A zone is the sections between two stations where trips may end. Platform `p` leads into
    section `p`, and a rider's exit is the last section that they ride.
    """

    by_platform: Float[Any, "legs slots exit_zones platforms"]
    by_exit: Float[Any, "legs slots entry_zones exits"]
    platform_zones: Float[Any, "legs platforms slots exit_zones"]
    platform_exits: Float[Any, "legs platforms slots exits"]
    zone: Int[Any, "legs sections"]


class ZoneTables(NamedTuple):
    """The demand by slot, from which the loading counts queues and waiting.

    `waited_min` is what everyone would have waited by a slot if no train ran. It is split into a
    rounded part and the rest, so that float32 can take differences of it.
    """

    queues: ZoneQueues | DestinationMix
    arrived: Float[Any, "legs slots"]
    waited_min: Float[Any, "legs slots 2"]
    run_min: Float[Any, "legs sections"]
    slot_min: Float[Any, ""]

    def in_gpu_form(self) -> "ZoneTables":
        """The same demand, for the loading that goes platform by platform."""
        assert isinstance(self.queues, ZoneQueues)
        exits, zone = np.asarray(self.queues.platform_exits), np.asarray(self.queues.zone)
        return self._replace(queues=jax.device_put(DestinationMix.of(exits, zone)))


def zone_tables(
    legs: Sequence[Leg], zone: Int[np.ndarray, "legs sections"], slot_min: float, slots: int
) -> ZoneTables:
    """Build the tables. The legs' slots become slots 1 onwards, the last repeated up to `slots`."""

    def by_slot(values: np.ndarray) -> np.ndarray:
        return padded(np.insert(values, 0, 0, axis=0), 0, slots)

    exits = np.array([[by_slot(_by_exit(leg, p)) for p in range(zone.shape[1])] for leg in legs])
    in_zone = (zone[:, None, :, None] == np.arange(zone.max() + 1)).astype(np.float32)
    platform_zones = exits @ in_zone
    waited_min = np.array([by_slot(_waited_min(leg)) for leg in legs])
    rounded_min = waited_min.astype(np.float32)
    tables = ZoneTables(
        ZoneQueues(
            by_platform=np.ascontiguousarray(platform_zones.transpose(0, 2, 3, 1)),
            by_exit=in_zone.swapaxes(2, 3) @ exits.swapaxes(1, 2),
            platform_zones=platform_zones,
            platform_exits=exits,
            zone=zone.astype(np.int32),
        ),
        arrived=exits.sum(axis=(1, 3), dtype=float).astype(np.float32),
        waited_min=np.stack([rounded_min, waited_min - rounded_min], axis=2).astype(np.float32),
        run_min=np.array([leg.run_min for leg in legs], np.float32),
        slot_min=np.float32(slot_min),
    )
    return jax.device_put(tables)


def _by_exit(leg: Leg, platform: int) -> Float[np.ndarray, "slots exits"]:
    leaving = -np.diff(leg.riders_by_slot(platform), axis=1, append=0)
    return leaving.clip(0).astype(np.float32)


def _waited_min(leg: Leg) -> Float[np.ndarray, " slots"]:
    waited_min = np.zeros(leg.departure_s.shape[1])
    for arrived, departure_s in zip(leg.arrived, leg.departure_s, strict=True):
        pieces = queue_pieces(leg.time_s, arrived, departure_s)
        area = (pieces.arrived_before + pieces.arrived_after) / 2 * pieces.minutes
        waited_min += np.bincount(pieces.departure, area, len(waited_min))
    return waited_min.cumsum()
