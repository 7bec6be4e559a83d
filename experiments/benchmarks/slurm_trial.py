"""Stop and requeue jobs on a real one-node Slurm, and compare each with an unbroken run.

Needs root and Debian's packages: apt-get install slurmctld slurmd slurm-client munge iproute2.
The daemons run from a temporary folder, in a network namespace that has only loopback, and are
stopped at the end.
"""

import argparse
import os
import secrets
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import jaxrail
from experiments.cases.lines import write_line
from experiments.markdown import print_table

_ROOT = Path(__file__).parents[2]
_PATIENCE_S = 240
_CONFIG = """\
ClusterName=trial
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={0}/munge.socket,cred_expire=10
StateSaveLocation={0}/state
SlurmdSpoolDir={0}/spool
SlurmctldPidFile={0}/slurmctld.pid
SlurmdPidFile={0}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
KillWait=3
NodeName=localhost NodeAddr=127.0.0.1 CPUs=1 RealMemory=2048
PartitionName=usual Nodes=localhost Default=YES PriorityTier=1 GraceTime=20
PartitionName=urgent Nodes=localhost PriorityTier=2
"""


def run(*words: object) -> str:
    return subprocess.check_output(list(map(str, words)), text=True).strip()


def wait_until(condition: Callable[[], object], what: str) -> None:
    end_s = time.monotonic() + _PATIENCE_S
    while not condition():
        if time.monotonic() > end_s:
            raise SystemExit(f"waited in vain for {what}")
        time.sleep(0.3)


@contextmanager
def process(*words: object, log: Path) -> Iterator[subprocess.Popen]:
    with log.open("w") as file:
        started = subprocess.Popen(list(map(str, words)), stdout=file, stderr=file)
    try:
        yield started
    finally:
        started.terminate()
        started.wait()


@contextmanager
def slurm(folder: Path) -> Iterator[None]:
    """A cluster of one node with one CPU, so that its jobs take turns."""
    (folder / "slurm.conf").write_text(_CONFIG.format(folder))
    (key := folder / "munge.key").write_bytes(secrets.token_bytes(128))
    key.chmod(0o600)
    for name in ("state", "spool"):
        (folder / name).mkdir()
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    munge = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
    with ExitStack() as daemons:
        munge.append(f"--socket={folder}/munge.socket")
        daemons.enter_context(process("munged", "-F", *munge, log=folder / "munged.log"))
        wait_until((folder / "munge.socket").exists, "munged")
        for name in ("slurmctld", "slurmd"):
            daemons.enter_context(process(name, "-D", log=folder / f"{name}.log"))
        wait_until(lambda: "idle" in run("sinfo", "-h", "-o", "%T"), "the node")
        print(run("sinfo", "--version"), "listens on", *run("ss", "-Hltn").split()[3::5])
        try:
            yield
        finally:
            run("scancel", "--me")
            wait_until(lambda: not run("squeue", "-h"), "the jobs to end")


def job_field(job: str, name: str) -> str:
    return run("scontrol", "show", "job", job).partition(f" {name}=")[2].split()[0]


def interrupt(job: str, out: Path, how: str) -> tuple[list[str], int]:
    """Stop a job in mid-search. Returns the history that it wrote, and its last step."""
    wait_until((out / "checkpoint.zip").exists, f"a checkpoint in {out}")
    if how == "scontrol requeue":
        run("scontrol", "requeue", job)
    elif how == "preemption":
        run("sbatch", "--partition=urgent", "--output=/dev/null", "--wrap=true")
    else:
        run("scancel", "--signal=TERM", job)
        wait_until((out / "result.json").exists, "the best so far")
        if how == "SIGTERM, then SIGUSR2":
            run("scancel", "--signal=USR2", job)  # on which submitit requeues
    wait_until(lambda: job_field(job, "JobState") in ("PENDING", "FAILED"), "the job to stop")
    stopped = jaxrail.load_run(out)
    if stopped.stopped_by != "interrupted":
        raise SystemExit("the job ended before it could be stopped; give more --steps")
    return (out / "history.csv").read_text().splitlines(), stopped.history["step"].max()


def trial(folder: Path, steps: int, chosen: list[str]) -> Iterator[list[object]]:
    keys = [f"case={write_line(folder / 'line', stations=4, trips=120)}", "solver=sa"]
    keys += [f"solver.steps={steps}", "solver.population=16", "solver.patience=null"]
    solve = [sys.executable, "-m", "jaxrail", "solve", *keys]

    def compared(name: str, job: str, out: Path, how: str) -> list[object]:
        history, step = interrupt(job, out, how)
        wait_until(lambda: job_field(job, "JobState") in ("COMPLETED", "FAILED"), "the job's end")
        if not (reference := folder / "unbroken").exists():
            run(*solve, f"out={reference}")
        ours, unbroken = jaxrail.load_run(out), jaxrail.load_run(reference)
        # Its rows have the search's times, which a fresh start would not repeat.
        went_on = (out / "history.csv").read_text().splitlines()[: len(history) - 1] == history[:-1]
        is_same = ours.timetable.equals(unbroken.timetable) and all(
            getattr(ours, key) == getattr(unbroken, key) for key in ("objective", "evaluations")
        )
        return [name, how, step, job_field(job, "Restarts"), went_on, is_same]

    if "sweep" in chosen:
        asked = {"gpus_per_node": "null", "cpus_per_task": 1, "mem_gb": 1}
        launcher = ["hydra/launcher=slurm", *(f"hydra.launcher.{k}={v}" for k, v in asked.items())]
        # Neither limit is reached, so one unbroken run serves for both.
        sweep = [*solve, "-m", "time_limit_s=9000,9001", f"out={folder}/sweep", *launcher]
        with process(*sweep, log=folder / "sweep.log") as launch:
            wait_until(lambda: run("squeue", "-h"), "the sweep's jobs")
            array = run("squeue", "-h", "-o", "%F").split()[0]
            run("scontrol", "hold", f"{array}_1")
            for number, how in enumerate(("scontrol requeue", "SIGTERM, then SIGUSR2")):
                run("scontrol", "release", job := f"{array}_{number}")
                yield compared("Sweep", job, folder / "sweep" / str(number), how)
            if launch.wait(_PATIENCE_S):
                raise SystemExit((folder / "sweep.log").read_text())
    for name, how in (("requeue", "scontrol requeue"), ("preempt", "preemption")):
        if name in chosen:
            command = shlex.join(["srun", *solve, f"out={folder / name}"])
            job = run("sbatch", "--parsable", f"--output={folder}/%j.log", f"--wrap={command}")
            yield compared("`sbatch`", job, folder / name, how)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=40_000, help="enough for some 20 s")
    trials = ["sweep", "requeue", "preempt"]
    parser.add_argument("--trials", nargs="+", choices=trials, default=trials)
    parser.add_argument("--keep", type=Path, help="a new folder for the logs and the runs")
    arguments = parser.parse_args()
    if "SLURM_TRIAL_ISOLATED" not in os.environ:
        os.environ |= {"SLURM_TRIAL_ISOLATED": "1", "PYTHONPATH": str(_ROOT)}
        os.execvp("unshare", ["unshare", "--net", "--uts", *sys.orig_argv])
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the daemons are stopped
    socket.sethostname("localhost")
    run("ip", "link", "set", "lo", "up")
    # Slurm resolves no name while 127.0.0.1 is the only address (AI_ADDRCONFIG).
    run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
    os.environ["JAX_NUM_CPU_DEVICES"] = "1"
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.keep or Path(scratch)).absolute()
        folder.mkdir(exist_ok=True)
        folder.chmod(0o755)  # munged wants its socket within everyone's reach
        header = ["Job", "Stopped by", "At step", "Restarts", "Went on", "Same result"]
        with slurm(folder):
            rows = list(trial(folder, arguments.steps, arguments.trials))
    print_table(f"{arguments.steps:,} steps of `sa` on an INVENTED line", header, rows)
    if not all(row[3] != "0" and row[4] and row[5] for row in rows):
        raise SystemExit("a job was not requeued, or did not resume to the same result")


if __name__ == "__main__":
    main()
