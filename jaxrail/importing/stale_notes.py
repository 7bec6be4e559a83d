"""The notes of a case whose demand an import replaces."""

import re
from collections.abc import Iterable

_REPLACED = "An import has since replaced that demand"
# What demand/remarks.py and whole_network.py say of the demand that they helped to make.
_OF_AN_IMPORT = (
    "Demand is that of .+?",
    "Destinations are estimated from station entries, by a gravity model",
    r"Exit times are moved back by the ride, plus \d+ min a train",
    r"\d[\d,.]* riders are assumed to change from or to other routes",
    r"\d[\d,.]* passengers at names that match no station are left out",
    r"Riders may walk in .+? is silent; pairs: [\d,]+",
    _REPLACED,
)


def for_new_demand(notes: Iterable[str]) -> list[str]:
    """An import's sentences on the old demand go. A person's stay, and are marked as past."""
    kept = re.sub(rf"({'|'.join(_OF_AN_IMPORT)})\.( |$)", "", " ".join(notes)).strip()
    return [kept] * bool(kept) + [f"{_REPLACED}."] * ("demand" in kept.lower())
