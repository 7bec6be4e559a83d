"""One invented railway and its riders make one case, whatever the feed's style and the layout."""

import random
from collections import Counter

import pytest

from jaxrail import import_case
from jaxrail.case.folder import load_case
from tests.support.feed_styles import DATE, STYLES, invented_railway, plain_case, write_styled_feed
from tests.support.ridership_layouts import GROUPS, HOURS, invented_riders


def _imported(folder, railway, riders, style, layout):
    """The case without its demand, and its riders by hour, origin and destination."""
    folder.mkdir()
    feed = write_styled_feed(folder / "feed.zip", railway, STYLES[style])
    out = import_case(gtfs=feed, date=DATE, out=folder / "case", **layout(folder, riders)).folder
    case, trips = load_case(out), Counter()
    number = [railway.ids.index(station) for station in case.network.stations]
    for o, d, start_s, end_s, count in zip(*vars(case.demand).values(), strict=True):
        assert end_s - start_s == 3600
        trips[start_s / 3600, number[o], number[d]] += count
    return plain_case(out), dict(trips)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("group", GROUPS)
def test_every_style_and_layout_gives_the_same_case(tmp_path, group, seed):
    railway = invented_railway(seed)
    riders = invented_riders(seed, railway.ids, railway.names)
    plain, *layouts = GROUPS[group]
    case, trips = _imported(tmp_path / "plain", railway, riders, "plain", plain)
    if group == "gates":  # destinations are estimated, but the entries are kept
        entries = Counter()
        for (hour, origin, _), count in trips.items():
            entries[hour, origin] += count
        assert entries == pytest.approx({(h, o): riders.gates(o, h)[0] for h, o, _ in riders.trips})
    else:
        hours = HOURS if group == "pairs" else HOURS[:1]
        assert trips == {key: n for key, n in riders.trips.items() if key[0] in hours}

    # The layouts of pairs outnumber the styles, so each seed meets every style.
    styles = random.Random(seed).sample(list(STYLES), len(STYLES))
    assert len(GROUPS["pairs"]) > len(styles)
    for n, layout in enumerate(layouts):
        style = styles[n % len(styles)]
        own_case, own_trips = _imported(tmp_path / str(n), railway, riders, style, layout)
        assert own_case == case, style
        assert own_trips == pytest.approx(trips, abs=1e-3), (layout.__name__, style)
