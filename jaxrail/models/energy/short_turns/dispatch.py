"""The choice between the plain `energy` model and the one with short turns or frozen trips."""

from dataclasses import replace

import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.settings import Settings
from jaxrail.models.energy.model import EnergyModel
from jaxrail.models.energy.settings import Options
from jaxrail.models.energy.short_turns.model import ShortTurnModel
from jaxrail.tables.clock import format_clock


def energy_model(case: Case, settings: Settings) -> EnergyModel | ShortTurnModel:
    """The plain model, wherever the options ask for nothing more."""
    options = settings.validated(Options, also_allowed=("name",))
    network = case.network
    ends = [end for route in network.routes for end in (route[0], route[-1])]
    short_turns = options.short_turns and bool(np.delete(network.turnback, ends).any())
    if options.short_turns and not short_turns:
        note = "No station between the ends is a turnback, so every trip is full-length."
        case = replace(case, notes=(*case.notes, note))
    all_stop = EnergyModel(case, settings)
    if not short_turns and options.freeze_before is None and options.trade_off == "train_km":
        return all_stop
    if options.trips == "fixed":
        cause = "short turns, frozen trips and a front against the fleet need model.trips=free"
        raise settings.error("trips", cause)
    if (options.freeze_before or 0) > case.end_s:
        cause = f"it is after end, {format_clock(case.end_s)}, so nothing is left to plan"
        raise settings.error("freeze_before", cause)
    return ShortTurnModel(all_stop, short_turns, None)
