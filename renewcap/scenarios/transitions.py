from renewcap.scenarios.jumps import sample_transition as later  # noqa: F401  # MOVED
