"""A front of plans as it is written and shown, whichever solver found it."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from jaxrail.case.timetable import Timetable
from jaxrail.tables.table import csv_text

FRONT_FILE, PLAN_FOLDER = "front.csv", "front"
PLAN_FILE = re.compile(r"plan-((?!000)[0-9]{3}|[1-9][0-9]{3,})\.csv")

Point = tuple[float, float]


class FrontPlan(NamedTuple):
    """One plan of a front: its two criteria, its settings and its timetable."""

    values: Point
    settings: Mapping[str, float | str | None]
    timetable: Timetable


class Front(NamedTuple):
    """The plans that trade two criteria, with their hypervolume.

    `plans` are in order of the first criterion. `chosen` is the run's own timetable.
    """

    columns: tuple[str, str]
    labels: tuple[str, str]
    setting_columns: tuple[str, ...]
    plans: list[FrontPlan]
    reference: Point
    hypervolume: float
    chosen: Point
    baseline: Point


def plan_files(count: int) -> list[str]:
    """Each plan's timetable, relative to the run folder."""
    return [f"{PLAN_FOLDER}/plan-{number:03d}.csv" for number in range(1, count + 1)]


def front_csv(front: Front) -> str:
    """The text of front.csv, a row for each plan."""
    rows = (
        (*plan.values, *(plan.settings[column] for column in front.setting_columns), name)
        for plan, name in zip(front.plans, plan_files(len(front.plans)), strict=True)
    )
    return csv_text((*front.columns, *front.setting_columns, "timetable"), rows)
