"""Speed beside the last release, which is taken from git's history, and on a model of 100 sites.

Both versions run in turn on the same machine, so that their ratio says little of the machine. The case
`now` or `release` runs one of them alone.
"""

import compileall
import io
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks import measure
from benchmarks.cases import CURVE, Rows, against, against_curve, train
from benchmarks.measure import ROOT, Usage, python

RELEASE = "d8051df"
MAIN_JOB = ("solver=dbdp_jump", "A=1.58")


def release() -> Path:
    """Unpack the release into the current folder, once, and return its root."""
    folder = Path("release").absolute()
    if not folder.exists():
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", "--format=zip", RELEASE])
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        compileall.compile_dir(folder / "renewcap", quiet=1)  # as it would be once installed
    return folder


def versions(names: Sequence[str]) -> Iterator[tuple[str, Path]]:
    """Yield the name and the root folder of each version that was asked for."""
    for name in names or ("release", "now"):
        if name not in ("release", "now"):
            sys.exit(f"{name} is not a case; give release or now")
        yield name, release() if name == "release" else ROOT


def in_turn(case: str, run: Callable[[Path], tuple[Usage, str]], names: Sequence[str]) -> Rows:
    """Measure `run` on each version, and give the ratio of their times."""
    seconds = {}
    for name, root in versions(names):
        usage, found = run(root)
        seconds[name] = usage.seconds
        ratio = f"{seconds['release'] / seconds['now']:.2f} x as fast; " if len(seconds) == 2 else ""
        yield f"{case}, {name}", usage, ratio + found


def beside_main(*names: str) -> Rows:
    """The main job against the import of its libraries, and two of them at once against one."""
    imports = [python("-c", "import pytorch_lightning, hydra") for _ in range(2)]  # the first fills the cache
    unit = min(imports, key=lambda usage: usage.seconds)
    yield "importing Lightning and Hydra", unit, ""
    for name, root in versions(names):
        one, result = train(*MAIN_JOB, root=root)
        found = against(result["value"], CURVE["1.58"])
        yield f"main job, {name}", one, f"{one.seconds / unit.seconds:.2f} x the import; {found}"
        began = time.perf_counter()
        with ThreadPoolExecutor() as pool:
            jobs = [pool.submit(train, *MAIN_JOB, root=root) for _ in range(2)]
        both = Usage(time.perf_counter() - began, max(job.result()[0].megabytes for job in jobs))
        yield f"two main jobs together, {name}", both, f"{both.seconds / one.seconds:.2f} x one"


def beside_sweep(*names: str) -> Rows:
    """The paper's sweep over the threshold."""

    def run(root: Path) -> tuple[Usage, str]:
        usage, summary = measure.sweep(Path(tempfile.mkdtemp(dir=".")), "A=range(0,3,0.15)", root=root)
        return usage, against_curve(summary)

    yield from in_turn("sweep of 21 points", run, names)


def beside_germany(*names: str) -> Rows:
    """Both versions solve the release's daily model of Germany."""
    Path("conf", "model").mkdir(parents=True)
    shutil.copy(release() / "conf" / "model" / "germany_daily.yaml", Path("conf", "model", "released.yaml"))

    def run(root: Path) -> tuple[Usage, str]:
        usage, result = train("model=released", "solver=dbdp_jump", root=root)
        return usage, f"Y(0) is {result['value'] / result['cost']['mean'] - 1:+.2%} from Monte Carlo"

    yield from in_turn("germany, BSDE", run, names)


def hundred_sites(*solvers: str) -> Rows:
    """Both neural solvers on a generated model of 100 sites."""
    from benchmarks.inputs import write_model

    model, *rule = write_model("sites_100", 100)
    for solver in solvers or ("dbdp_jump", "deep_control"):
        usage, result = train(model, f"solver={solver}", *(rule if solver == "dbdp_jump" else ()))
        if solver == "dbdp_jump":
            found = f"{against(result['value'], result['cost']['mean'])} by Monte Carlo"
        else:  # both on the validation paths
            found = f"{against(result['value'], result['details']['fixed_level_cost'])}, the best fixed level"
        yield f"100 sites, {solver}", usage, found


GROUPS = {group.__name__: group for group in (beside_main, beside_sweep, beside_germany, hundred_sites)}
