"""TRANSITION: import this from ratemap.families.poisson."""

from ratemap.families.poisson import gamma_limits  # noqa: F401
