"""The options of the smoothers that weight by distance, kept apart so that they can be used without numba."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ratemap.options import Positive
from ratemap.smoothers.interface import Method


def _auto_or_km(given: Any) -> Any:
    """Return a bandwidth unchanged, or raise ValueError unless it is `auto` or from 1e-6 to 1e12 km."""
    try:
        if given == "auto" or 1e-6 <= float(given) <= 1e12:
            return given
    except (TypeError, ValueError):
        pass
    raise ValueError("give `auto`, or a number of km above 0")


Bandwidth = Annotated[Literal["auto"] | Positive, BeforeValidator(_auto_or_km)]


class LocalPoissonOptions(Method):
    """The options of `local_poisson`."""

    weights: Literal["ellipse", "kernel"] = "ellipse"
    """How an area's weight falls away from it."""
    bandwidth_km: Bandwidth = "auto"
    """`auto` chooses it for each map by cross-validation, in an audit too."""

    needs_moments = True


class LocalMedianOptions(Method):
    """The options of `local_median`."""

    radius_km: Positive | None = None
    """How far the areas that count may be; by default 2.5 times the usual spacing of the centroids."""
    power: Annotated[float, Field(ge=0, le=10)] = 1.0
    """Weights are 1 / (1 + distance / `unit_km`) to this power."""
    unit_km: Positive | None = None
    """By default 1, as in the paper, or a tenth of the radius if that is not given either."""
