"""What a job says about the operating rules that its model or its case leaves out."""

import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.operating import OPERATING_RULES, rules_set
from jaxrail.errors import InputError
from jaxrail.models import MODELS, SECTION_MAX, SECTION_MIN

_SET_BY = {
    "depot": "depot in stations.csv",
    "tracks": "tracks in stations.csv",
    "junction_headway": "junction_headway_s in stations.csv",
    "platform_gap": "platform_gap_s in case.yaml",
    "single_track": "single_track in sections.csv",
    SECTION_MIN: "a min_headway_s in sections.csv that is above the case's",
    SECTION_MAX: "a max_headway_s in sections.csv that is below the case's",
}


def refuse_unkept_rules(case: Case, model: str) -> None:
    """Raise `InputError` if the case sets a rule that the model's search does not keep."""
    wanted = list(rules_set(case))
    wanted += [SECTION_MIN] * bool((case.network.min_headway_s > case.min_headway_s).any())
    wanted += [SECTION_MAX] * bool((case.network.max_headway_s < case.max_headway_s).any())
    if unkept := [_SET_BY[rule] for rule in wanted if rule not in MODELS[model].keeps]:
        raise InputError(
            f"{case.folder}: the {model} model cannot plan for {', or for '.join(unkept)}. "
            "Use model=network; evaluate checks these rules under any model"
        )


def unconsidered_rules_notes(case: Case, model: str) -> list[str]:
    """One line that names the operating rules which were neither kept nor checked, if any."""
    considered = set(rules_set(case))
    if case.timetable is not None and "depot" in MODELS[model].keeps:
        considered |= {"depot", "tracks"}  # held to what the timetable in service uses
    joined = np.isfinite(case.network.run_s) | np.isfinite(case.network.run_s.T)
    if joined.sum(axis=1).max() < 3:
        considered.add("junction_headway")  # there is no junction
    left_out = ", ".join(rule for rule in OPERATING_RULES if rule not in considered)
    note = f"Operating rules not considered, as the case does not set them: {left_out}."
    return [note] if left_out else []
