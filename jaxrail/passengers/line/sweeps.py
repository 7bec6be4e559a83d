"""How many have left a platform by each train, worked out for all trains at once, for a GPU."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxrail.passengers.line.tables import Curve

ByTrain = Float[Array, "trains batch"]
_SPAN = 4  # each kernel looks this many times as far back as the one before
_SETTLED = 1e-9  # of the passengers gone: below float32's rounding, and far above float64's


@partial(jax.checkpoint, prevent_cse=False)
def gone_from_one_queue(arrived: ByTrain, room: ByTrain) -> ByTrain:
    """Solve gone[k] = min(arrived[k], gone[k - 1] + room[k]), in a depth of log(trains).

    Unlike a running minimum of `arrived` less the summed room, it is exact where all have room.
    """
    trains, gone, reach = len(room), arrived, 1

    def earlier(values: ByTrain, by: int) -> ByTrain:
        return jnp.pad(values[:-by], ((by, 0), (0, 0)))

    # `gone` allows for the last `reach` trains, and `room` is that of all those.
    while reach < trains:
        least, summed = gone, room
        for back in range(reach, min(_SPAN * reach, trains), reach):
            if_full = earlier(gone, back) + summed
            least, summed = (
                jnp.where(least <= if_full, least, if_full),
                summed + earlier(room, back),
            )
        gone, room, reach = least, summed, _SPAN * reach
    return jnp.where(gone <= room, gone, room)


def gone_from_two_queues(
    everyone: Curve,
    far_riders: Curve,
    through: Bool[Array, "trains 1"],
    near: ByTrain,
    far: ByTrain,
    room: ByTrain,
) -> tuple[ByTrain, ByTrain]:
    """The near and the far riders gone by each train, where short-turn trains take only the near.

    Given the far who have gone, everyone's count is that of one queue, and the other way round.
    Sweeps take the two in turn until they agree; none is needed where all have room.
    """
    gone, far_gone = _agreed((everyone, far_riders, through), (near, far, room))
    return gone - far_gone, far_gone


def _sweep(platform: tuple, trains: tuple, gone: ByTrain) -> tuple[ByTrain, ByTrain]:
    """Everyone and the far gone by each train, from an estimate of the first that is not low."""
    (everyone, far_riders, through), (near, far, _) = platform, trains
    # A full through train takes people in the order in which they came.
    in_order = far_riders.by(everyone.reaches(gone))
    return _limited(through, trains, jnp.where(through & (gone < near + far), in_order, far))


def _limited(through: Array, trains: tuple, most_far: ByTrain) -> tuple[ByTrain, ByTrain]:
    near, far, room = trains
    far_gone = gone_from_one_queue(most_far, jnp.where(through, room, 0))
    return gone_from_one_queue(near + jnp.where(through, far, far_gone), room), far_gone


@jax.custom_vjp
def _agreed(platform: tuple, trains: tuple) -> tuple[ByTrain, ByTrain]:
    """The fixed point of `_sweep`. A train depends only on earlier ones, so sweeps reach it."""
    through, (near, far, _) = platform[2], trains

    def again(state: tuple) -> tuple:
        found = _sweep(platform, trains, state[0][0])
        return found, (jnp.abs(found[0] - state[0][0]) > _SETTLED * found[0]).any()

    first = _limited(through, trains, far)
    is_any_full = (through & (first[0] < near + far)).any()
    return lax.while_loop(lambda state: state[1], again, (first, is_any_full))[0]


def _agreed_and_inputs(platform: tuple, trains: tuple) -> tuple:
    found = _agreed(platform, trains)
    return found, (platform, trains, found[0])


def _agreed_gradient(saved: tuple, slopes: tuple[ByTrain, ByTrain]) -> tuple:
    """Slopes pass back through the last sweep again and again, until none is left on its input."""
    platform, trains, gone = saved
    pass_back = jax.vjp(partial(_sweep, platform), trains, gone)[1]

    def again(state: tuple) -> tuple:
        more, on_gone = pass_back((state[1], jnp.zeros_like(gone)))
        return jax.tree.map(jnp.add, state[0], more), on_gone

    return None, lax.while_loop(lambda state: (abs(state[1]) > 0).any(), again, pass_back(slopes))[
        0
    ]


_agreed.defvjp(_agreed_and_inputs, _agreed_gradient)
