"""`renewcap plan`: the best yearly orders for a power system. It is `renewcap train system=FILE`."""

from pathlib import Path

from renewcap.errors import InputError

HELP = """\
usage: renewcap plan FILE [-m] [KEY=VALUE ...]
       renewcap plan --example [shocks]

Find the best yearly orders for the power system in FILE, and write a report.

  renewcap plan --example > system.yaml                     a commented file that runs as it is
  renewcap plan system.yaml hydra.run.dir=outputs/base      in a named folder, where it can be resumed
  renewcap plan system.yaml system.carbon_price=200         change any key of the file
  renewcap plan system.yaml -m system.carbon_price=0,100    sweep over any key
  renewcap plan shocked.yaml policy=fixed_plan              with shocks, the default is policy=feedback
  renewcap plan outputs/base                                continue that run, on the hours that it keeps

The solver is benders without shocks, and deep_control with them. The other keys and flags are those of
`renewcap train`; --cfg job prints the config and stops."""


def main(arguments: list[str]) -> int:
    if not arguments or {"-h", "--help"} & set(arguments):
        print(HELP)
        return 0
    if any(word.partition("=")[0] == "--example" for word in arguments):
        print(_example(arguments), end="")
        return 0
    from renewcap.cli import train
    from renewcap.launch.command import Command

    if len(arguments) == 1 and Path(arguments[0]).is_dir():
        arguments = _continuation(Path(arguments[0]))
    command = Command("plan", arguments, file_key="system")
    if not any(override.key == "system" for override in command.overrides):
        raise InputError("give a system file first, as in `renewcap plan FILE`; `plan --example` prints one")
    return train.start(command)


def _example(arguments: list[str]) -> str:
    """Return the text of the example that `--example [NAME]` asks for."""
    flag, *names = [part for word in arguments for part in word.split("=", 1)]
    if flag != "--example" or len(names) > 1:
        raise InputError("--example only prints a file; save it with `> system.yaml`, and then plan that")
    if names not in ([], ["shocks"]):
        raise InputError(f"--example {names[0]} is not known; write --example, or --example shocks")
    from renewcap.system.file import example_text

    return example_text(with_shocks=bool(names))


def _continuation(folder: Path) -> list[str]:
    """Return the arguments that continue the run in `folder`, with the settings that it stores."""
    from renewcap._utils.schema import Schema
    from renewcap.launch.overrides import literal
    from renewcap.runs.folder import RunFolder
    from renewcap.runs.system_task import SOLVERS, read_system
    from renewcap.solvers.task import Evaluation
    from renewcap.training.settings import TrainerSettings

    read_system(folder)  # which refuses a folder with no run of a system
    config = RunFolder(folder).read_config()
    arguments = [str(folder), f"policy={config['policy']['name']}", f"seed={config['seed']}"]
    if isinstance(config["logger"], str):
        arguments.append(f"logger={config['logger']}")
    groups: dict[str, type[Schema]] = {
        "solver": SOLVERS[config["solver"]["name"]],
        "evaluation": Evaluation,
        "trainer": TrainerSettings,
    }
    for group, settings in groups.items():
        changed = settings.parse(config[group], group).model_dump(exclude_defaults=True)
        # A dict names the user's own code, which is imported only if they name it again.
        arguments += [
            f"{group}.{key}={value}" for key, value in changed.items() if not isinstance(value, dict)
        ]
    return [*arguments, f"hydra.run.dir={literal(folder)}"]
