"""What each of the settings in `tune_process` saves, and what `sharing_cores` saves two jobs at once."""

import tempfile
from concurrent.futures import ThreadPoolExecutor

from benchmarks.cases import Rows
from benchmarks.measure import Usage, python

SETTINGS = {
    "rare garbage collection": "_collect_garbage_rarely",
    "keeping freed memory": "_keep_freed_memory",
    "deferring scipy.signal": "_defer_scipy_signal",
}


def main_job_without(*functions: str) -> Usage:
    """Run the main job with the named functions of `renewcap._utils.hardware` doing nothing."""
    code = [
        "import contextlib",
        "from renewcap._utils import hardware",
        *(f"hardware.{name} = contextlib.nullcontext" for name in functions),
        "from renewcap.cli.main import main",
        "raise SystemExit(main())",
    ]
    folder = tempfile.mkdtemp(dir=".")
    return python("-c", "\n".join(code), "train", "solver=dbdp_jump", "A=1.58", f"hydra.run.dir={folder}")


def two_main_jobs_without(*functions: str) -> Usage:
    """Run two main jobs at once, and return the usage of the slower."""
    with ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(main_job_without, *functions) for _ in range(2)]
    return max((job.result() for job in jobs), key=lambda usage: usage.seconds)


def shortcuts() -> Rows:
    usual = main_job_without()
    yield "main job", usual, ""
    for name, function in SETTINGS.items():
        usage = main_job_without(function)
        yield f"main job without {name}", usage, f"{usage.seconds - usual.seconds:+.1f} s"
    yield "two main jobs at once", two_main_jobs_without(), ""
    yield "two main jobs at once, without sharing cores", two_main_jobs_without("sharing_cores"), ""


GROUPS = {"shortcuts": shortcuts}
