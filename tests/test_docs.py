"""The manual's commands and examples run, page by page, on small settings."""

import re
import runpy
import shlex
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import call
from fits import hasty
from problems import ROOT, model

from renewcap.bsde import fbsde
from renewcap.scenarios.records import simulate_hours
from renewcap.solvers import config
from renewcap.solvers.task import Evaluation, ProblemTask, Task

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
SMALL = {
    "dbdp_jump": {"steps": 2, "paths": 64, "first_updates": 3, "updates": 2, "tolerance": 1.0},
    "deep_control": {"updates": 2, "batch_size": 4, "guided": False},
    "grid": {"points": 8},
}
SMALL_FBSDE = SMALL["dbdp_jump"] | {"steps": 5, "paths": 1024}
CODE_FOLDERS = ("renewcap", "conf", "examples", "benchmarks")
NOT_OURS = ("source", "pip", "tensorboard")


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def blocks(page):
    return re.findall(r"^```(sh|python|yaml)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture
def clone(scratch, monkeypatch):
    """A folder with the examples in it, where every solver is small."""

    def small_task(*parts):
        task = Task(*parts)
        solver = task.solver.model_copy(update=SMALL.get(task.solver.name, {}))
        return replace(task, solver=solver, evaluation=Evaluation(paths=20))

    class SmallProblem(ProblemTask):
        def __init__(self, problem, solver, _, *rest):
            super().__init__(problem, solver.model_copy(update=SMALL_FBSDE), Evaluation(paths=200), *rest)

    monkeypatch.setattr(config, "Task", small_task)
    monkeypatch.setattr(config, "ProblemTask", SmallProblem)
    monkeypatch.setattr(fbsde, "DEFAULTS", SMALL_FBSDE)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("examples").symlink_to(ROOT / "examples")
    monkeypatch.setattr("renewcap.reporting.calibration.fit_pictures", lambda done: [])
    monkeypatch.setattr("renewcap.solvers.deep_control.data.PILOT_VALUES", 2e4)
    with hasty():
        yield


def write_smard_files():
    """The tutorial's three downloads, with SMARD's headers and simulated values."""
    days, rng = pd.date_range("2019-01-01", "2019-12-31"), np.random.default_rng(0)
    hours = simulate_hours(model("germany"), days, rng).clip(upper=[1, 1, 1, np.inf])
    installed = pd.Series({"Wind Offshore": 8e3, "Wind Onshore": 57e3, "Photovoltaik": 63e3})
    tables = {
        "generation": (hours.iloc[:, :3].set_axis(installed.index, axis=1) * installed, "MWh"),
        "load": (hours["demand"].to_frame("Gesamt (Netzlast)"), "MWh"),
        "capacity": (pd.DataFrame([installed] * 5, pd.date_range("2019", periods=5, freq="YS")), "MW"),
    }
    for name, (table, unit) in tables.items():
        table = table.add_suffix(f" [{unit}]").round(2)
        table.to_csv(
            f"{name}.csv", sep=";", decimal=",", index_label="Datum von", date_format="%d.%m.%Y %H:%M"
        )


def run_line(program, *arguments):
    if program == "make":
        assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
    elif program == "python" and arguments[0].startswith("examples/"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sys, "argv", list(arguments))
            runpy.run_path(arguments[0], run_name="__main__")
    elif program not in NOT_OURS:
        assert program in ("python", "renewcap")
        command = Path(arguments[0]).stem
        extra = {"sweep": ["hardware.workers=1"], "compare": ["--paths=8", "--bound-paths=2"]}.get(
            command, []
        )
        if "hardware=slurm" in arguments:  # there is no cluster, so its config is only composed
            extra = ["--cfg", "hydra"]
        outcome = call(command, *arguments[1:], *extra)
        assert outcome.code == 0, outcome.err


@pytest.mark.usefixtures("clone")
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=name_of)
def test_a_page_can_be_followed(page):
    if page.stem == "germany":
        write_smard_files()
    names = {"__name__": page.stem}
    for language, code in blocks(page):
        if language == "python":
            exec(code, names)
        elif language == "yaml":
            heading, _, content = code.partition("\n")
            file = Path(heading.removeprefix("# "))
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(content)
        else:
            for line in code.replace("\\\n", "").splitlines():
                run_line(*shlex.split(line, comments=True))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")(?!https:)([^)"]+)', page.read_text(encoding="utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_every_page_named_in_the_code_exists():
    files = [file for folder in CODE_FOLDERS for file in (ROOT / folder).rglob("*")]
    missing = [
        f"{file.relative_to(ROOT)} names {page}"
        for file in files
        if file.suffix in (".py", ".yaml", ".html")
        for page in re.findall(r"docs/[\w/-]+\.md", file.read_text(encoding="utf-8"))
        if not (ROOT / page).exists()
    ]
    assert not missing, "\n".join(missing)
