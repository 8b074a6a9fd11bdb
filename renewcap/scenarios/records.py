from renewcap._utils.time import HOUR, mid_hours  # noqa: F401  # MOVED
from renewcap.model.seasons import factors_on_days as shape_on  # noqa: F401  # MOVED
from renewcap.scenarios.synthetic import hours_of, simulate, simulate_hours  # noqa: F401  # MOVED
