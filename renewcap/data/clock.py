from renewcap.data.timestamps import time_zone  # noqa: F401  # MOVED
