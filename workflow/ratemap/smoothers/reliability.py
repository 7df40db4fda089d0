"""TRANSITION: import this from ratemap.families.poisson."""

from ratemap.families.poisson import precise_rate  # noqa: F401
