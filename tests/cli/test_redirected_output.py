"""Output that goes to a file or a narrow encoding, and the log in a run's folder."""

import io
import itertools
import os
import sys
import warnings
from pathlib import Path

import pytest
import yaml
from commands import QUICK, SMALL, call, read, train
from problems import model_data

from renewcap.cli.main import main
from renewcap.reporting import log
from renewcap.solvers import runner


def strictly(encoding, monkeypatch, *arguments):
    """The exit code and output of a command whose streams can hold only `encoding`."""
    streams = [io.TextIOWrapper(io.BytesIO(), encoding, "strict", write_through=True) for _ in range(2)]
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", streams[0])
        patch.setattr(sys, "stderr", streams[1])
        code = main(list(arguments))
    return code, "".join(stream.buffer.getvalue().decode(encoding) for stream in streams)


@pytest.mark.usefixtures("scratch")
def test_a_file_gets_plain_lines_of_progress_and_the_folder_a_log(monkeypatch):
    solve = runner.solve
    monkeypatch.setattr(runner, "solve", lambda *given: warnings.warn("mind", stacklevel=1) or solve(*given))
    monkeypatch.setattr(log, "monotonic", itertools.count(1).__next__)
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        outcome = call("train", *SMALL, "solver=small_bsde", "A=100", "hydra.run.dir=run")

    assert "solving: " in outcome.err and not {"\r", "\x1b"} & set(outcome.err)
    lines = [line.split(" ", 2)[2] for line in Path("run/run.log").read_text().splitlines()]
    assert lines[0].startswith("started on") and lines[-1].startswith("finished with the value")
    assert any(line.startswith("solving: ") for line in lines)
    assert {f"warning: {text}" for text in ("mind", *read("run/result.json")["warnings"])} <= set(lines)


def test_lines_of_progress_thin_out_to_one_a_minute(monkeypatch):
    monkeypatch.setattr(log, "monotonic", itertools.count(1).__next__)
    lines = []
    show = log.ProgressLines(lines.append)
    for second in range(600):
        show("solving", second / 600)
    assert 10 <= len(lines) <= 15 and lines[1] == "solving: 0% after 3 s"


@pytest.mark.usefixtures("scratch")
def test_the_log_keeps_a_failure_and_the_attempt_after_it():
    arguments = (*SMALL, *QUICK, "policy=scripted")
    Path("run.fail").touch()
    with pytest.raises(RuntimeError):
        train("run", *arguments)
    Path("run.fail").unlink()
    train("run", *arguments)
    text = Path("run/run.log").read_text()
    assert text.index("RuntimeError: told to fail") < text.index("finished with")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow only valid names")
def test_a_file_name_that_is_not_utf_8_can_be_shown(scratch, monkeypatch):
    name = os.fsdecode(b"pr\xe9vision.csv")
    Path(name).write_text("date,wind\n" + "".join(f"2020-01-{day:02},{day}\n" for day in range(1, 29)))
    code, shown = strictly("utf-8", monkeypatch, "inspect", name)
    assert code == 0 and "vision.csv" in shown and "wind" in shown
    folder = os.fsdecode(b"r\xe9sultat")
    with pytest.warns(UserWarning, match="TensorBoard gets no events"):
        assert strictly("utf-8", monkeypatch, "train", *QUICK, f"hydra.run.dir={folder}")[0] == 0
    assert read(folder, "result.json")["status"] == "ok"


@pytest.mark.parametrize("command", ["train", pytest.param("sweep", marks=pytest.mark.slow)])
def test_a_name_that_the_encoding_lacks_costs_no_file(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("conf/model").mkdir(parents=True)
    sites = {"Łódź": model_data()["sites"]["wind"]}
    Path("conf/model/pl.yaml").write_text(yaml.safe_dump(model_data("paper", {"sites": sites})))
    arguments = (
        *QUICK,
        "model=pl",
        "policy=dated_threshold",
        "A=0.9",
        "hydra.run.dir=a",
        "hydra.sweep.dir=a",
    )

    code, shown = strictly("cp1252", monkeypatch, command, *arguments)

    assert code == 0 and (command == "sweep" or r"\u0141ód\u017a" in shown)
    for name in ("plan.csv", "report.html"):
        assert "Łódź" in next(Path("a").rglob(name)).read_text(encoding="utf-8")
