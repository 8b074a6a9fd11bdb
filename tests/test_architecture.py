"""Imports run one way, and the public surface is the promised one."""

import ast

from problems import ROOT

import renewcap

LAYERS = [
    "_utils",
    "data",
    "model",
    "training",
    "policies",
    "scenarios",
    "system",
    "bsde",
    "solvers",
    "analysis",
    "calibration",
    "reporting",
    "runs",
    "launch",
    "cli",
]


def imports(layer):
    for file in (ROOT / "renewcap" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((file, f"{prefix}{alias.name}.") for alias in node.names)


def test_a_layer_imports_only_earlier_ones_and_only_the_last_two_know_hydra():
    for index, layer in enumerate(LAYERS):
        banned = [f"renewcap.{later}." for later in LAYERS[index + 1 :]]
        banned += [] if layer in ("launch", "cli") else ["hydra.", "omegaconf."]
        assert [(file, name) for file, name in imports(layer) if name.startswith(tuple(banned))] == []


def test_the_bsde_solver_and_the_readers_know_nothing_of_the_model():
    banned = tuple(f"renewcap.{layer}." for layer in ("model", "policies", "scenarios", "system", "solvers"))
    assert [pair for layer in ("bsde", "data") for pair in imports(layer) if pair[1].startswith(banned)] == []


def test_the_public_names():
    plain = {"FBSDE", "JumpFBSDE", "Model", "Moment", "Rule", "calibrate", "load", "solve", "solve_bsde"}
    lightning = {"BsdeDataModule", "BsdeModule", "ControlDataModule", "ControlModule", "RuleDataModule"}
    assert set(dir(renewcap)) == plain | lightning
    assert all(callable(getattr(renewcap, name)) for name in dir(renewcap))
