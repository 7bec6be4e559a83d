"""Equilibria a second on czt, from a cold start to a gap of 0.001, beside two numba programs."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxrail
from experiments.benchmarks.timing import timed
from experiments.markdown import print_table, run_studies
from jaxrail.case.folder import load_case
from jaxrail.case.timetable_csv import read_timetable
from jaxrail.configuration import model_settings
from jaxrail.models.booking import starts
from jaxrail.models.booking.genome import trains_like
from jaxrail.models.booking.model import BookingModel
from jaxrail.models.booking.scoring import COLD_CYCLES, ScoringSizes
from jaxrail.models.booking.trains import Trains, timetable_of
from jaxrail.passengers.equilibrium.loading import equilibrium
from jaxrail.passengers.equilibrium.tables import Market, Offer, links_of
from jaxrail.runtime.devices import ISLANDS, island_mesh

TIMETABLES, REPEATS, GAP = 128, 15, 1e-3


def equilibria(shapes: ScoringSizes, market: Market, offers: Offer) -> tuple[jax.Array, jax.Array]:
    """Each timetable's time and fares in seconds, and its gap, as a search finds them."""

    def one(offer: Offer) -> tuple[jax.Array, jax.Array]:
        travellers, terms = market[:2]
        links = links_of(offer, market, shapes.most_trains)
        no_guess_s = jnp.zeros(links.train.size)
        found = equilibrium(travellers, links, terms, no_guess_s, COLD_CYCLES, shapes.spare)
        return found.itineraries.flow @ found.itineraries.plain_s, found.gap

    return jax.lax.map(one, offers)


def speed(arguments: argparse.Namespace) -> None:
    from experiments.peers import numba_booking, numba_booking_port

    with tempfile.TemporaryDirectory() as scratch:
        jaxrail.solve(model="booking", solver={"steps": 200}, out=scratch)
        model = BookingModel(load_case("czt"), model_settings("booking"))
        good = read_timetable(
            Path(scratch, "timetable.csv"), model.case.network, model.case.spelling
        )
    railway, random = model.railway, np.random.default_rng(0)
    market, mesh = railway.market.at_gap(np.float64(GAP)), island_mesh(TIMETABLES, TIMETABLES)
    each, whole = jax.P(ISLANDS), jax.P()
    ours = jax.jit(
        jax.shard_map(
            partial(equilibria, model.problem().shapes),
            mesh=mesh,
            in_specs=(whole, each),
            out_specs=each,
            check_vma=False,
        )
    )

    def varied(trains: Trains, by_s: float, stop_share: float) -> Offer:
        trains = trains._replace(
            leave_s=trains.leave_s + random.normal(0, by_s, trains.leave_s.shape).round(),
            stops=trains.stops ^ (random.random(trains.stops.shape) < stop_share),
        )
        return railway.offer(timetable_of(trains, railway, model.track)[0], len(trains.runs))

    def row(label: str, *variation: object) -> list[str]:
        offers = [varied(*variation) for _ in range(TIMETABLES)]
        offers = jax.tree.map(lambda *parts: np.stack(parts), *offers)
        placed = jax.device_put(
            (market, offers), (jax.NamedSharding(mesh, whole), jax.NamedSharding(mesh, each))
        )
        peers = (numba_booking.equilibria, numba_booking_port.equilibria)
        jobs = [
            lambda: jax.device_get(ours(*placed)),
            *(partial(peer, market, offers) for peer in peers),
        ]
        (paid_s, gap), *theirs = (job() for job in jobs)
        assert max(gap.max(), *(one[1].max() for one in theirs)) <= GAP
        for travel_s, _, load in theirs:
            fares_s = (load * offers.fare_s).sum(axis=(1, 2))
            np.testing.assert_allclose(paid_s - fares_s, travel_s, rtol=5e-4)
        times_s = np.array([[timed(job) for job in jobs] for _ in range(REPEATS)])
        ratios = np.percentile(times_s[:, 1:] / times_s[:, :1], [25, 50, 75], axis=0).T
        return [
            label,
            *(f"{TIMETABLES / s:,.0f}" for s in np.median(times_s, axis=0)),
            *("{1:.2f} ({0:.2f} to {2:.2f})".format(*one) for one in ratios),
        ]

    cases = (
        ("Near an optimised one", trains_like(good, railway), 10, 0.01),
        (
            "Spaced by demand, disturbed",
            starts.spaced(railway, railway.services.trains, 0.6),
            60,
            0.1,
        ),
    )
    header = ["Timetables", "jaxrail", "numba, tuned A2", "numba, our method"]
    header += ["Against A2 (quartiles)", "Against our method"]
    print_table("Equilibria a second", header, (row(*one) for one in cases))


if __name__ == "__main__":
    run_studies(__doc__, (speed,))
