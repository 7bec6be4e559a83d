"""Quick stand-ins for a solve, so that sweeps can be tested in many ways without JAX."""

import json
import os
import signal
import time

import yaml
from hydra.experimental.callback import Callback

from jaxrail import api, load_run
from jaxrail.configuration import model_settings, solver_settings
from tests.support.folders import STORED

STORED_RUN = STORED / "run"
RAISES, DIES, WAITS, WAITS_ONCE, INFEASIBLE, TERMINATED_ONCE = range(101, 107)
IN_WORKERS = "+hydra.callbacks.stand_in._target_=tests.support.sweep_jobs.StandIn"


def write_run(folder, objective, config=(), **keys):
    """A run folder with the stored run's tables and these figures."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in ("timetable.csv", "history.csv"):
        (folder / name).write_bytes((STORED_RUN / name).read_bytes())
    config = {"format": 1, "case": "yizhuang", "set": {}, "seed": 0} | dict(config)
    config["model"] = model_settings(config.get("model", "energy")).values
    config["solver"] = solver_settings(config.get("solver", "ga"), config["model"]["name"]).values
    (folder / "config.yaml").write_text(yaml.safe_dump(config), "utf-8")
    stored = json.loads((STORED_RUN / "result.json").read_text("utf-8"))
    (folder / "result.json").write_text(json.dumps(stored | {"objective": objective} | keys))


def solve(*, out, seed, **arguments):
    """Its objective is the seed plus the crossover rate. Some seeds stand for a mishap."""
    place = {
        "gpu": os.environ.get("CUDA_VISIBLE_DEVICES"),
        "cores": sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else [],
    }
    with (out / "calls").open("a") as calls:
        calls.write(json.dumps(place) + "\n")
    if (together := os.environ.get("JOBS_TOGETHER")) is not None:
        wait_for(lambda: len(list(out.parent.glob("*/calls"))) >= int(together))
    if seed == RAISES:
        raise ZeroDivisionError("a fault of ours")
    if seed == TERMINATED_ONCE and len(calls_of(out)) == 1:
        signal.raise_signal(signal.SIGTERM)
    if seed == DIES:
        os._exit(9)
    if seed == WAITS:
        try:
            wait_for(lambda: False)
        except KeyboardInterrupt:
            (out / "saved").touch()
            raise
    if seed == WAITS_ONCE and len(calls_of(out)) == 1:
        wait_for(lambda: False)
    config = {key: arguments[key] for key in ("model", "solver", "set", "start")} | {"seed": seed}
    config["case"] = arguments["case"] or "yizhuang"
    objective = seed + arguments["solver"].get("crossover_rate", 0)
    broken = {"fleet": 1} if seed == INFEASIBLE else {}
    write_run(out, objective, config, feasible=not broken, violations=broken)
    return load_run(out)


def calls_of(folder):
    return [json.loads(line) for line in (folder / "calls").read_text().splitlines()]


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    raise TimeoutError


class StandIn(Callback):
    def on_job_start(self, config, **_):
        api.solve = solve
