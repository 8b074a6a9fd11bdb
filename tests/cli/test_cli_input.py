"""Bad input gets one short message before any work, and help comes without torch."""

from pathlib import Path

import pytest
import yaml
from commands import call, python, refusal
from omegaconf import OmegaConf
from problems import ROOT

from renewcap.launch.command import shell_line

pytestmark = pytest.mark.usefixtures("scratch")

REFUSED = {
    "trian": "did you mean train?",
    "train A=-1": "A = -1 is not allowed: it must be greater than or equal to 0",
    "train A=nan": "A = nan is not allowed: it must be a finite number",
    "train A=1,58": "gives several values",
    "train A=[1,2]": "has 2 entries",
    "train A": "is not KEY=VALUE",
    "train A=${nope}": "'nope' not found",
    "train sead=1": "sead: unknown key; did you mean seed?",
    "train seed=1.5": "seed = 1.5 is not allowed",
    "train solver=dbdp": "did you mean dbdp_jump?",
    "train solver=null": "solver=null is not known",
    "train solver.step=3": "solver.step: unknown key; did you mean steps?",
    "train ~model": "model is missing",
    "train model=nope": "Your own goes in conf/model/NAME.yaml",
    "train model.sites.wnd.reversion=1": "did you mean wind?",
    "train model.sites.wind.loadings.wether=1": "unknown source; did you mean weather?",
    "train model.sites.wind.initial_factor=1": "initial_factor = 1 is not allowed: it must be less than 1",
    "train model.sources.weather.intensity=-5": "intensity = -5 is not allowed",
    "train model.sources.weather.intensity=1e9": "expected jumps per path",
    "train model.demand.season.harmonics=[{period:1,sin:2}]": "must be positive over the whole horizon",
    "train model=three_sites simulation=euler": "simulation.steps = 50 is too few",
    "train model=three_sites solver=grid": "handles one site",
    "train policy=feedback": "use solver=deep_control",
    "train policy.A=1": "write A=1",
    "train policy._target_=nope.Rule": "cannot be imported",
    "train policy._target_=pathlib.Path": "must be a subclass of renewcap.Rule",
    "train hardware=slurm": "only a sweep submits jobs",
    "train hardware.workers=0": "hardware.workers = 0 is not allowed",
    "train --config-dir nope": "is not a folder",
    "train hydra.run.dir=": "is empty",
    "sweep A=1,-1": "A = -1 is not allowed",
    "sweep A=range(3,0,0.15)": "has no values",
    "sweep A=range(0,3,1e-9)": "too many values",
    "sweep A=range(0,3": "cannot be read",
    "sweep A=range(0,200) seed=range(0,200)": "40,000 points",
    "sweep model=paper,nope": "model=nope is not known",
    "sweep hardware=cpu,gpu": "holds for the whole sweep",
    "sweep sweep.low=4": "must be above sweep.low",
    "sweep A=1,2 sweep.points=4": "drop one",
}


@pytest.mark.parametrize("command", REFUSED)
def test_bad_input_is_named_and_leaves_nothing(command):
    assert REFUSED[command] in refusal(*command.split())
    assert not list(Path().iterdir())


def test_help_lists_the_choices():
    assert "sweep" in call("--help").out
    shown = call("train", "--help").out
    assert "dbdp_jump, deep_control, grid, monte_carlo" in shown
    settings = OmegaConf.create(shown.partition("such as policy.gain=1 ==")[2].partition("--cfg job")[0])
    composed = yaml.safe_load(call("train", "--cfg", "job").out)
    assert set(settings) > {"A", "model", "policy", "solver"}
    assert OmegaConf.to_container(settings) == {key: composed[key] for key in settings}
    assert "gain: 3" in call("train", "policy.gain=3", "--help").out
    assert not list(Path().iterdir())


def test_cfg_shows_the_overrides():
    assert "A: 1.25" in call("train", "A=1.25", "--cfg", "job").out
    assert call("sweep", "-m", "A=1,2", "--cfg", "job").code == 0


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ((ROOT / "train.py", "--help"), 0),
        ((ROOT / "train.py", "solver.steps=0"), 1),
        ((ROOT / "sweep.py", "-m", "A=1,-1"), 1),
        (("-m", "renewcap", "sweep", "--help"), 0),
        (("-c", "import renewcap; renewcap.Model.load('paper'), renewcap.load, renewcap.solve"), 0),
    ],
    ids=["help", "train-error", "sweep-error", "module", "import"],
)
def test_help_and_refusals_import_no_torch(arguments, code):
    outcome = python("-X", "importtime", *arguments)
    imported = {line.rpartition("|")[2].strip() for line in outcome.err.splitlines()}
    assert outcome.code == code and "Traceback" not in outcome.err
    assert "renewcap" in imported
    assert not imported & {"torch", "pytorch_lightning", "matplotlib"}


def test_on_windows_a_command_is_quoted_for_cmd(monkeypatch):
    monkeypatch.setattr("sys.platform", "win32")
    words = [
        "renewcap",
        "A=range(0,3,1)",
        "hydra.run.dir=C:\\my runs\\",
        "a=x&y",
        'b="c"',
        "D:\\out",
        "e='f g'",
    ]
    expected = (
        r'''renewcap "A=range(0,3,1)" "hydra.run.dir=C:\my runs\\" "a=x&y" "b=\"c\"" D:\out "e='f g'"'''
    )
    assert shell_line(words) == expected
