from renewcap.data.history import History, read_history  # noqa: F401  # MOVED
