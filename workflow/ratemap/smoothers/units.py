"""TRANSITION: use `family.units` and ratemap.families.units."""

from typing import Any

from ratemap.families.units import rate_unit  # noqa: F401


def Units(family: Any, counts: Any, per: float) -> Any:
    """Return `family.units`."""
    return family.units(counts, per)
