"""The shape of the package."""

import ast
import re
from graphlib import TopologicalSorter
from inspect import isfunction, signature
from pathlib import Path

import pytest

import jaxrail
from jaxrail.models import MODELS

ROOT = Path(__file__).parents[1]
EVERYWHERE = {"errors", "limits", "version"}
BELOW_RUN = {
    "tables",
    "case",
    "configuration",
    "passengers",
    "delays",
    "search",
    "models",
    "runtime",
    "outputs",
}
MAY_IMPORT = {
    "tables": set(),
    "runtime": set(),
    "case": {"tables"},
    "importing": {"tables", "case"},
    "outputs": {"tables", "case"},
    "passengers": {"case", "runtime"},
    "delays": {"case", "passengers"},
    "search": {"runtime"},
    "models": BELOW_RUN - {"outputs", "delays"},
    "run": BELOW_RUN,
    "sweeps": BELOW_RUN | {"run", "api"},
}


def modules_in(folder):
    paths = (ROOT / folder).rglob("*.py")
    return {".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in paths}


def imported_by(path):
    """Every module that it may import, also inside a function or only for type checking."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    for path in modules_in(f"jaxrail/{layer}").values():
        used = {name.split(".")[1] for name in imported_by(path) if name.startswith("jaxrail.")}
        assert used <= {layer, *MAY_IMPORT[layer], *EVERYWHERE}, path


def test_no_import_comes_back_round():
    graph = {name: set(imported_by(path)) for name, path in modules_in("jaxrail").items()}
    assert "jaxrail.search.loop" in graph["jaxrail.run.pipeline"]
    TopologicalSorter(graph).prepare()  # raises an error that names the cycle


def test_nothing_imports_from_a_test_module():
    for path in (modules_in("tests") | modules_in("experiments")).values():
        assert [name for name in imported_by(path) if re.match(r"tests\b.*\.test_", name)] == [], (
            path
        )


def test_one_module_tells_a_cpu_from_a_gpu():
    asking = [
        n
        for n, path in modules_in("jaxrail").items()
        if "default_backend" in path.read_text("utf-8")
    ]
    assert asking == ["jaxrail.runtime.devices"]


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


@pytest.mark.parametrize("name", [n for n in jaxrail.__all__ if isfunction(getattr(jaxrail, n))])
def test_a_public_function_lists_its_arguments(name):
    function = getattr(jaxrail, name)
    assert [
        one for one in signature(function).parameters if f" {one}: " not in function.__doc__
    ] == []
