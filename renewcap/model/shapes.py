from renewcap._utils.time import HOURS_A_YEAR as HOURS_A_YEAR  # MOVED
from renewcap.model.seasons import ShapeTable as Rows  # noqa: F401  # MOVED
