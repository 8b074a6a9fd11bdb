"""Telling the shipped config files from the user's own."""

from pathlib import Path

from renewcap.model.files import SHIPPED_CONF


def is_shipped(file: Path, name: str) -> bool:
    """Return whether `file`, the config `name` such as solver/grid.yaml, is renewcap's and not the user's.

    In a clone the two share one folder, so conf/shipped.txt lists ours. An unchanged copy is ours too.
    """
    listed = (SHIPPED_CONF / "shipped.txt").read_text(encoding="utf-8").splitlines()
    original = SHIPPED_CONF / name
    return name in listed and original.is_file() and file.read_bytes() == original.read_bytes()
