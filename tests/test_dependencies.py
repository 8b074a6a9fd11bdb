"""The floors in pyproject.toml shut out versions with known faults. `make lowest` runs the tests on them."""

import tomllib

import pytest
from packaging.requirements import Requirement
from problems import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
LINES = [
    *PROJECT["dependencies"],
    *(line for extra in PROJECT["optional-dependencies"].values() for line in extra),
]
ALLOWED = {each.name: each.specifier for each in map(Requirement, LINES)}


@pytest.mark.parametrize(
    ("name", "last_faulty"),
    [
        ("torch", "2.9.1"),  # its `weights_only` loader can be made to run code
        ("pytorch-lightning", "2.5.2"),
        ("submitit", "1.5.3"),
        ("tensorboard", "2.20.0"),
    ],
)
def test_a_version_with_a_known_fault_is_not_allowed(name, last_faulty):
    assert last_faulty not in ALLOWED[name]


def test_the_pinned_versions_are_allowed():
    lines = (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    pins = dict(line.lower().split("==") for line in lines if "==" in line)
    pinned = {name: pins[name.lower()] for name in ALLOWED if name != "renewcap"}
    assert {name: version for name, version in pinned.items() if version not in ALLOWED[name]} == {}
