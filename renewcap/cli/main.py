"""The `renewcap` command. Each subcommand has a module, which is imported only when it is called."""

import importlib
import io
import os
import re
import sys
from collections.abc import Sequence

from renewcap.errors import InputError, RenewcapError

# Each has a module here with `main(arguments: list[str]) -> int`, which returns the exit code.
COMMANDS = {
    "plan": "find the best yearly orders for a power system",
    "train": "value a policy, or find one",
    "sweep": "solve for many settings, and pick the best",
    "compare": "put policies on the same paths, beside the lower bound",
    "report": "redraw the figures and report of a run or a sweep",
    "inspect": "show how a data file is read",
    "calibrate": "fit a model to data files",
    "backtest": "replay a plan or a dated policy on recorded weather",
}
HELP_FLAGS = ("-h", "--help")
INTERRUPTED = 130  # the exit code of a shell's command after Ctrl-C


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name that its encoding lacks must not end the work
            stream.reconfigure(errors="backslashreplace")
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        if command in HELP_FLAGS:
            print("usage: renewcap COMMAND [--help] ...\n")
            print(*(f"  {name:<10} {purpose}" for name, purpose in COMMANDS.items()), sep="\n")
        elif command == "--version":
            print(f"renewcap {importlib.import_module('renewcap').__version__}")
        elif command in ("-sc", "--shell-completion"):
            return _complete(rest)
        elif command in ("train", "sweep") and len(rest) == 1 and rest[0] in HELP_FLAGS:
            print(importlib.import_module("renewcap.cli.help").training_help())
        else:
            return _run(command, rest)
    except RenewcapError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0


def _run(command: str, arguments: list[str]) -> int:
    from renewcap._utils import hardware, memory

    if command not in COMMANDS:
        from renewcap._utils.schema import suggest

        raise InputError(f"unknown command {command}; {suggest(command, COMMANDS)}")
    hardware.tune_process()
    with memory.short_message(), hardware.sharing_cores():
        if command == "sweep":  # which is `train -m`
            return int(importlib.import_module("renewcap.cli.train").main(arguments, command))
        return int(importlib.import_module(f"renewcap.cli.{command}").main(arguments))


def _complete(arguments: list[str]) -> int:
    """Answer the shell's completion. Hydra's calls the bare program, and knows nothing of subcommands."""
    if any(argument.startswith("query=") for argument in arguments):
        typed = re.fullmatch(r"\s*(\S*)\s*(\S*)(\s.*)?", os.environ.get("COMP_LINE", ""), re.DOTALL)
        program, command, rest = typed.groups() if typed else ("", "", None)
        if rest is None:
            print(*(name for name in COMMANDS if name.startswith(command)), sep="\n")
        if rest is None or command not in ("train", "sweep"):
            return 0
        os.environ["COMP_LINE"] = f"{program} -m{rest}"
    return main(["train", "-sc", *arguments])
