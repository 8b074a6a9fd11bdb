"""Validating a model, and reading its file."""

import math
import pickle

import numpy as np
import pytest
import torch
from problems import ROOT, model, model_data

from renewcap import Model
from renewcap.errors import InputError
from renewcap.model.dynamics import Dynamics

PAPER = (ROOT / "conf" / "model" / "paper.yaml").read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"horizn": 1}, "model.horizn: unknown key; did you mean horizon?"),
        ({"horizon": 0}, "model.horizon = 0 is not allowed: it must be greater than 0"),
        ({"horizon": True}, "true is not a number"),
        ({"discount_rate": math.nan}, "discount_rate = nan is not allowed: it must be a finite number"),
        ({"sites": {}}, "0 sites; give between 1 and 200"),
        ({"sites.wind": 3}, "it must be a mapping"),
        ({"sites.wind.reversion": -1}, "model.sites.wind.reversion = -1 is not allowed"),
        ({"sites.wind.initial_factor": -0.1}, "greater than or equal to 0"),
        ({"sites.wind.loadings.common": -0.2}, "loadings.common = -0.2 is not allowed"),
        ({"sources.common.mean_size": 0}, "mean_size = 0 is not allowed"),
        ({"demand.floor": 2}, "0.7 is below the floor"),
        ({"demand.season.trend": -0.7}, "it falls to 0 at t = 1"),
        ({"demand.season.harmonics": [{"period": 1e-5, "sin": 0.1}]}, "is too short"),
        # The season only touches zero, and does so between any evenly spaced samples.
        ({"sites.wind.season.harmonics": [{"period": 0.7, "sin": 0.6, "cos": 0.8}]}, "it falls to"),
    ],
)
def test_a_fault_is_named_with_its_key(changes, message):
    with pytest.raises(InputError) as refusal:
        model("paper", changes)
    assert message in str(refusal.value)


def test_a_model_cannot_change_and_survives_pickling():
    paper = model()
    with pytest.raises(ValueError, match="frozen"):
        paper.horizon = 2
    with pytest.raises(TypeError, match="cannot be changed"):
        paper.sites["wind"].loadings["weather"] = 1
    assert pickle.loads(pickle.dumps(paper)) == paper


def test_equal_models_have_equal_hashes_however_they_are_written():
    same = {"shortfall_price": 1, "demand.floor": 0, "demand.loadings": {"common": 0.05, "weather": 0}}
    assert model("paper", same).fingerprint == model().fingerprint
    assert model("paper", {"horizon": 1.0001}).fingerprint != model().fingerprint


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    file = tmp_path / "mine.yaml"
    file.write_bytes(PAPER.replace("wind:", "Süd:").replace("\n", newline).encode(encoding))
    assert Model.load(file).sites == {"Süd": model().sites["wind"]}


@pytest.mark.parametrize(("text", "value"), [("1e10", 1e10), ("010", 10), ("1_000", 1000), (".5", 0.5)])
def test_numbers_are_decimal(tmp_path, text, value):
    (tmp_path / "mine.yaml").write_text(f"{PAPER}shortfall_price: {text}\n")
    assert Model.load(tmp_path / "mine.yaml").shortfall_price == value


def test_a_decimal_comma_is_refused(tmp_path):
    (tmp_path / "mine.yaml").write_text(PAPER.replace("intensity: 5.0", "intensity: 5,5"))
    with pytest.raises(InputError, match=r"sources\.weather\.5: unknown key"):
        Model.load(tmp_path / "mine.yaml")


def test_the_equations_on_tensors_are_those_of_the_file():
    data = model_data("seasonal")
    time, latent = np.array([0.0, 0.3, 1.7]), np.array([[0.5, 2.0, 0.0], [0.1, 0.0, 3.0]])
    site = 0.8 + 0.1 * np.sin(2 * np.pi * time) + 0.3 * np.cos(2 * np.pi * time)
    level = 0.7 + 0.1 * time + 0.1 * np.cos(4 * np.pi * time)
    dynamics = Dynamics(Model.load(data))
    factor, demand = dynamics.observe(dynamics.tensor(time), dynamics.tensor(latent))
    np.testing.assert_allclose(factor[0], 1 - np.exp(-site * latent[0]), rtol=1e-5)
    np.testing.assert_allclose(demand, level * (0.5 + latent[1]), rtol=1e-5)
    np.testing.assert_allclose(dynamics.latent(dynamics.tensor(time), factor, demand), latent, atol=1e-5)
    at_start = dynamics.observe(torch.zeros(1), dynamics.initial_latent[:, None])
    assert [float(part) for part in at_start] == pytest.approx([0.4, 0.7])
