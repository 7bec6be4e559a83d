"""Where stations go in a picture."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from jaxrail.case.network import Network
from jaxrail.case.timetable import Stations
from jaxrail.outputs.paths import joined, paths_from

KM_PER_DEGREE = 111.2
_ASSUMED_KM_PER_S = 50 / 3600
# Longer than a step between stations, so that lines have room to part at a junction.
_TURNOUT_STEPS = 1.5
_LANES_TRIED = 12

Points = Float[np.ndarray, "stations 2"]


def section_lengths_km(network: Network) -> Float[np.ndarray, "stations stations"]:
    """Each section's length; one that is unknown follows from its running time."""
    return np.where(network.km > 0, network.km, network.run_s * _ASSUMED_KM_PER_S)


def positions_km(network: Network, path: Stations) -> Float[np.ndarray, " calls"]:
    """Each call's distance along a path."""
    return np.append(0, section_lengths_km(network)[path[:-1], path[1:]].cumsum())


def geographic_km(network: Network) -> Points | None:
    """East and south of the first station. None unless each has a place of its own."""
    if np.isnan(network.lat_lon).any():
        return None
    north, east = (network.lat_lon - network.lat_lon[0]).T
    east = ((east + 180) % 360 - 180) * np.cos(np.radians(network.lat_lon[:, 0].mean()))
    points_km = (np.column_stack([east, -north]) * KM_PER_DEGREE).round(3)
    return points_km if len(np.unique(points_km, axis=0)) == len(points_km) else None


def schematic(network: Network, paths: Sequence[Stations]) -> Points:
    """Steps to the right and lanes down: a main line, with each loop and branch in a lane beside.

    Stations in one lane are at least a step apart. Branches point the way that `paths` take them.
    """
    track = joined(network)
    points = np.full((len(track), 2), np.nan)
    main = _main_line(network)
    points[main, 0], points[main, 1] = np.arange(len(main)), 0
    while np.isnan(points).any():
        chain = _next_chain(track, np.isfinite(points[:, 0]))
        if np.isfinite(points[chain[-1], 0]):
            chain = chain if points[chain[0], 0] <= points[chain[-1], 0] else chain[::-1]
            new = chain[1:-1]
            points[new, 0] = _loop_steps(
                points, chain, track[[chain[0], chain[-1]]].sum(axis=1) > 2
            )
        else:
            new = chain[1:]
            steps = _TURNOUT_STEPS + np.arange(len(new))
            points[new, 0] = points[chain[0], 0] + _heading(points, chain, paths) * steps
        points[:, 1] = _lanes(track, points, new, points[chain[0], 1])
    return points - points.min(axis=0)


def _main_line(network: Network) -> Stations:
    """From the end listed first to the farthest end, left to right if it is run one way."""
    track, is_run = joined(network), np.isfinite(network.run_s)
    is_end = track.sum(axis=1) == 1
    line = max(paths_from(track, int(is_end.argmax())), key=lambda p: (is_end[p[-1]], len(p)))
    is_backwards = is_run[line[1:], line[:-1]].sum() > is_run[line[:-1], line[1:]].sum()
    return line[::-1] if is_backwards else line


def _next_chain(
    track: Bool[np.ndarray, "stations stations"], is_placed: Bool[np.ndarray, " stations"]
) -> Stations:
    """From a placed station over new ones: to another placed one, or else as far as it goes."""
    chains = []
    for anchor in np.flatnonzero(is_placed & track[:, ~is_placed].any(axis=1)).tolist():
        links = track & ~is_placed[:, None]
        links[anchor] = track[anchor] & ~is_placed
        chains += paths_from(links, anchor)[1:]
    loops = [chain for chain in chains if is_placed[chain[-1]]]
    return min(loops, key=len) if loops else max(chains, key=len)


def _loop_steps(
    points: Points, chain: Stations, is_junction: Bool[np.ndarray, " 2"]
) -> Float[np.ndarray, " new"]:
    """Spread between the chain's ends, which are moved apart in `points` if room is short."""
    left, right = points[[chain[0], chain[-1]], 0]
    count = len(chain) - 2
    if right - left < 1:
        return max(left, right) + _TURNOUT_STEPS + np.arange(count)
    # Where nothing branches off, as on a ring, the corner is square.
    turnouts = _TURNOUT_STEPS * is_junction
    extra = max(count - 1 + turnouts.sum() - (right - left), 0)
    points[:, 0] += extra * ((points[:, 0] - left) / (right - left)).clip(0, 1)
    if count == 1:
        return np.array([(left + right + extra) / 2])
    return np.linspace(left + turnouts[0], right + extra - turnouts[1], count)


def _heading(points: Points, branch: Stations, paths: Sequence[Stations]) -> int:
    """1 for rightwards or -1, so that most trains enter the branch without doubling back."""
    votes = 0.0
    for path in (way for one in paths for way in (one, one[::-1])):
        call = path.index(branch[0]) if branch[0] in path else 0
        if call and path[call : call + 2] == branch[:2]:
            votes += np.nan_to_num(np.sign(points[branch[0], 0] - points[path[call - 1], 0]))
    return -1 if votes < 0 else 1


def _lanes(
    track: Bool[np.ndarray, "stations stations"], points: Points, new: Stations, beside: float
) -> Float[np.ndarray, " stations"]:
    """Every station's lane, with `new` in the nearest that is clear, or in one opened for it."""
    is_placed, is_new = np.isfinite(points[:, 0]), np.isin(np.arange(len(points)), new)
    sections = np.argwhere(np.triu(track) & np.outer(is_placed, is_placed))
    is_added = is_new[sections].any(axis=1)
    last = np.nanmax(points[:, 1])
    near = sorted(np.arange(-0.5, last + 1, 0.5), key=lambda lane: abs(lane - beside))

    def tried(lane: float) -> tuple[float, Float[np.ndarray, " stations"]]:
        is_opened = lane % 1 > 0
        lanes = np.where(is_new, np.ceil(lane), points[:, 1] + is_opened * (points[:, 1] > lane))
        at = points[:, 0] + 1j * lanes
        steps, others = points[new, 0], points[points[:, 1] == lane, 0]
        is_taken = ((others > steps.min() - 2) & (others < steps.max() + 2)).any()
        clashes = _clashes(at[sections[is_added]], at[sections[~is_added]])
        climb = np.abs(np.diff(lanes[sections])).sum()
        return 1e6 * is_taken + 100 * clashes + 1.5 * is_opened + climb, lanes

    return min(map(tried, [*near[:_LANES_TRIED], -0.5, last + 0.5]), key=lambda one: one[0])[1]


def _clashes(added: np.ndarray, drawn: np.ndarray) -> int:
    """How many pairs of segments cross or overlap. Each is a row of two complex points."""
    a, b, c, d = added[:, :1], added[:, 1:], drawn[:, 0], drawn[:, 1]

    def side(start: np.ndarray, end: np.ndarray, point: np.ndarray) -> np.ndarray:
        return np.sign(((point - start) * (end - start).conj()).imag.round(9))

    def is_on(start: np.ndarray, end: np.ndarray, point: np.ndarray) -> np.ndarray:
        return (side(start, end, point) == 0) & (((point - start) * (point - end).conj()).real < 0)

    crosses = (side(a, b, c) * side(a, b, d) < 0) & (side(c, d, a) * side(c, d, b) < 0)
    return int((crosses | is_on(a, b, c) | is_on(a, b, d) | is_on(c, d, a) | is_on(c, d, b)).sum())
