"""The `renewcap` command: one module per subcommand, imported only when it is called."""

import importlib
import io
import os
import re
import sys
from collections.abc import Sequence

from renewcap._utils import memory, startup, threads
from renewcap._utils.schema import suggest
from renewcap.errors import RenewcapError

# Each has a module here with `main(arguments: list[str]) -> int`; that of train also starts a sweep.
COMMANDS = {
    "train": "value a policy, or find one",
    "sweep": "solve for many settings, and pick the best",
    "compare": "put policies on the same paths, beside the lower bound",
    "report": "redraw the figures and report of a run or a sweep",
    "inspect": "show how a data file is read",
    "calibrate": "fit a model to data files",
    "backtest": "replay a dated policy on history",
}

USAGE = "\n".join(
    [
        "usage: renewcap COMMAND [--help] ...\n",
        *(f"  {name:<10} {purpose}" for name, purpose in COMMANDS.items()),
    ]
)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name that its encoding lacks must not end the work
            stream.reconfigure(errors="backslashreplace")
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help"):
        print(USAGE)
        return 0
    startup.tune_process()
    try:
        if command in ("-sc", "--shell-completion"):
            return _complete(rest)
        if command not in COMMANDS:
            raise RenewcapError(f"unknown command {command}; {suggest(command, COMMANDS)}")
        with memory.short_message(), threads.sharing_cores():
            if command == "sweep":
                return int(importlib.import_module("renewcap.cli.train").main(rest, command))
            return int(importlib.import_module(f"renewcap.cli.{command}").main(rest))
    except RenewcapError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def _complete(arguments: list[str]) -> int:
    """Hydra's shell completion calls the bare program, and knows nothing of subcommands."""
    if any(argument.startswith("query=") for argument in arguments):
        typed = re.fullmatch(r"\s*(\S*)\s*(\S*)(\s.*)?", os.environ.get("COMP_LINE", ""), re.DOTALL)
        program, command, rest = typed.groups() if typed else ("", "", None)
        if rest is None:
            print(*(name for name in COMMANDS if name.startswith(command)), sep="\n")
        if rest is None or command not in ("train", "sweep"):
            return 0
        os.environ["COMP_LINE"] = f"{program} -m{rest}"
    return main(["train", "-sc", *arguments])
