"""The shape of the package."""

import re
from pathlib import Path

import pytest

import jaxrail
from jaxrail.models import MODELS

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "case": set(),
    "passengers": {"case"},
    "search": set(),
    "outputs": {"case"},
    "importing": {"case"},
    "models": {"case", "passengers", "search.problem"},
}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    allowed = tuple(MAY_IMPORT[layer] | {layer})
    for path in (ROOT / "jaxrail" / layer).rglob("*.py"):
        imported = re.findall(r"(?:from|import) jaxrail\.([\w.]+)", path.read_text("utf-8"))
        assert [name for name in imported if not name.startswith(allowed)] == [], path


def test_no_model_imports_another():
    for name in MODELS:
        for path in (ROOT / "jaxrail" / "models" / name).rglob("*.py"):
            imported = set(re.findall(r"jaxrail\.models\.(\w+)", path.read_text("utf-8")))
            assert imported & set(MODELS) <= {name}, path


def test_every_link_in_the_manual_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
        return {"", *(re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings)}

    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for link in re.findall(r"]\((?!http)([^)]+)\)", page.read_text("utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            assert target.exists() and anchor in anchors(target), f"{page.name}: {link}"


def test_the_public_names_are_all_documented():
    page = (ROOT / "docs" / "python.md").read_text("utf-8")
    assert [name for name in jaxrail.__all__ if f"`{name}" not in page] == []
