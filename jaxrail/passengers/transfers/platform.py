"""A platform's one queue, of those who start there and the groups that trains have set down."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.passengers.arrivals import Arrivals
from jaxrail.passengers.cut_off import Moment, Queues, Stretch
from jaxrail.passengers.event_loop import if_so, row
from jaxrail.passengers.lookup import computed_once, larger, smaller
from jaxrail.passengers.padding import padded_arrivals
from jaxrail.passengers.transfers.tables import padded_destinations

NO_GROUP = 0

# The fields of an `Arrived`, and of `Riders`, in one array: a loop's time goes by its arrays.
ArrivedRows = Float[Array, "2 destinations"]
RiderRows = Float[Array, "people_and_tallies destinations"]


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
        return _moment(self, time_s)

    def arrived_by(self, origin: Int[Array, ""], moment: Moment) -> Arrived:
        piece, share = moment
        before = row(self.arrived, origin, piece)
        more = share * (row(self.arrived.people, origin, piece + 1) - before.people)
        from_s, until_s = row(self.time_s, piece), row(self.time_s, piece + 1)
        mean_s = from_s + share * (until_s - from_s) / 2
        return Arrived(before.people + more, before.arrival_sum_s + more * mean_s)


class StarterRows(NamedTuple):
    """`Starters` laid out for the event loop, so that a departure reads adjacent rows."""

    time_s: Float[Array, " times"]
    arrived: Float[Array, "origins*times 2 destinations"]
    piece_by_second: Int[Array, " seconds"]

    @classmethod
    def of(cls, starters: Starters) -> "StarterRows":
        arrived = lax.collapse(jnp.stack(starters.arrived, axis=2), 0, 2)
        smallest = np.min_scalar_type(len(starters.time_s))
        return cls(starters.time_s, arrived, starters.piece_by_second.astype(smallest))

    def moment(self, time_s: Int[Array, ""]) -> Moment:
        return _moment(self, time_s)

    def arrived_by(self, origin: Int[Array, ""], moment: Moment) -> ArrivedRows:
        (piece, share), here = moment, origin * len(self.time_s) + moment.piece
        from_s, until_s = row(self.time_s, piece), row(self.time_s, piece + 1)
        mean_s = from_s + share * (until_s - from_s) / 2
        more = share * (row(self.arrived, here + 1, 0) - row(self.arrived, here, 0))
        return row(self.arrived, here) + jnp.where(jnp.arange(2)[:, None] == 0, 1, mean_s) * more

    def queues(
        self,
        origin: Int[Array, ""],
        taken: Float[Array, " destinations"],
        served: Bool[Array, " destinations"],
    ) -> Queues:
        # Counting the others as all gone is quicker than masking them at every look.
        taken = computed_once(jnp.where(served, taken, jnp.inf))
        return _QueuesInRows(self.arrived, origin * len(self.time_s), taken, jnp.array(True))


def _moment(starters: Starters | StarterRows, time_s: Int[Array, ""]) -> Moment:
    piece = row(starters.piece_by_second, time_s).astype(jnp.int32)
    from_s, until_s = row(starters.time_s, piece), row(starters.time_s, piece + 1)
    return Moment(piece, smaller(larger((time_s - from_s) / (until_s - from_s), 0), 1))


class _QueuesInRows(Queues):
    """Queues that read `StarterRows.arrived`. `origin` is the station's first row."""

    def arrived(self, piece: Int[Array, ""]) -> Float[Array, " destinations"]:
        return row(self.cumulative, self.origin + piece, 0)


class TallyRates(NamedTuple):
    """What each row of `RiderRows` gains: by person, and then by the fields of a `Tally`."""

    rates: Float[Array, "4 people_and_tallies 1"]

    @classmethod
    def of(cls, tallies: tuple[Tally, ...]) -> "TallyRates":
        rows = jnp.array([(1, 0, 0, 0), *((0, *tally) for tally in tallies)])
        return cls(rows.T[..., None])

    def of_starters(self, boarding: ArrivedRows, time_s: Int[Array, ""]) -> RiderRows:
        return self.rates[0] * boarding[0] + self.rates[1] * (boarding[0] * time_s - boarding[1])

    def of_changers(self, boarding: RiderRows, time_s: Int[Array, ""]) -> RiderRows:
        """Their waiting ends now."""
        return boarding + self.rates[2] * boarding[0] * time_s

    def after_walking(self, set_down: RiderRows, time_s: Int[Array, ""]) -> RiderRows:
        """They have changed once more, and their waiting begins now."""
        return set_down + set_down[0] * (self.rates[3] - self.rates[2] * time_s)


class Groups(NamedTuple):
    """Each station's groups of changers form a chain, from its `latest` back to `NO_GROUP`.

    A link holds its own riders and all before it. Their tallies count the wait here as if it ended
    at time 0, so that adding a departure's time completes them.
    """

    riders: Float[Array, "groups people_and_tallies destinations"]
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


def newly(come: Array, taken: Array, served: Bool[Array, " destinations"]) -> Array:
    """Of `ArrivedRows` or `RiderRows`: those who board now."""
    return jnp.where(served & (come[0] > taken[0]), come - taken, 0)


class Platform(NamedTuple):
    """A platform's queues as one train finds them. `taken` and `served` are the changers'."""

    starters: StarterRows
    queues: Queues
    groups: Groups
    taken: Float[Array, " destinations"]
    served: Bool[Array, " destinations"]

    def changers(self, group: Int[Array, ""]) -> Float[Array, " destinations"]:
        """Those who want the train, up to the end of that group."""
        come = row(self.groups.riders, group, 0)
        return jnp.where(self.served, larger(come - self.taken, 0), 0)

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
            before = row(groups.riders, row(groups.previous, group), 0)
            growth = row(groups.riders, group, 0) - before
            stretch = Stretch(before, growth, self.taken, self.served)
            return 1 - stretch.share_that_fits(room - starters, jnp.ones_like(room))

        moment = if_so(~is_split, lambda: self.queues.cut_off(now, room - changers), came(group))
        return moment, group, if_so(is_split, share_left, jnp.zeros_like(room))

    def changers_up_to(self, group: Int[Array, ""], share_left: Float[Array, ""]) -> RiderRows:
        after = row(self.groups.riders, group)
        before = row(self.groups.riders, row(self.groups.previous, group))
        return after - share_left * (after - before)
