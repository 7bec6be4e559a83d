"""Regenerate docs/results-papers.md: each paper's main tables beside ours, and our departures."""

import argparse
import io
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

from jinja2 import StrictUndefined, Template

from experiments import (
    booking_tables,
    lineplan_tables,
    metro25_tables,
    routing_tables,
    yizhuang_tables,
)
from jaxrail.sweeps.files import write_whole

TEMPLATE = Path(__file__).with_name("papers.md.jinja")
PAGE = Path(__file__).parents[1] / "docs" / "results-papers.md"
LINEPLAN_SEEDS = 3
STUDIES: dict[str, Callable[[], None]] = {
    "yizhuang": yizhuang_tables.tables,
    "metro25_table_3": metro25_tables.table_3,
    "metro25_table_4": metro25_tables.table_4,
    "routing_table_4": routing_tables.table_4,
    "routing_table_7": routing_tables.table_7,
    "network13": routing_tables.network13,
    "routing_table_12": routing_tables.table_12,
    "lineplan_table_6": lambda: lineplan_tables.table_6(argparse.Namespace()),
    "lineplan_table_7": lambda: lineplan_tables.table_7(argparse.Namespace(seeds=LINEPLAN_SEEDS)),
    "czt": booking_tables.papers_tables,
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
