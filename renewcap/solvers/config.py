from renewcap.runs.config import build_task, describe  # noqa: F401  # MOVED
from renewcap.runs.kinds.base import Config  # noqa: F401  # MOVED
