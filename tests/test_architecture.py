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
    "control",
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


def test_the_general_solvers_and_the_readers_know_nothing_of_the_model():
    banned = tuple(f"renewcap.{layer}." for layer in ("model", "policies", "scenarios", "system", "solvers"))
    assert [
        pair for layer in ("bsde", "control", "data") for pair in imports(layer) if pair[1].startswith(banned)
    ] == []


def test_every_package_is_a_layer():
    packages = {init.parent.name for init in (ROOT / "renewcap").glob("*/__init__.py")}
    assert packages == set(LAYERS)


def test_the_public_names():
    functions = {"backtest", "calibrate", "compare", "load", "plan", "simulate_hours"}
    solvers = {"solve", "solve_bsde", "solve_control"}
    classes = {"ControlProblem", "FBSDE", "JumpFBSDE", "Model", "Moment", "Rule"}
    modules = {"BsdeModule", "ControlModule", "ControlProblemModule"}
    data_modules = {"BsdeDataModule", "ControlDataModule", "ControlProblemDataModule", "RuleDataModule"}
    assert set(dir(renewcap)) == functions | solvers | classes | modules | data_modules
    assert all(callable(getattr(renewcap, name)) for name in dir(renewcap))
