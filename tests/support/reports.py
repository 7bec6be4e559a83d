"""Reading a written report or feed, and drawing a report in a browser."""

import csv
import io
import json
import os
import re
import shutil
import subprocess
import zipfile

import numpy as np
import pytest

from jaxrail.case.timetable import Timetable, Trip
from jaxrail.outputs.gtfs.feed import gtfs_zip
from tests.support.cases import START_S

SCRIPT = "</script><script>document.title='hacked'</script><b>北京"


def drawn_page(path, profile):
    """The page once its scripts have run without complaint, and without them."""
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("no chromium or google-chrome on PATH")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND"]  # offline
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, f"--user-data-dir={profile}", "--enable-logging=stderr"]
    page = path.as_uri()
    done = subprocess.run([*command, "--dump-dom", page], capture_output=True, timeout=180)
    assert b"CONSOLE" not in done.stderr
    return re.sub(r"<script.*?</script>", "", done.stdout.decode(), flags=re.DOTALL)


def numbers(word):
    return tuple(ord(letter) - ord("a") for letter in word)


def data_of(html):
    return json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', html)[1])


def feed_table(case, timetable, name):
    with zipfile.ZipFile(io.BytesIO(gtfs_zip(timetable, case))) as feed:
        return list(csv.DictReader(io.StringIO(feed.read(f"{name}.txt").decode())))


def plan(case, *trains):
    """A train is a name, its stations with capitals for stops, minutes after 08:00, and seats."""
    trips = []
    for name, word, minute, seats in trains:
        stops = np.array([letter.isupper() for letter in word])
        dwell_s = np.r_[0, 120 * stops[1:-1], 0]
        departure_s = START_S + 60 * minute + 600 * np.arange(len(word)) + dwell_s.cumsum()
        path = numbers(word.lower())
        trips.append(Trip(name, path, departure_s - dwell_s, departure_s, stops, seats))
    timetable = Timetable.from_trips(trips, len(case.network.stations))
    return timetable, 100.0 * np.arange(len(timetable.runs().trip))
