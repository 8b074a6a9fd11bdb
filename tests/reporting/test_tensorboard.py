"""Event files, as an open TensorBoard sees them with its Python reader (`--load_fast=false`)."""

import signal
from contextlib import closing
from pathlib import Path

import pytest
from commands import SMALL, call, python, read
from scripted import signal_midway
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata as hparams
from tensorboard.util.tensor_util import make_ndarray

import renewcap
from renewcap.errors import InputError
from renewcap.reporting.page import Picture
from renewcap.reporting.tensorboard import event_log, log_pictures, log_result
from renewcap.runs.devices import Placement
from renewcap.runs.folder import RunFolder
from renewcap.runs.recorder import Recorder
from renewcap.training.settings import Training

pytestmark = pytest.mark.usefixtures("scratch")


class OpenTensorBoard:
    """One reader, which follows the folder for as long as the test lasts."""

    def __init__(self, folder):
        self.events = EventAccumulator(str(folder), size_guidance={"tensors": 0})

    def values(self, tag):
        return [make_ndarray(event.tensor_proto).tolist() for event in self.events.Reload().Tensors(tag)]


def event_files(folder):
    return sorted(Path(folder).glob("events.out.tfevents.*"))


def recorder(folder):
    Path(folder).mkdir(exist_ok=True)
    run = RunFolder(Path(folder), tensors=False)
    return closing(Recorder(run, Placement("cpu"), Training(), lambda *_: None))


def test_a_resumed_run_with_a_callback_is_followed_to_its_end_and_no_point_shows_twice():
    arguments = (
        "train",
        *SMALL,
        "solver=small_bsde",
        "+callbacks.mine._target_=own_code.Watch",
        "hydra.run.dir=run",
    )
    with signal_midway(signal.SIGTERM):
        assert call(*arguments).code == 128 + signal.SIGTERM
    board = OpenTensorBoard("run")
    histograms = len(board.values("weights"))
    assert len(event_files("run")) == 1 and histograms and board.values("bsde/final_loss")

    assert call(*arguments).code == 0

    assert len(board.values("weights")) > histograms
    assert board.values("result/value") == pytest.approx([read("run/result.json")["value"]] * 2)
    for tag, points in renewcap.load("run").curves.items():
        assert board.values(tag) == pytest.approx([value for _, value in points]), tag


def test_points_that_a_killed_run_did_not_write_whole_are_added():
    with recorder("run") as first:
        for step in range(3):
            first.log("loss", step, step)
        first.checkpoint_now(dict)
    [file] = event_files("run")
    file.write_bytes(file.read_bytes()[:-10])
    board = OpenTensorBoard("run")
    assert board.values("loss") == [0, 1]
    with recorder("run") as second:
        second.log("loss", 3, 3)
    assert board.values("loss") == [0, 1, 2, 3]


def test_a_point_that_was_logged_just_after_the_snapshot_costs_no_later_one():
    with recorder("run") as first:
        first.log("mine", 0, 0)
        first.checkpoint_now(dict)
        first.log("mine", 1, 1)  # Lightning passes on an epoch's metrics after its checkpoints
    with recorder("run") as second:
        second.log("mine", 2, 2)
    assert OpenTensorBoard("run").values("mine") == [0, 1, 2]


def test_a_run_that_starts_afresh_replaces_the_curves_of_the_work_that_was_lost():
    board = OpenTensorBoard(Path("run"))
    for attempt in range(3):
        with recorder("run") as monitor:
            monitor.log("loss", 0, attempt)
        assert board.values("loss") == OpenTensorBoard("run").values("loss") == [attempt]


def test_a_start_in_the_same_second_as_one_on_another_machine_is_followed(monkeypatch):
    board = OpenTensorBoard(".")
    for host in ("z", "a"):
        monkeypatch.setattr("socket.gethostname", lambda host=host: host)
        with event_log(Path()) as events:
            events.scalar(host, 0, 1.0)
        assert board.values(host) == [1.0]


def test_a_figure_is_added_again_only_if_it_has_changed():
    header = bytes(16) + bytes([0, 0, 0, 1]) * 2
    for content in (b"first", b"first", b"second"):
        log_pictures(Path(), [Picture("plan", "", "", header + content)])
    assert [image[-1][24:] for image in OpenTensorBoard(".").values("figures/plan")] == [b"first", b"second"]


def test_the_hparams_tab_has_each_key_of_the_command_line_and_the_tuned_threshold():
    overrides = ["A=1", "+solver.steps=50", "model=germany", "policy.gain=[1,2]"]
    result = {"value": 1.0, "seconds": 2.0, "cost": None, "A": 1.5, "gain": None, "overrides": overrides}
    log_result(Path(), result)
    content = (
        OpenTensorBoard(".").events.Reload().PluginTagToContent("hparams")[hparams.SESSION_START_INFO_TAG]
    )
    shown = hparams.parse_session_start_info_plugin_data(content).hparams
    assert {key: value.string_value or value.number_value for key, value in shown.items()} == {
        "A": 1.5,
        "solver.steps": 50,
        "model": "germany",
        "policy.gain": "[1,2]",
        "overrides": " ".join(overrides),
    }


def test_a_folder_that_cannot_be_written_is_named():
    Path("file").touch()
    with pytest.raises(InputError, match=r"cannot write to .*file"), event_log(Path("file")) as events:
        events.scalar("loss", 0, 1.0)


def test_a_job_is_placed_recorded_and_logged_without_torch():
    code = """
import pathlib, sys
import renewcap.launch.worker
from renewcap.runs.devices import Placement
from renewcap.runs.folder import RunFolder
from renewcap.runs.recorder import Recorder
from renewcap.training.settings import Training

placement = Placement("cpu", threads=3)
for attempt in range(2):
    with placement.applied(uses_torch=False):
        monitor = Recorder(RunFolder(pathlib.Path(), tensors=False), placement, Training(), print)
        kept = monitor.phase(0, 0.5, "plan").once(lambda: {"attempt": attempt})
        monitor.part(0.5, 1).progress("solving", 0.5, f"gap 1% on {monitor.threads} threads, {kept}")
        monitor.log("bound", 0, 2.0)
        monitor.close()
print([name for name in ("torch", "pytorch_lightning") if name in sys.modules])
"""
    outcome = python("-c", code)
    assert outcome.out == "solving 0.75 gap 1% on 3 threads, {'attempt': 0}\n" * 2 + "[]\n", outcome.err
    assert OpenTensorBoard(".").values("bound") == [2.0]
