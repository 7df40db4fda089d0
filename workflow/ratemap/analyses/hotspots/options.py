"""Define the `hotspots` block of the config."""

from typing import Annotated

from pydantic import BeforeValidator, Field, SerializeAsAny, field_validator

from ratemap.analyses.declaration import Analysis
from ratemap.limits import MAX_REPLICATES
from ratemap.smoothers.interface import Method, Probabilistic
from ratemap.smoothers.registry import SMOOTHERS, parse_method, smoother_class

# With fewer false lists than this to be expected, the simulation could not vouch for any threshold.
_MIN_EXPECTED_ERRORS = 5
NOTABLE = 1.5


class Hotspots(Analysis):
    """Lists the high and low areas with a stated error, and maps where an excess could not have been seen."""

    NEEDS = "counts"
    TABLES = ("areas", "errors")
    OTHER_FILES = ("areas.gpkg", "figures")
    INIT_LINE = "# hotspots: {{}}                    # which areas are really high, and where could we not tell?"

    method: Annotated[SerializeAsAny[Method], BeforeValidator(parse_method)] = Field("bym2", validate_default=True)
    """A method that gives probabilities: `eb` or a Bayesian model."""
    false_share: Annotated[float, Field(gt=0, le=0.5)] = 0.05
    """The target false discovery rate (FDR): the greatest mean proportion of each list that may be wrong."""
    exceed: Annotated[float, Field(ge=1, le=20)] = 1.0
    """High means a relative risk above this, and low one below its inverse."""
    notable: Annotated[float, Field(gt=1)] | None = None
    """An area is `not_high` if a relative risk of this or more is ruled out; by default 1.5 times `exceed`. For
    proportions and measurements, see [hot spots](hotspots.md#shares-and-measurements)."""
    replicates: Annotated[int, Field(le=MAX_REPLICATES)] = 400
    """The number of maps simulated for the scenario that sets a threshold. A clearly easier one gets fewer."""

    @field_validator("method")
    @classmethod
    def _gives_probabilities(cls, method: Method) -> Method:
        """Return the smoothing method, or raise a ValueError if it gives no exceedance probabilities."""
        if not issubclass(smoother_class(method.method), Probabilistic):
            probabilistic = [name for name in SMOOTHERS if issubclass(smoother_class(name), Probabilistic)]
            raise ValueError(f"{method.method} gives no probabilities. Those that do: {', '.join(probabilistic)}")
        return method

    def _check_keys(self) -> None:
        """Raise a ValueError if `notable` is not above `exceed`, or the replicates are too few for the target FDR."""
        if self.notable and self.notable <= self.exceed:
            raise ValueError("`notable` must be above `exceed`")
        if self.replicates < (minimum := round(_MIN_EXPECTED_ERRORS / self.false_share)):
            raise ValueError(f"a `false_share` of {self.false_share:g} needs at least {minimum:,} `replicates`")

    @property
    def methods(self) -> list[Method]:
        """Return the one smoother as a list, which is how the rules ask every analysis for its methods."""
        return [self.method]
