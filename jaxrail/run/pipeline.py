"""A job that has been read, from its model to its run folder."""

import signal
from dataclasses import astuple, replace

from jaxrail.case.timetable import Timetable
from jaxrail.errors import Interrupted
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.outputs.checkpoint import remove_checkpoints
from jaxrail.outputs.result import Result
from jaxrail.outputs.run_folder import model_of_run, prepare_run_folder
from jaxrail.outputs.screen import Display, progress_display
from jaxrail.run.checkpointing import Checkpoints
from jaxrail.run.job import Job, JobInput, Location
from jaxrail.run.results import baseline_of, write_result, write_solve_result
from jaxrail.run.resuming import Resumption
from jaxrail.run.runner import Runner
from jaxrail.runtime import devices
from jaxrail.runtime.arrays import Arrays, packed
from jaxrail.runtime.processes import current_processes
from jaxrail.runtime.signals import Signals
from jaxrail.search.loop import INTERRUPTED, Monitor


def solve(job: Job, out: Location | None, progress: bool, resumed: Resumption | None) -> Result:
    """Build the model, run its stages, score the best in full, and write the run folder."""
    device, cluster = job.hardware
    devices.start(device, astuple(cluster) if cluster else None)
    processes, signals, inputs = current_processes(), Signals(announced=progress), job.inputs
    with processes.together(), devices.on_host():
        model, solver = inputs.model(), SolverChoice(job.solver, job.run.time_limit_s)
        runner = Runner(model, solver, model.stages(solver), job.run.seed, inputs.timetable)
        config, own_out = job.config(runner.population), out if processes.is_leader else None
        folder = prepare_run_folder(own_out, inputs.case, inputs.path, runner.finds_front)
        checkpoints = Checkpoints(folder, inputs, config, resumed and resumed.checkpoint)
        with signals, checkpoints.begun():
            with progress_display(runner.time_limit_s, progress and processes.is_leader) as display:
                monitor = _monitor(display, signals, None if out is None else checkpoints)
                if resumed is None:
                    found = runner.run(monitor)
                else:
                    found = runner.resume(monitor, resumed.checkpoint.state, resumed.best)
            baseline = runner.in_service or baseline_of(model, found.best)
            result = write_solve_result(model, found, baseline, config, folder, inputs.delays)
            if found.stopped_by != INTERRUPTED:
                checkpoints.end()
    if signals.caught or found.stopped_by == INTERRUPTED:
        signals.pass_on()
        raise Interrupted(result, signals.caught or signal.SIGTERM)
    return result


def evaluate(inputs: JobInput, timetable: Timetable, out: Location | None) -> Result:
    """Build the model, score one timetable in full, and write the run folder."""
    devices.start()
    with devices.on_host():
        model, path = inputs._replace(timetable=timetable).model(), inputs.path
        folder, notes = prepare_run_folder(out, inputs.case, path), []
        if path and (made_by := model_of_run(path)) not in (None, inputs.options.values["name"]):
            notes.append(f"That run used another model; for its own figures, add model={made_by}.")
        scored, config = model.assess(timetable), inputs.config | {"timetable": path}
        result = write_result(
            model, scored, baseline_of(model, scored), config, folder, notes, inputs.delays
        )
    if folder is not None:
        remove_checkpoints(folder)  # those of a run that it has replaced
    return result


def _monitor(display: Display, signals: Signals, checkpoints: Checkpoints | None) -> Monitor:
    """Connect the stages to the screen, the signals, the checkpoints and the other processes."""
    monitor = Monitor(
        *display,
        is_interrupted=lambda: signals.caught is not None,
        interruptible=signals.let_through,
        processes=current_processes(),
    )
    if checkpoints is None:
        return monitor

    def save(state: Arrays, best: Timetable) -> None:
        checkpoints.save(packed(state), best)

    return replace(monitor, is_save_due=checkpoints.is_due, save=save)
