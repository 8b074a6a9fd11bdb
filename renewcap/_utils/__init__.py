"""Helpers that know nothing of energy: validation, files, time, random streams and hardware."""
