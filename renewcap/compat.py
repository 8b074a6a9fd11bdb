"""Every rule about what older releases of renewcap stored."""

from typing import Any


def with_kinds(content: dict[str, Any]) -> dict[str, Any]:
    """Add `kind` to a result, or to the points of a sweep's summary, from before 0.3.0."""
    if isinstance(points := content.get("points"), list):
        return content | {"points": [with_kinds(point) for point in points]}
    if "status" in content and "kind" not in content:
        return content | {"kind": "fbsde" if "problem" in content else "capacity"}
    return content
