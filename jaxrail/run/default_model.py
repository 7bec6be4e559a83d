"""The model that `solve` uses where none is named."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxrail.case.folder import load_network
from jaxrail.configuration import GROUPS
from jaxrail.errors import InputError


def default_model(case: str | Path | None, overrides: Mapping[str, Any] | None) -> str:
    """`network` for a case that is not a single line, which is logged; otherwise `energy`."""
    try:
        if not case or load_network(case, overrides).is_one_line:
            return GROUPS["model"]
    except InputError:  # the job reports it, in its turn
        return GROUPS["model"]
    logging.getLogger(__name__).warning("%s is not a single line, so using model=network", case)
    return "network"
