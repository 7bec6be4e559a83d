"""Tables printed as the manual shows them, and the command that chooses among them."""

import argparse
from collections.abc import Callable, Iterable, Sequence


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def span(values: Sequence[float], form: str) -> str:
    return f"{min(values):{form}} to {max(values):{form}}"


def run_studies(description: str, studies: Sequence[Callable], **defaults: object) -> None:
    """Each study takes the parsed arguments: `--only`, and one for each of `defaults`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="*", choices=[study.__name__ for study in studies])
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    arguments = parser.parse_args()
    print(description)
    for study in studies:
        if not arguments.only or study.__name__ in arguments.only:
            study(arguments)
