"""The `variogram` block of the config."""

from typing import Annotated, Literal

from pydantic import Field

from ratemap.analyses.declaration import Analysis
from ratemap.options import Options, Positive

Power = Annotated[float, Field(ge=0, le=10)]


class Polish(Options):
    """Regional polish, which subtracts a local weighted median from the residuals."""

    radius_km: Positive = 10.0
    """The trend is the weighted median within this distance. Make it at least four times the range."""
    power: Power = 1.0
    """Weights are 1 / (1 + distance in km) to this power."""
    passes: Annotated[int, Field(ge=1, le=50)] = 1
    """The number of times that the polish is applied."""


class Sweep(Options):
    """Other polishes, which show whether the range is sensitive to the choice."""

    radii_km: Annotated[list[Positive], Field(max_length=20)] | None = None
    """The radii to try; by default 0.5, 1, 2 and 4 times `polish.radius_km`. `[]` leaves only the median polish."""
    powers: Annotated[list[Power], Field(min_length=1, max_length=5)] = [1.0, 2.0]
    """The powers of the weights to try with each radius."""
    grid_km: Positive | None = None
    """The side of a cell for median polish by rows and columns; by default twice `polish.radius_km`."""


class Model(Options):
    """The model that is fitted to the empirical variogram by weighted least squares."""

    shape: Literal["exponential", "spherical", "gaussian"] = "exponential"
    """The variogram model. The range is where it reaches 95% of the partial sill, or all of it for `spherical`."""
    weights: Literal["distance", "pairs"] = "distance"
    """A bin's weight: its pairs over its squared `distance`, as in gstat, or its `pairs`."""


class Variogram(Analysis):
    """Finds the distance at which the `points` stop being correlated."""

    NEEDS = "points"
    INDIVIDUAL_LEVEL_FILES = ("points.csv", "regression.csv")
    TABLES = ("points", "regression", "empirical", "parameters", "sweep")
    OTHER_FILES = ("figures",)
    JOBS_WITH_NOTES = ("points",)

    polish: Polish = Polish()
    """The regional polish that removes the trend."""
    residuals: Literal["pearson", "deviance"] = "pearson"
    """The residuals of a `status` that the report quotes. `pearson` residuals are taken from a smooth prevalence.
    `deviance` uses only the paper's method, which can find a range among independent points."""
    cutoff_km: Positive = 20.0
    """The greatest distance between the points of a pair."""
    bins: Annotated[int, Field(ge=4, le=500)] = 20
    """The number of equal bins of distance."""
    model: Model = Model()
    """The variogram model and its fit."""
    estimator: Literal["classical", "robust"] = "classical"
    """The estimator of semivariance that the report quotes: Matheron's or Cressie and Hawkins's. Tables have both."""
    resamples: Annotated[int, Field(ge=50, le=10_000)] = 400
    """The number of spatial block bootstrap resamples behind `range_se_resampled`."""
    sweep: Sweep = Sweep()
    """The comparison of polishes."""

    @property
    def trend_km(self) -> float | None:
        """Return the knot spacing of a status's smooth prevalence, or None if Pearson residuals are not wanted."""
        return self.cutoff_km if self.residuals == "pearson" else None

    @property
    def bin_km(self) -> float:
        """Return the width of a distance bin."""
        return self.cutoff_km / self.bins
