"""A slow, plain statement of the line planning model (Tian et al. 2024), to test jaxrail against.

It uses the standard library only and shares no code with jaxrail.

- `line` lists the station ids in order, and `km` maps each section `(from, to)` to its length.
- A demand row is `(origin, destination, start_s, end_s, passengers)`: a group that wants to leave
  within `[start_s, end_s]`. Passengers are a fluid.
- A train is `(seats, fare_per_km, calls)`. Its calls are `(station, arrival_s, departure_s, stops)`
  in running order, passed stations included.
"""

import math
from dataclasses import dataclass
from itertools import combinations, pairwise


@dataclass(frozen=True)
class Prices:
    capacity: float  # a train with more seats than this is long
    value_of_time_per_h: float
    short_cost_per_km: float
    long_cost_per_km: float
    unit_cost_per_h: float
    long_unit_factor: float
    operator_weight: float
    passenger_weight: float
    passenger_scale: float


@dataclass
class Outcome:
    """A plan's totals. Passenger costs and minutes count the seated only."""

    load: list[list[float]]  # load[t][k]: riders of train t between its calls k and k + 1
    run_cost: float = 0.0
    formation_cost: float = 0.0
    fare_cost: float = 0.0
    travel_cost: float = 0.0
    deviation_cost: float = 0.0
    operator_cost: float = 0.0
    passenger_cost: float = 0.0
    objective: float = 0.0
    served: float = 0.0
    unserved: float = 0.0
    deviation_min: float = 0.0
    ride_min: float = 0.0


@dataclass(frozen=True)
class Offer:
    """What one train offers each passenger of one group."""

    train: int
    sections: range
    fare: float
    ride_s: float
    deviation_s: float


def serving_order(line, demand):
    """Merge the rows into groups: by origin along their direction, farthest first, then window."""
    merged = {}
    for origin, destination, start_s, end_s, passengers in demand:
        group = (origin, destination, start_s, end_s)
        merged[group] = merged.get(group, 0.0) + passengers

    def rank(group):
        origin, destination, start_s, end_s = group
        backward = line.index(destination) < line.index(origin)
        along = line[::-1] if backward else line
        # The two directions share no train, so either may go first.
        return backward, along.index(origin), -along.index(destination), start_s, end_s

    return [(*group, merged[group]) for group in sorted(merged, key=rank)]


def distance(km, calls):
    return sum(km[here[0], there[0]] for here, there in pairwise(calls))


def offers(km, trains, origin, destination, start_s, end_s):
    """Yield an offer for each train that stops at the origin and later at the destination."""
    for train, (_, fare_per_km, calls) in enumerate(trains):
        stop_at = {station: k for k, (station, _, _, stops) in enumerate(calls) if stops}
        if origin not in stop_at or destination not in stop_at:
            continue
        board, alight = stop_at[origin], stop_at[destination]
        if board >= alight:
            continue
        leaves_s, arrives_s = calls[board][2], calls[alight][1]
        yield Offer(
            train=train,
            sections=range(board, alight),
            fare=fare_per_km * distance(km, calls[board : alight + 1]),
            ride_s=arrives_s - leaves_s,
            deviation_s=max(start_s - leaves_s, leaves_s - end_s, 0),
        )


def evaluate(line, km, demand, trains, prices):
    """Seat every group greedily and price the plan."""
    out = Outcome(load=[[0.0] * (len(calls) - 1) for _, _, calls in trains])
    value_per_s = prices.value_of_time_per_h / 3600

    def preference(offer):
        # Whole seconds make ties exact, whatever the precision of the arithmetic.
        fare_s = math.floor(offer.fare / value_per_s + 0.5 + 1e-6)
        return fare_s + offer.ride_s + offer.deviation_s, offer.train

    for *group, waiting in serving_order(line, demand):
        for offer in sorted(offers(km, trains, *group), key=preference):
            seats, load = trains[offer.train][0], out.load[offer.train]
            room = min(seats - load[k] for k in offer.sections)
            seated = min(waiting, max(room, 0.0))
            for k in offer.sections:
                load[k] += seated
            waiting -= seated
            out.served += seated
            out.fare_cost += seated * offer.fare
            out.ride_min += seated * offer.ride_s / 60
            out.deviation_min += seated * offer.deviation_s / 60
        out.unserved += waiting

    for seats, _, calls in trains:
        long = seats > prices.capacity
        cost_per_km = prices.long_cost_per_km if long else prices.short_cost_per_km
        units = prices.long_unit_factor if long else 1
        hours = (calls[-1][1] - calls[0][2]) / 3600
        out.run_cost += cost_per_km * distance(km, calls)
        out.formation_cost += prices.unit_cost_per_h * hours * units

    out.travel_cost = prices.value_of_time_per_h * out.ride_min / 60
    out.deviation_cost = prices.value_of_time_per_h * out.deviation_min / 60
    out.operator_cost = out.run_cost + out.formation_cost
    out.passenger_cost = out.fare_cost + out.travel_cost + out.deviation_cost
    out.objective = (
        prices.operator_weight * out.operator_cost
        + prices.passenger_weight * prices.passenger_scale * out.passenger_cost
    )
    return out


def section_times(calls):
    """Map each section that a train runs to the times at which it enters and leaves it."""
    return {(here[0], there[0]): (here[2], there[1]) for here, there in pairwise(calls)}


def keeps_headways(trains, departure_s, arrival_s):
    """Whether Eqs. 16-17 hold and no train overtakes another, in a section or at a station.

    Of any two trains, the same one must lead by the headway into and out of every section that
    both run, stopping or not. Trains of opposite directions share no section.
    """

    def leads(first, second):
        return all(
            second[section][0] - first[section][0] >= departure_s
            and second[section][1] - first[section][1] >= arrival_s
            for section in first.keys() & second.keys()
        )

    times = [section_times(calls) for _, _, calls in trains]
    return all(leads(a, b) or leads(b, a) for a, b in combinations(times, 2))
