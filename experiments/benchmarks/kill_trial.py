"""Runs that are killed at random moments and resumed, against unbroken runs of the same steps.

python -m experiments.benchmarks.kill_trial [--kills 4] [--seed 0] [--only energy routing]
"""

import argparse
import json
import random
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import jaxrail
from experiments.markdown import print_table
from jaxrail.outputs.checkpoint import can_resume

PEAK = {"start": "07:00", "end": "09:00"}
JOBS = {
    "energy": {"solver": {"name": "sa", "steps": 1000, "patience": None}},
    "energy-front": {"solver": {"name": "nsga2", "steps": 500, "population": 32}, "set": PEAK},
    "crowding": {"model": "crowding", "solver": {"steps": 150}, "case": "yizhuang", "set": PEAK},
    "routing": {"model": "routing", "solver": "exact"},
    "lineplan": {"model": "lineplan", "solver": {"steps": 400}},
    "booking": {"model": "booking", "solver": {"steps": 26, "population": 16}},
    "booking-paper": {"model": "booking", "solver": {"name": "paper", "steps": 2}},
}
# Checkpoints as often as they can be, so that kills also land in the middle of writing one.
CHILD = """
import json, sys
import jaxrail
from jaxrail.run import checkpointing
from jaxrail.outputs import screen
checkpointing.INTERVAL_S, checkpointing.MOST_TIME_SHARE = 0, 1e9
screen._LINE_EVERY_S = 0
try:
    jaxrail.solve(**json.loads(sys.argv[1]), progress=True)
except KeyboardInterrupt:
    sys.exit(130)
"""


def launched(arguments: dict) -> subprocess.Popen:
    command = [sys.executable, "-c", CHILD, json.dumps(arguments, default=str)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


def await_step(child: subprocess.Popen, step: int) -> None:
    for line in child.stderr:
        if line.startswith("jaxrail: step") and int(line.split()[2].replace(",", "")) >= step:
            return


def ended(child: subprocess.Popen, *allowed: int) -> None:
    errors = child.communicate()[1]
    if child.returncode not in (0, *allowed):
        raise RuntimeError(errors)


def contents(folder: Path) -> dict[str, object]:
    paths = [folder / "timetable.csv", *folder.glob("front.csv"), *folder.glob("front/*")]
    summary = json.loads((folder / "result.json").read_text("utf-8"))
    figures = {key: summary[key] for key in ("objective", "evaluations", "stopped_by", "notes")}
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths} | figures


def trial(name: str, kills: int, draws: random.Random, scratch: Path) -> list[object]:
    whole, broken = scratch / f"{name}-whole", scratch / f"{name}-broken"
    job = JOBS[name] | {"time_limit_s": 1e6}
    ended(launched(job | {"out": whole}))
    last_step, sent = int(jaxrail.load_run(whole).history.step.iloc[-1]), []

    def continued() -> subprocess.Popen:
        return launched({"resume": broken} if can_resume(broken) else job | {"out": broken})

    for step in sorted(draws.randint(0, last_step) for _ in range(kills)):
        child = continued()
        if is_early := draws.random() < 0.15:
            delay_s = draws.uniform(0, 6)  # as it starts up
        else:
            await_step(child, step)
            delay_s = draws.uniform(0, 0.1)
        with suppress(subprocess.TimeoutExpired):
            child.wait(delay_s)
        if child.poll() is None:
            sent.append(
                signal.SIGTERM if not is_early and draws.random() < 0.25 else signal.SIGKILL
            )
            child.send_signal(sent[-1])
        ended(child, 130, -signal.SIGKILL, -signal.SIGTERM)
    ended(continued())
    verdict = "the same" if contents(broken) == contents(whole) else "DIFFERENT"
    return [name, sent.count(signal.SIGKILL), sent.count(signal.SIGTERM), verdict]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=4)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="*", choices=JOBS, default=JOBS)
    arguments = parser.parse_args()
    draws = random.Random(arguments.seed)
    with TemporaryDirectory() as scratch:
        print_table(
            "Timetable, front, objective and evaluations, against an unbroken run",
            ["Job", "kill -9", "SIGTERM", "Result"],
            (trial(name, arguments.kills, draws, Path(scratch)) for name in arguments.only),
        )


if __name__ == "__main__":
    main()
