"""`renewcap train`: one run, or with -m a sweep."""

from renewcap.cli import flags, sweep, terminal
from renewcap.cli.summaries import print_former_defaults, print_run, print_tables
from renewcap.errors import InputError
from renewcap.launch import jobs
from renewcap.launch.command import Command
from renewcap.reporting.tensorboard import event_log
from renewcap.runs.execution import execute
from renewcap.runs.folder import RunFolder
from renewcap.runs.identity import stored_config
from renewcap.runs.kinds import job_of
from renewcap.runs.presentation import present_run
from renewcap.runs.results import metric
from renewcap.runs.run import open_run


def main(arguments: list[str], name: str = "train") -> int:
    """Run the command `name`: train, or sweep, which is `train -m`."""
    return start(Command(name, arguments))


def start(command: Command) -> int:
    """Answer a flag that only prints, or else do the run or the sweep. Return the exit code."""
    if flags.answer(command):
        return 0
    if command.name == "sweep" or command.multirun:
        command.look_at_folder("sweep")
        return sweep.run(command)
    return _run_once(command)


def _run_once(command: Command) -> int:
    for override in command.overrides:
        if override.swept:
            raise InputError(
                f"{override} gives several values; sweep over them with -m, or write one per site as [1,2]"
            )
    command.look_at_folder("run")
    request = command.request(command.overrides)
    if "submitit" in request.config.hydra.launcher._target_:
        raise InputError("only a sweep submits jobs to Slurm; add -m and A=VALUE for a sweep of one point")
    task, config = request.task, stored_config(request.task)
    with jobs.gpu_environment(request.config):
        placement = request.hardware.alone(task)
    path = command.folder(request.config, "run")
    folder, origin = RunFolder(path.absolute()), command.origin(command.overrides, "train")

    def job() -> float:
        with terminal.progress_bar() as show:
            execute(task, folder, placement, origin, show)
        return metric(folder.read_result())

    if request.config.hydra.sweeper.get("params"):
        terminal.warn(["a single run has no use for hydra.sweeper.params; add -m to sweep over them."])
    terminal.warn_of_unknown_code([(folder, config)])
    with terminal.resumable(command.continuation("run", path)), folder.claim(config), event_log(folder.path):
        print_former_defaults(command)
        if folder.finished:
            terminal.err.print("This run has already finished.")
        terminal.warn(task.warnings)
        jobs.run_alone(request.config, path, job)
        finished = open_run(task, folder.read_result(), folder.path)
        print_run(finished, path)
        page = present_run(finished)
    print_tables(job_of(task).printed_tables(finished, page))
    return 0
