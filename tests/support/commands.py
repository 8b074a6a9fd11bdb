"""Running the command line, in this process or in one of its own, and reading what it leaves."""

import io
import json
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path

from problems import ROOT

from renewcap.cli.main import main

SUPPORT = ROOT / "tests" / "support"
TEST_CONF = ROOT / "tests" / "fixtures" / "conf"
# solver=small_bsde, solver=small_control and policy=scripted, with a short evaluation.
SMALL = ("--config-dir", str(TEST_CONF), "evaluation.paths=2000")
QUICK = ("solver=monte_carlo", "evaluation.paths=2000")
# `python -m renewcap`, less a sweep's figures, which take longer than its small runs.
WITHOUT_FIGURES = (
    "-c",
    "from renewcap.cli import main, sweep; sweep.present_sweep = lambda *_: 0; raise SystemExit(main.main())",
)
PATIENCE = 300  # seconds; reached only when a test is about to fail


@dataclass(frozen=True)
class Outcome:
    code: int
    out: str
    err: str

    @property
    def continuation(self):
        """The arguments of the command that it says will continue the work."""
        words = shlex.split(self.err.split("To continue:\n")[1].splitlines()[0])
        start = next(i for i, word in enumerate(words) if Path(word).stem in ("train", "sweep"))
        return [Path(words[start]).stem, *words[start + 1 :]]


def call(*arguments):
    """`renewcap ARGUMENTS`, in this process."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        try:
            code = main(list(map(str, arguments)))
        except SystemExit as stop:
            code = stop.code
    return Outcome(code, out.getvalue(), err.getvalue())


def train(folder, *arguments):
    """The result of a run that must succeed."""
    outcome = call("train", *arguments, f"hydra.run.dir={folder}")
    assert outcome.code == 0, outcome.err
    return read(folder, "result.json")


def sweep(folder, *arguments):
    """The summary of a sweep that must succeed, and what it printed. Its points run in this process."""
    outcome = call("sweep", "hardware.workers=1", *arguments, f"hydra.sweep.dir={folder}")
    assert outcome.code == 0, outcome.err
    return read(folder, "summary.json"), outcome


def refusal(*arguments):
    """The one short message of a command that must be refused."""
    outcome = call(*arguments)
    assert (outcome.code, outcome.out) == (1, "")
    assert outcome.err.startswith("error: ") and outcome.err.count("\n") == 1
    assert len(outcome.err.replace(str(Path.cwd()), "")) < 300
    return outcome.err


class Process(subprocess.Popen):
    """Python, in a process group of its own as under a shell. No member outlives the `with` block."""

    def __init__(self, *arguments, **options):
        self._log = tempfile.TemporaryDirectory()
        environment = os.environ | {"PYTHONPATH": f"{ROOT}{os.pathsep}{SUPPORT}"}
        with Path(self._log.name, "out").open("w") as out, Path(self._log.name, "err").open("w") as err:
            options = {"stdout": out, "stderr": err, "env": environment} | options
            # A test run started in the background would otherwise hand down an ignored Ctrl-C.
            with handling_ctrl_c():
                super().__init__([sys.executable, *map(str, arguments)], start_new_session=True, **options)

    def __exit__(self, *_):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.pid, signal.SIGKILL)
        self.wait()
        self._log.cleanup()

    def printed(self, stream):
        return Path(self._log.name, stream).read_text()

    def until(self, condition):
        """Wait for something that must happen while the process lives."""
        wait_until(lambda: condition() or self.poll() is not None)
        assert condition(), self.printed("err")

    def outcome(self):
        return Outcome(self.wait(PATIENCE), self.printed("out"), self.printed("err"))


def python(*arguments, **options):
    with Process(*arguments, **options) as process:
        return process.outcome()


@contextmanager
def handling_ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def read(*path):
    return json.loads(Path(*path).read_text(encoding="utf-8"))


def contents(folder):
    """Every file below `folder`, with its bytes and the time it was written."""
    files = filter(Path.is_file, Path(folder).rglob("*"))
    return {file: (file.read_bytes(), file.stat().st_mtime_ns) for file in files if file.name != ".lock"}


def answer(result):
    """What must not depend on how a run got to its end."""
    return {key: result[key] for key in ("status", "A", "value", "error", "cost", "details")}
