"""A copy of a case with made-up scenarios, so that a step under scenarios can be counted."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from jaxrail.errors import InputError

_SPREAD = 0.2


def with_made_up_days(case: Path, parent: Path, days: int) -> Path:
    """Copy a case into `parent`. Each day scales each row of its demand at random."""
    if not (case / "demand.csv").exists():
        raise InputError(f"--days: {case} has no demand.csv")
    rows, random = pd.read_csv(case / "demand.csv", dtype=str), np.random.default_rng(0)
    if "scenario" in rows or "passengers" not in rows:
        raise InputError("--days: demand.csv must have a column passengers, and no scenarios")
    scales = random.uniform(1 - _SPREAD, 1 + _SPREAD, (days, len(rows)))
    by_day = [
        rows.assign(passengers=rows.passengers.astype(float) * scale, scenario=f"day{number}")
        for number, scale in enumerate(scales)
    ]
    copy = parent / case.name
    copy.mkdir()
    for file in case.iterdir():
        if file.is_file():
            shutil.copyfile(file, copy / file.name)
    pd.concat(by_day).to_csv(copy / "demand.csv", index=False)
    return copy
