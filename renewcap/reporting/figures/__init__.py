"""Figures, each drawn from a stored run or sweep."""
