"""The `renewcap` command: one module per subcommand, imported only when it is called."""

import atexit
import gc
import importlib
import sys
from collections.abc import Sequence

from renewcap.errors import RenewcapError
from renewcap.schema import suggest

# Each has a module here with `main(arguments: list[str]) -> int`.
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
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help"):
        print(USAGE)
        return 0
    atexit.register(gc.freeze)  # or Python spends seconds at exit searching torch's modules for garbage
    try:
        if command not in COMMANDS:
            raise RenewcapError(f"unknown command {command}; {suggest(command, COMMANDS)}")
        return int(importlib.import_module(f"renewcap.cli.{command}").main(rest))
    except RenewcapError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
