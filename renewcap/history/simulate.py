"""Copies of the released `examples/simulated_history.py` import `simulate` from here."""

from renewcap.scenarios.records import simulate

__all__ = ["simulate"]
