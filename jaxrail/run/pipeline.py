"""A job that has been read, from its model to its run folder."""

import signal
from dataclasses import astuple

from jaxrail.case.timetable import Timetable
from jaxrail.errors import Interrupted
from jaxrail.models.solver_choice import SolverChoice
from jaxrail.outputs.checkpoint import remove_checkpoints
from jaxrail.outputs.result import Result
from jaxrail.outputs.run_folder import model_of_run, prepare_run_folder
from jaxrail.outputs.screen import progress_display
from jaxrail.run.checkpointing import Checkpoints
from jaxrail.run.job import Job, JobInput, Location
from jaxrail.run.results import baseline_of, write_result, write_solve_result
from jaxrail.run.resuming import Resumption
from jaxrail.run.runner import Runner
from jaxrail.runtime import devices
from jaxrail.runtime.arrays import packed
from jaxrail.runtime.processes import current_processes
from jaxrail.runtime.signals import Signals
from jaxrail.search.loop import INTERRUPTED, Monitor


def solve(job: Job, out: Location | None, progress: bool, resumed: Resumption | None) -> Result:
    """Build the model, run its stages, score the best in full, and write the run folder."""
    devices.start(
        job.hardware.device, astuple(job.hardware.cluster) if job.hardware.cluster else None
    )
    processes, signals, inputs = current_processes(), Signals(announced=progress), job.inputs
    with processes.together(), devices.on_host():
        model, solver = inputs.model(), SolverChoice(job.solver, job.run.time_limit_s)
        stages = model.stages(solver)
        effort = solver.effort if stages[-1].is_iterative else None
        config = job.config(effort.population if effort else None)
        own_out = out if processes.is_leader else None
        folder = prepare_run_folder(own_out, inputs.case, inputs.path, stages[-1].finds_front)
        checkpoints = Checkpoints(folder, inputs, config, resumed and resumed.checkpoint)

        with signals, checkpoints.begun():
            limit_s = effort.time_limit_s if effort else solver.time_limit_s
            in_service = model.assess(model.case.timetable) if model.case.timetable else None
            rivals = {"start": model.assess(inputs.timetable)} if inputs.timetable else {}
            if in_service and solver.name == "auto":
                rivals["timetable in service"] = in_service
            starts = [inputs.timetable] if inputs.timetable else []
            runner = Runner(model, stages, job.run.seed, limit_s, starts, rivals)

            with progress_display(limit_s, shown=progress and processes.is_leader) as display:
                monitor = Monitor(
                    *display,
                    is_interrupted=lambda: signals.caught is not None,
                    interruptible=signals.let_through,
                    is_save_due=checkpoints.is_due,
                    save=None
                    if out is None
                    else lambda state, best: checkpoints.save(packed(state), best),
                    processes=processes,
                )
                if resumed is None:
                    found = runner.run(monitor)
                else:
                    found = runner.resume(monitor, resumed.checkpoint.state, resumed.best)

            baseline = in_service or baseline_of(model, found.best)
            result = write_solve_result(model, found, baseline, config, folder)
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
        result = write_result(model, scored, baseline_of(model, scored), config, folder, notes)
    if folder is not None:
        remove_checkpoints(folder)  # those of a run that it has replaced
    return result
