from renewcap.data.catalogue import match_series, with_capacity_file  # noqa: F401  # MOVED
