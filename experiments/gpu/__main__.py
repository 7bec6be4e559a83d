"""Compile one search step for an A100, and count its launches, host waits and memory.

    python -m experiments.gpu --model crowding --solver ga --population 1024 --out runs/gpu/a

No GPU is needed or used. Data-dependent loops count at the most turns that they took in any of the
first steps of the same search on the CPU, and a choice between branches at the dearest one.
"""

import argparse
import json
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import jax

from experiments.gpu import a100
from experiments.gpu.days import with_made_up_days
from experiments.gpu.loops import Turns
from experiments.gpu.step import as_on_a_gpu, solver_turns, step_of
from experiments.gpu.summary import COUNTED_STEPS, compiled_summary, estimated_summary
from jaxrail.cli.hydra_entry import run_with_hydra
from jaxrail.cli.main import KEYS
from jaxrail.errors import BAD_INPUT, InputError
from jaxrail.outputs.screen import complain
from jaxrail.run.job import Job
from jaxrail.runtime import devices

_LOOPS_SHOWN = 15


def main(typed: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        "python -m experiments.gpu", None, __doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--model", required=True)
    parser.add_argument("--case", help="a folder or a bundled name")
    parser.add_argument("--solver", default="auto")
    parser.add_argument("--population", type=int, required=True)
    parser.add_argument("--out", type=Path, help="the folder for step.hlo.txt and summary.json")
    parser.add_argument("--estimate", action="store_true", help="from the jaxpr, compiling nothing")
    parser.add_argument(
        "--steps", type=int, help=f"to run on the CPU: {COUNTED_STEPS}, or 0 for an estimate"
    )
    parser.add_argument(
        "--cpu-form",
        action="store_true",
        help="run the steps in the quicker CPU form, which counts only the solver's own loops",
    )
    parser.add_argument("--days", type=int, help="fit so many scenarios, made up from the demand")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="as for jaxrail solve")
    options = parser.parse_intermixed_args(typed)
    if options.population < 1 or (options.steps or 0) < 0:
        parser.error("--population must be at least 1, and --steps at least 0")
    if options.days is not None and options.days < 2:
        parser.error("--days must be at least 2")
    if not (options.out or options.estimate):
        parser.error("--out is required, unless with --estimate")

    keys = {"model": options.model, "solver": options.solver, "case": options.case}
    overrides = [f"{key}={value}" for key, value in keys.items() if value] + options.overrides
    try:
        if not options.estimate:
            a100.require_compiler()
        return run_with_hydra("solve", KEYS["solve"], overrides, partial(_measure, options=options))
    except InputError as error:
        complain(str(error))
        return BAD_INPUT


def _measure(arguments: dict[str, Any], options: argparse.Namespace) -> int:
    arguments = {key: value for key, value in arguments.items() if key not in ("out", "resume")}
    if "population" in arguments["solver"]:
        arguments["solver"]["population"] = options.population
    job = Job.read(**arguments)
    summary = {"model": options.model, "case": job.inputs.case.folder.name}
    summary |= {"solver": options.solver, "population": options.population}
    summary |= {"overrides": options.overrides, "days": options.days}
    if options.days:
        with TemporaryDirectory() as folder:
            case = with_made_up_days(job.inputs.case.folder, Path(folder), options.days)
            return _report(arguments | {"case": case}, summary, options)
    return _report(arguments, summary, options)


def _report(arguments: dict[str, Any], summary: dict[str, Any], options: argparse.Namespace) -> int:
    devices.start("cpu")
    steps = COUNTED_STEPS * (not options.estimate) if options.steps is None else options.steps
    by_source: Turns = {}
    if options.cpu_form:
        job = Job.read(**arguments | {"model": arguments["model"] | {"loading": "cpu"}})
        by_source, steps = solver_turns(job, options.population, steps), 0
    with as_on_a_gpu(), step_of(Job.read(**arguments), options.population) as step:
        step = step.knowing(by_source)
        if options.estimate:
            figures, files = estimated_summary(step, steps), {}
        else:
            figures, text = compiled_summary(step, steps)
            files = {"step.hlo.txt": text}
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
        files["summary.json"] = json.dumps(summary | figures, indent=1) + "\n"
        for name, content in files.items():
            (unfinished := options.out / f".{name}").write_text(content, "utf-8")
            unfinished.replace(options.out / name)
    _show(figures)
    return 0


def _show(figures: dict[str, Any]) -> None:
    line = f"{figures['launches']:,} launches and {figures['host_waits']:,} host waits a step"
    if figures["compiled_for"]:
        line += f"; {figures['memory_bytes'] / 1e9:.3g} GB held"
        print(f"Compiled for an A100: {line}, {figures['bytes_moved'] / 1e9:.3g} GB moved.")
    else:
        print(f"Estimated from the jaxpr: {line}.")
    if uncounted := figures["uncounted_loops"]:
        print(f"Not run, and with no limit, so counted at one turn: {', '.join(uncounted)}.")
    print("loop        turns  launches   waits  (each time that it is entered)")
    for loop in figures["loops"][:_LOOPS_SHOWN]:
        counts = f"{loop['turns']:8.6g} {loop['launches']:9,} {loop['host_waits']:7,}"
        print(f"{loop['name'][:8]:8} {counts}  {loop['source'] or loop['name']}")


if __name__ == "__main__":
    jax.config.update("jax_platforms", "cpu")
    sys.exit(main())
