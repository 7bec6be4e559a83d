"""A cost term and a move for any model: meeting main-line trains at an interchange.

See docs/extending.md. Nothing is imported from jaxrail.
"""

import jax
import jax.numpy as jnp

LONGEST_WAIT_S = 3600


def connection_wait(plan, station, ready_s, price_per_min):
    """The cost of waiting at `station`, from each time in `ready_s`, for the next train out."""
    at = plan.stations.index(station)
    wait_s = plan.departure_s[:, at, None] - ready_s  # by trip and connection
    connects = plan.departs[:, at, None] & (wait_s >= 0)
    shortest_s = jnp.where(connects, wait_s, LONGEST_WAIT_S).min(axis=0)
    return price_per_min * shortest_s.sum() / 60


def meet_connection(key, plan, station, ready_s):
    """Shift the trip nearest to one connection, so that it leaves just after."""
    at = plan.stations.index(station)
    connection_key, slack_key = jax.random.split(key)
    leave_s = jax.random.choice(connection_key, ready_s) + 60 * jax.random.uniform(slack_key)
    by_s = leave_s - plan.departure_s[:, at]
    nearest = jnp.where(plan.departs[:, at], jnp.abs(by_s), jnp.inf).argmin()
    return jnp.where(jnp.arange(len(by_s)) == nearest, by_s, 0)
