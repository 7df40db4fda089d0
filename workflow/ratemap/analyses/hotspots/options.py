"""The `hotspots` block of the config."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, field_validator, model_validator

from ratemap.analyses.declaration import Analysis
from ratemap.limits import MAX_REPLICATES
from ratemap.smoothers.interface import Method, Probabilistic
from ratemap.smoothers.registry import SMOOTHERS, parse_method, smoother_class

# With fewer false lists than this to be expected, the simulation could not vouch for any threshold.
_FEWEST_ERRORS = 5
NOTABLE = 1.5


class Hotspots(Analysis):
    """Lists the high and low areas with a stated error, and maps where an excess could not have been seen."""

    NEEDS = "counts"
    TABLES, OTHER_FILES = ("areas", "errors"), ("areas.gpkg", "figures")
    STARTER = "# hotspots: {{}}                    # which areas are really high, and where could we not tell?"

    method: Annotated[SerializeAsAny[Method], BeforeValidator(parse_method)] = Field("bym2", validate_default=True)
    """A method that gives probabilities: `eb` or a Bayesian model."""
    false_share: Annotated[float, Field(gt=0, le=0.5)] = 0.05
    """The greatest share of each list that may be wrong, on average over maps."""
    exceed: Annotated[float, Field(ge=1, le=20)] = 1.0
    """High means a relative risk above this, and low one below its inverse."""
    notable: Annotated[float, Field(gt=1)] | None = None
    """An area is `not_high` if a relative risk of this or more is ruled out; by default 1.5 times `exceed`. For
    shares and measurements, see [hot spots](hotspots.md#shares-and-measurements)."""
    replicates: Annotated[int, Field(le=MAX_REPLICATES)] = 400
    """Maps simulated for a truth that sets a threshold. One that is clearly easier gets fewer."""

    @field_validator("method")
    @classmethod
    def _gives_probabilities(cls, method: Method) -> Method:
        if not issubclass(smoother_class(method.method), Probabilistic):
            able = [name for name in SMOOTHERS if issubclass(smoother_class(name), Probabilistic)]
            raise ValueError(f"{method.method} gives no probabilities. Those that do: {', '.join(able)}")
        return method

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.notable and self.notable <= self.exceed:
            raise ValueError("`notable` must be above `exceed`")
        if self.replicates < (least := round(_FEWEST_ERRORS / self.false_share)):
            raise ValueError(f"a `false_share` of {self.false_share:g} needs at least {least:,} `replicates`")
        return self

    @property
    def count_methods(self) -> list[Method]:
        return [self.method]

    @property
    def methods(self) -> list[Method]:
        return [self.method]
