"""Disturbed days, against the plain reference and figures worked out by hand."""

import csv
import json
import math
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxrail
from experiments.cases.plain_trips import numbered_trips
from jaxrail.case.folder import load_case
from jaxrail.cli.main import main
from jaxrail.delays import figures
from jaxrail.delays.links import links_of
from jaxrail.delays.settings import DelaySettings
from jaxrail.delays.spread import lateness_s
from jaxrail.errors import InputError
from jaxrail.passengers.itineraries.simulation import simulate_itineraries
from jaxrail.passengers.itineraries.weights import JourneyWeights
from jaxrail.run.resuming import resumption
from tests.reference import delays as reference
from tests.reference import operating
from tests.support.cases import DEMAND_HEADER, TIMETABLE_HEADER, trip_rows, write_case
from tests.support.reports import data_of
from tests.support.ruled_cases import by_station, ruled_case, sections_where

CALM = DelaySettings(days=1, running_share=0, dwell_s=0, incident_chance=0)


def reference_lateness_s(case, extra_s):
    """By kind of event and by run, as `extra_s` is."""
    network, timetable, runs = case.network, case.timetable, case.timetable.runs()
    columns = (timetable.station, timetable.arrival_s, timetable.departure_s, timetable.stops)
    calls = np.stack(columns, axis=-1).tolist()
    trips = [(0, [call for call in own if call[0] >= 0]) for own in calls]
    sections = sections_where(np.isfinite(network.run_s))
    railway = reference.Railway(
        {one: case.margins.bare_run_s[one] for one in sections},
        by_station(network.dwell_s),
        case.turnaround_s - case.margins.layover_s,
        {one: case.section_headways_s[0][one] for one in sections},
        by_station(network.junction_headway_s),
        case.platform_gap_s,
        sections_where(network.min_headway_s == 0),
        sections_where(network.single_track),
    )
    days = operating.trainsets(numbered_trips(timetable, case), case.turnaround_s)
    events = [(*run, kind) for kind in (0, 1) for run in zip(*runs[:2], strict=True)]
    late_s = reference.lateness_s(
        trips, days, railway, dict(zip(events, extra_s.flat, strict=True))
    )
    return np.reshape([late_s[event] for event in events], (2, -1))


@pytest.mark.parametrize("seed", range(12))
def test_delay_spreads_as_in_the_plain_reference_and_never_from_nothing(tmp_path, seed):
    margins = {"running_supplement": 0.05, "layover_s": 90 * (seed % 2)}
    case = ruled_case(tmp_path, seed, max_fleet=4000, **margins)
    links, random = links_of(case.timetable, case), np.random.default_rng(seed)
    extra_s = random.exponential(200, links.event.shape) * (random.random(links.event.shape) < 0.2)
    # One shape for every seed compiles once.
    rows, columns = np.subtract((2400, 12), links.source.shape)
    source = np.pad(links.source, ((0, rows), (0, columns)), constant_values=2400)
    slack_s, days_s = np.pad(links.slack_s, ((0, rows), (0, columns))), np.zeros((2, 2400))
    days_s[0, links.event] = extra_s
    disturbed_s, calm_s = np.asarray(spread(source, slack_s, days_s))[:, links.event]
    np.testing.assert_allclose(disturbed_s, reference_lateness_s(case, extra_s), atol=0.02)
    assert (disturbed_s > extra_s + 60).mean() > 0.2 and not calm_s.any()


spread = jax.jit(jax.vmap(lateness_s, (None, None, 0)))


def figures_of(folder, rows, settings, demand="A,C,07:50,08:00,10\n", **keys):
    case = load_case(
        write_case(
            folder,
            demand=DEMAND_HEADER + demand,
            timetable=TIMETABLE_HEADER + "".join(rows),
            **keys,
        )
    )
    journeys = simulate_itineraries(case.timetable, case, JourneyWeights(), case.end_s)
    return figures.delay_figures(case.timetable, journeys, case, settings)


def change_at_b(spare_s):
    """Ten ride A to B and change for C, where the next train is ten minutes later."""
    leaves_min = 4 + spare_s / 60
    return trip_rows("in", "AB", 0), *(trip_rows(n, "BC", leaves_min + 10 * n) for n in (0, 1))


def test_the_figures_are_those_of_the_assumed_distributions(tmp_path):
    # The first train is X late, of mean 60 s; those from B are Y late, of mean 75 s, as they run.
    settings = replace(CALM, days=20_000, running_share=0.5, on_time_s=100)
    found = figures_of(tmp_path, change_at_b(60), settings, turnaround_s=3000).metrics
    on_time = 1 - (math.exp(-100 / 60) + 2 * math.exp(-100 / 75)) / 3
    assert found["on_time_share"] == pytest.approx(on_time, abs=0.01)
    assert found["mean_delay_min"] == pytest.approx(70 / 60, rel=0.02)
    assert found["missed_connections"] == pytest.approx(10 * math.exp(-1), rel=0.03)
    assert found["passenger_delay_min"] == pytest.approx(10 * (1.25 + 10 * math.exp(-1)), rel=0.03)

    settings = replace(CALM, days=20_000, dwell_s=10, incident_chance=0.25, incident_s=40)
    found = figures_of(tmp_path, change_at_b(60), settings, turnaround_s=3000).metrics
    assert found["mean_delay_min"] == pytest.approx(20 / 60, rel=0.03)

    calm = figures_of(tmp_path, change_at_b(0), replace(CALM, days=20_000), turnaround_s=3000)
    assert list(calm.metrics.values()) == [1, 0, 0, 0]


def test_margins_absorb_delay_and_the_turn_that_passes_it_on_is_named(tmp_path):
    def found(run_s=None, back_min=7):
        rows = trip_rows("out", "ABC", 0, run_s), trip_rows("back", "CBA", back_min, run_s)
        return figures_of(tmp_path, rows, replace(CALM, days=500, dwell_s=20))

    tight, layover, supplement = found(), found(back_min=30), found(200, 9 + 10 / 60)
    assert [one["turn_min"] > 0 for one in tight.details["stations"]] == [False, False, True]
    assert tight.details["stations"][2]["turn_min"] == pytest.approx(40 / 60, rel=0.1)
    assert layover.details["stations"][2]["turn_min"] == 0
    late_min = [one.metrics["mean_delay_min"] for one in (tight, layover, supplement)]
    assert late_min[0] > 2 * late_min[1] > 2 * late_min[2] > 0
    # Rounded to 135 s each, the 120 s and 150 s sections have no margin between them.
    assert found(135).metrics["mean_delay_min"] == pytest.approx(late_min[0])


def test_a_layover_does_not_lend_trainsets_to_the_timetable_in_service(tmp_path):
    rows = TIMETABLE_HEADER + trip_rows("out", "ABC", 0) + trip_rows("back", "CBA", 7)
    folder = write_case(tmp_path, timetable=rows)
    plain, asked = (load_case(folder, {"layover_s": layover_s}) for layover_s in (0, 300))
    for found, expected in zip(
        *(links_of(one.timetable, one) for one in (asked, plain)), strict=True
    ):
        np.testing.assert_array_equal(found, expected)


def test_a_day_is_the_same_in_whatever_batch(tmp_path, monkeypatch):
    rows, settings = (trip_rows("out", "ABC", 0), trip_rows("back", "CBA", 7)), DelaySettings(500)
    whole = figures_of(tmp_path, rows, settings)
    monkeypatch.setattr(figures, "_CELLS_AT_ONCE", 8 * 170)
    assert figures_of(tmp_path, rows, settings).metrics == pytest.approx(whole.metrics)
    assert figures_of(tmp_path, rows, replace(settings, seed=1)).metrics != whole.metrics


def test_the_command_reports_delays_and_blocks_and_can_be_repeated(tmp_path, capsys):
    rows = trip_rows("out", "ABC", 0) + trip_rows("=back", "CBA", 7) + trip_rows("x", "ABC", 3)
    folder, out = write_case(tmp_path / "case", timetable=TIMETABLE_HEADER + rows), tmp_path / "a"
    keys = [f"case={folder}", "model=lineplan", "delays.days=50", "delays.dwell_s=30"]
    assert main(["evaluate", *keys, f"out={out}"]) == 0
    screen = capsys.readouterr().out
    assert "Knock-on delay (assumed)" in screen and "30 s more at a stop" in screen
    written = json.loads((out / "result.json").read_text())
    assert 0 < written["metrics"]["on_time_share"] == written["baseline"]["on_time_share"] < 1
    assert main(["evaluate", f"config={out}", f"out={tmp_path / 'b'}"]) == 0
    assert jaxrail.load_run(tmp_path / "b").delays == written["delays"]
    assert list(csv.reader((out / "blocks.csv").read_text().splitlines()))[1:] == [
        ["B01", "100", "out", "", "A", "08:00:00", "C", "08:05:00", "120"],
        ["B01", "100", "'=back", "", "C", "08:07:00", "A", "08:12:00", ""],
        ["B02", "100", "x", "", "A", "08:03:00", "C", "08:08:00", ""],
    ]
    chart = data_of((out / "report.html").read_text("utf-8"))["trainsets"]["result"]
    assert chart["blocks"] == [["B01", [0, 1]], ["B02", [2]]]
    assert chart["standing"] == [
        {"station": 2, "tracks": None, "timeS": [29100, 29220], "count": [1, 0]}
    ]


def test_a_finished_run_is_resumed_only_for_other_delays(tmp_path):
    folder, out = write_case(tmp_path / "case", max_trips=10), tmp_path / "run"
    plain = jaxrail.solve(folder, solver="exact", set={"capacity": 1000}, out=out)
    assert plain.delays is None and "on_time_share" not in plain.metrics
    assert "delays" not in plain.config
    disturbed = jaxrail.solve(resume=out, delays={"days": 20})
    assert disturbed.objective == plain.objective and disturbed.baseline["mean_delay_min"] > 0
    assert resumption(out, {"delays": {"days": None}}).is_done
    again = resumption(out, {"delays": {"dwell_s": 9}})
    assert not again.is_done and again.job.inputs.delays == DelaySettings(20, dwell_s=9)


@pytest.mark.parametrize(
    ("delays", "message"),
    [
        ({"dwell_s": 5}, "delays.days: this setting is required"),
        ({"days": 10**6}, "delays.days: input should be less than or equal to 100000"),
        ({"day": 5}, "delays.day: no such setting"),
        (1000, "such as delays.days=1000"),
    ],
)
def test_bad_settings_are_named(delays, message):
    with pytest.raises(InputError, match=message):
        jaxrail.evaluate(delays=delays)
