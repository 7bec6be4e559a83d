"""Which departures lead to each destination at least cost, and where their riders alight."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxrail.passengers.itineraries.events import Events
from jaxrail.passengers.itineraries.weights import JourneyWeights

TIE_S = 1e-6


class Choices(NamedTuple):
    """What passengers do who expect room on every train."""

    boards: Bool[np.ndarray, "events destinations"]  # whoever is on the platform
    alights_after: Int[np.ndarray, "events destinations"]  # the last event on this train


def least_cost_choices(events: Events, weights: JourneyWeights) -> Choices:
    """Find every least-cost itinerary in one pass from the day's end to its start.

    A departure is taken if wait_weight x its time + the cost from there on is no more than that
    of any later one from the station. That holds whenever the passenger came, so all who wait
    for one destination form one queue. Ties go to staying on, and to the earlier departure.
    """
    count, station_count = len(events.run), len(events.departures)
    boards = np.zeros((count, station_count), bool)
    alights_after = np.zeros((count + 1, station_count), np.int32)
    # Both are costs from there on, plus the cost of having ridden, or waited, since time 0.
    on_train_s = np.full((events.trip.max(initial=0) + 1, station_count), np.inf)
    on_platform_s = np.full((count + 1, station_count), np.inf)
    weight = weights.wait_weight
    to_change_s = (weights.change_penalty_s + (1 - weight) * events.arrival_s)[:, None]
    may_board = events.platform < station_count
    to_board_s = np.where(may_board, (weight - 1) * events.departure_s, np.inf)[:, None]
    arrived_s = np.where(events.may_alight, events.arrival_s, np.inf)
    number = np.arange(count, dtype=np.int32)
    for batch in reversed(events.batches):
        trip = events.trip[batch]
        staying_s = on_train_s[trip]
        leaving_s = on_platform_s[events.connection[batch]] + to_change_s[batch]
        alights = leaving_s < staying_s - TIE_S
        at_destination = number[: len(trip)], events.next_station[batch]
        leaving_s[at_destination] = arrived_s[batch]
        alights[at_destination] = events.may_alight[batch]
        on_train_s[trip] = riding_s = np.where(alights, leaving_s, staying_s)
        alights_after[batch] = np.where(
            alights, number[batch, None], alights_after[events.onward[batch]]
        )
        boarding_s = riding_s + to_board_s[batch]
        later_s = on_platform_s[events.following[batch]]
        boards[batch] = boarding_s < later_s + TIE_S
        np.minimum(boarding_s, later_s, out=on_platform_s[batch])
    return Choices(boards, alights_after[:-1])
