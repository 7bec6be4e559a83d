"""A platform's one queue, of those who start there and the groups that trains have set down."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.arrivals import Arrivals
from jaxrail.passengers.cut_off import Moment, Queues, Stretch
from jaxrail.passengers.event_loop import if_so, row
from jaxrail.passengers.padding import padded_arrivals
from jaxrail.passengers.transfers.tables import padded_destinations

NO_GROUP = 0


class Riders(NamedTuple):
    """A number of people, and what each `Tally` has come to for them so far."""

    people: Float[Array, "..."]
    tallies: tuple[Float[Array, "..."], ...]


class Tally(NamedTuple):
    """A sum over the served. Each one slows the loading, so a search keeps only its objective."""

    per_origin_wait_s: Float[Array, ""]
    per_transfer_wait_s: Float[Array, ""]
    per_transfer: Float[Array, ""]


class Arrived(NamedTuple):
    """People who have reached their first platform."""

    people: Float[Array, "... destinations"]
    arrival_sum_s: Float[Array, "... destinations"]


class Starters(NamedTuple):
    """Those who start at each station. Times count from the same instant as the trips' do."""

    time_s: Float[Array, " times"]
    arrived: Arrived  # by origin and time
    piece_by_second: Int[Array, " seconds"]

    def moment(self, time_s: Int[Array, ""]) -> Moment:
        piece = row(self.piece_by_second, time_s)
        from_s, until_s = row(self.time_s, piece), row(self.time_s, piece + 1)
        return Moment(piece, jnp.clip((time_s - from_s) / (until_s - from_s), 0, 1))

    def arrived_by(self, origin: Int[Array, ""], moment: Moment) -> Arrived:
        piece, share = moment
        before = row(self.arrived, origin, piece)
        more = share * (row(self.arrived.people, origin, piece + 1) - before.people)
        from_s, until_s = row(self.time_s, piece), row(self.time_s, piece + 1)
        mean_s = from_s + share * (until_s - from_s) / 2
        return Arrived(before.people + more, before.arrival_sum_s + more * mean_s)


class Groups(NamedTuple):
    """Each station's groups of changers form a chain, from its `latest` back to `NO_GROUP`.

    A link holds its own riders and all before it. Their tallies count the wait here as if it ended
    at time 0, so that adding a departure's time completes them.
    """

    riders: Riders  # by group and destination
    previous: Int[Array, " groups"]
    time_s: Int[Array, " groups"]
    latest: Int[Array, " stations"]


def starters_of(arrivals: Arrivals, zero_s: float) -> Starters:
    """The tables of those who start a journey, with times counted from `zero_s`."""
    arrivals = padded_arrivals(arrivals)
    stations, time_s = len(arrivals.cumulative), arrivals.time_s - zero_s
    spare = padded_destinations(stations) - stations
    people = np.pad(arrivals.cumulative, ((0, 0), (0, 0), (0, spare)))
    sums_s = np.zeros_like(people)
    sums_s[:, 1:] = (np.diff(people, axis=1) * (time_s[:-1] + time_s[1:])[:, None] / 2).cumsum(1)
    seconds = np.arange(1 << int(max(time_s[-1], 1) + 1).bit_length())
    piece = (np.searchsorted(time_s, seconds) - 1).clip(0, len(time_s) - 2).astype(np.int32)
    tables: tuple = (time_s, Arrived._make((people, sums_s)), piece)
    return Starters(*tables)


def newly(come: Any, taken: Any, served: Bool[Array, " destinations"]) -> Any:
    """Of `Arrived` or `Riders`: those who board now."""
    return only(served & (come.people > taken.people), jax.tree.map(jnp.subtract, come, taken))


def only(kept: Bool[Array, " destinations"], totals: Any) -> Any:
    """The totals of the `kept` destinations, and 0 for the others."""
    return jax.tree.map(lambda total: jnp.where(kept, total, 0), totals)


def summed(one: Any, other: Any) -> Any:
    """Two sets of totals, added up one by one."""
    return jax.tree.map(jnp.add, one, other)


class Platform(NamedTuple):
    """A platform's queues as one train finds them. `taken` and `served` are the changers'."""

    starters: Starters
    queues: Queues
    groups: Groups
    taken: Float[Array, " destinations"]
    served: Bool[Array, " destinations"]

    def changers(self, group: Int[Array, ""]) -> Float[Array, " destinations"]:
        """Those who want the train, up to the end of that group."""
        come = row(self.groups.riders.people, group)
        return jnp.where(self.served, jnp.maximum(come - self.taken, 0), 0)

    def cut_off(
        self, now: Moment, latest: Int[Array, ""], room: Float[Array, ""]
    ) -> tuple[Moment, Int[Array, ""], Float[Array, ""]]:
        """The last starter who fits; the last group, and the share of it that does not."""
        groups = self.groups

        def came(group: Int[Array, ""]) -> Moment:
            return self.starters.moment(row(groups.time_s, group))

        def is_too_late(group: Int[Array, ""]) -> Bool[Array, ""]:
            ahead = self.queues.waiting(came(group)) + self.changers(row(groups.previous, group))
            return (group != NO_GROUP) & (ahead.sum() > room)

        group = lax.while_loop(is_too_late, lambda group: row(groups.previous, group), latest)
        changers, starters = self.changers(group).sum(), self.queues.waiting(came(group)).sum()
        is_split = (group != NO_GROUP) & (starters + changers > room)

        def share_left() -> Float[Array, ""]:
            before = row(groups.riders.people, row(groups.previous, group))
            growth = row(groups.riders.people, group) - before
            stretch = Stretch(before, growth, self.taken, self.served)
            return 1 - stretch.share_that_fits(room - starters, jnp.ones_like(room))

        moment = if_so(~is_split, lambda: self.queues.cut_off(now, room - changers), came(group))
        return moment, group, if_so(is_split, share_left, jnp.zeros_like(room))

    def changers_up_to(self, group: Int[Array, ""], share_left: Float[Array, ""]) -> Riders:
        riders = self.groups.riders
        return jax.tree.map(
            lambda after, before: after - share_left * (after - before),
            row(riders, group),
            row(riders, row(self.groups.previous, group)),
        )
