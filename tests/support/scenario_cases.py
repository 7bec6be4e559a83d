"""A small case of each model with several days' demand, and that model as a job builds it."""

import shutil
from pathlib import Path

import numpy as np

from jaxrail.configuration import model_settings
from jaxrail.models import MODELS
from jaxrail.run.job import JobInput
from tests.support.booking_cases import overtaking_toy
from tests.support.cases import random_case, stages_of
from tests.support.folders import STORED
from tests.support.short_turn_cases import GRID_S, toy
from tests.support.small_networks import trunk_with_a_short_turn

KINDS = (*MODELS, "short turns")
DAYS = ("mon", "tue", "wed", "thu")


def with_days(folder, seed=0):
    """Each day scales each row at random. The second lacks a row, and the last is held out."""
    header, *rows = (folder / "demand.csv").read_text("utf-8").splitlines()
    random, lines = np.random.default_rng(seed), [f"{header},scenario"]
    for number, day in enumerate(DAYS):
        for row in rows[number == 1 :]:
            *cells, passengers = row.split(",")
            riders = float(passengers) * random.uniform(0.3, 1.3)
            lines.append(f"{','.join(cells)},{riders:.6f},{day}")
    (folder / "demand.csv").write_text("\n".join(lines) + "\n", "utf-8")
    with (folder / "case.yaml").open("a", encoding="utf-8") as file:
        file.write(f"held_out: {DAYS[-1]}\n")
    return folder


def small_case(model, folder):
    if model == "energy":
        return random_case(folder, 4, 1500, max_trips=16, max_fleet=5)
    if model == "short turns":
        return toy(folder)
    if model == "booking":
        return overtaking_toy(folder)[0]
    if model == "network":
        return trunk_with_a_short_turn(folder)
    return Path(shutil.copytree(STORED / f"{model}-case", folder))


def built(folder, model, set=None, **options):
    if model == "short turns":
        model, options = (
            "energy",
            {"short_turns": True, "objective": "waiting", "grid_s": GRID_S} | options,
        )
    return JobInput.read(folder, model_settings({"name": model} | options), set, None).model()


def space_of(model, kind):
    """The candidates as a plain search sees them, with any scenarios and terms."""
    return stages_of(model, "energy" if kind == "short turns" else kind, "sa")[-1].space
