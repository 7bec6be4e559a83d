"""Regenerate docs/results-papers.md: each paper's main tables beside ours, and our departures."""

import argparse
import io
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

from jinja2 import StrictUndefined, Template

from experiments.papers import booking, crowding, energy, lineplan, routing
from jaxrail.sweeps.files import write_whole

TEMPLATE = Path(__file__).with_name("page.md.jinja")
PAGE = Path(__file__).parents[2] / "docs" / "results-papers.md"
LINEPLAN_SEEDS = 3
STUDIES: dict[str, Callable[[], None]] = {
    "yizhuang": energy.tables,
    "metro25_table_3": crowding.table_3,
    "metro25_table_4": crowding.table_4,
    "routing_table_4": routing.table_4,
    "routing_table_7": routing.table_7,
    "network13": routing.network13,
    "routing_table_12": routing.table_12,
    "lineplan_table_6": lambda: lineplan.table_6(argparse.Namespace()),
    "lineplan_table_7": lambda: lineplan.table_7(argparse.Namespace(seeds=LINEPLAN_SEEDS)),
    "czt": booking.papers_tables,
}


def printed(name: str) -> str:
    print(name, flush=True)
    with redirect_stdout(io.StringIO()) as text:
        STUDIES[name]()
    return text.getvalue().strip()


def page(tables: Callable[[str], str]) -> str:
    template = Template(TEMPLATE.read_text("utf-8"), undefined=StrictUndefined)
    return template.render(tables=tables, lineplan_seeds=LINEPLAN_SEEDS) + "\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=PAGE)
    write_whole(parser.parse_args().out, page(printed))
