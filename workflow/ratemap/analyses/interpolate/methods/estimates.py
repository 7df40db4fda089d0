"""Estimates one outcome's cases in any set of zones, by each method."""

from collections.abc import Sequence
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from scipy import sparse

from ratemap.analyses.interpolate.methods import cartographic
from ratemap.analyses.interpolate.methods.kriging import Kriging
from ratemap.analyses.interpolate.methods.outcome import Outcome, centroids
from ratemap.analyses.interpolate.options import POPULATION_METHODS, Transfer
from ratemap.arrays import Floats, sums_by
from ratemap.errors import InputError
from ratemap.families.poisson import gamma_limits
from ratemap.geometry.overlay import Overlay
from ratemap.geometry.projection import km_per_unit
from ratemap.limits import MAX_KRIGING_AREAS

_MIN_KRIGING_AREAS = 3


class Estimate(NamedTuple):
    """One method's estimate of each zone's cases, with 95% confidence limits that include Poisson variation."""

    cases: Floats
    se: Floats
    """The standard error of `cases` as an estimate of the zone's actual count."""
    lower: Floats
    upper: Floats


def _with_limits(cases: Floats, count_variance: Floats, mean_variance: Floats) -> Estimate:
    """Add the gamma limits of Fay and Feuer (1997), which are the exact Poisson ones where sources nest in the zone.

    The variances are those of the error in estimating the zone's actual count, and in estimating its Poisson mean.
    """
    variance = np.maximum(np.maximum(count_variance, mean_variance), 1e-12)
    lower, upper = gamma_limits(cases, variance, np.ones(1))
    upper = np.maximum(upper, cases + 1.96 * np.sqrt(variance))
    return Estimate(cases, np.sqrt(count_variance), np.nan_to_num(lower), upper)


def kriging_exposure(method: Transfer, outcome: Outcome, units: gpd.GeoDataFrame) -> Floats:
    """Return each unit's exposure for kriging, or raise an InputError if the sources do not suit kriging.

    The exposure is the population of the fine areas. Without them, a source's population is spread evenly over its grid
    cells. It is the cells' area if the method asks for that, or if there is no population.
    """
    source = units["source"].to_numpy()
    cell_areas = shapely.area(units.geometry.to_numpy()) * (units["kind"] == "cell").to_numpy()
    if method.exposure == "area" or outcome.population is None:
        exposure = cell_areas * outcome.has_count[source]
    elif (units["kind"] == "piece").any():
        exposure = outcome.population
    else:
        exposure = cell_areas * (outcome.population[: len(outcome.cases)] / sums_by(source, cell_areas))[source]
    exposed = sums_by(source, exposure) > 0
    cure = "List `interpolate.methods` without it."
    if not outcome.cases[exposed].any():
        raise InputError(f"kriging needs some cases of {outcome.name} among people. {cure}")
    if not _MIN_KRIGING_AREAS <= exposed.sum() <= MAX_KRIGING_AREAS:
        needed = f"{_MIN_KRIGING_AREAS} to {MAX_KRIGING_AREAS:,} areas with a count and people"
        raise InputError(f"kriging needs {needed}; {outcome.name} has {exposed.sum():,} such areas. {cure}")
    return exposure


class Interpolator:
    """The methods, prepared once for an outcome, and then applied to any overlay of the same units."""

    def __init__(self, outcome: Outcome, units: gpd.GeoDataFrame, methods: Sequence[Transfer]) -> None:
        """Estimate how unevenly the outcome's cases lie within sources, and fit each kriging method."""
        self.outcome = outcome
        self.methods = methods
        self._xy = centroids(units)
        source = units["source"].to_numpy()
        # How unevenly cases lie within a source, by area or by population, is judged from how they lie between sources.
        areas = shapely.area(units.geometry.to_numpy()[: len(outcome.cases)]) * outcome.has_count
        self._squared_cvs = dict.fromkeys(["area", "population_area"], cartographic.squared_cv(outcome.cases, areas))
        if (units["kind"] == "piece").any() and outcome.population is not None:
            population = sums_by(source, outcome.population)
            self._squared_cvs["population_area"] = cartographic.squared_cv(outcome.cases, population)
        xy_km = self._xy * km_per_unit(units.crs)
        exposures = {m.key: kriging_exposure(m, outcome, units) for m in methods if m.method == "kriging"}
        self.kriging = {key: Kriging(outcome, exposure, source, xy_km) for key, exposure in exposures.items()}

    def weights(self, name: str, overlay: Overlay) -> sparse.csr_array:
        """Return sources x zones: the proportion of each source's cases that the named method gives to each zone.

        Kriging has no such weights, and takes those of `population_area`. Without a population, those are by area.
        """
        if name == "centroid":
            return cartographic.point_weights(self._xy[: len(self.outcome.cases)], overlay)
        if name == "area" or self.outcome.population is None:
            return overlay.source_overlap
        total = sparse.csr_array(overlay.source_overlap.shape)
        for period in self.outcome.periods:
            if name == "weighted_centroid":
                xy = cartographic.weighted_centroids(self._xy, period.population, overlay)
                weights = cartographic.point_weights(xy, overlay)
            else:
                weights = cartographic.population_weights(period.population, overlay)
            total += cartographic.scale_rows(period.proportion, weights)
        return total

    def error_variance(self, name: str, overlay: Overlay) -> Floats:
        """Return the mean squared error of a cartographic method's estimate of each zone's actual count.

        It uses only what that method knows of where cases lie, which is either the population or the area. It includes
        the error of imputing suppressed counts.
        """
        basis = "population_area" if name in POPULATION_METHODS else "area"
        weights = self.weights(name, overlay)
        proportions = self.weights(basis, overlay)
        variance = cartographic.allocation_variance(self.outcome.cases, proportions, self._squared_cvs[basis])
        # Giving a split source's cases to one zone is wrong by the proportion that lies in the others.
        variance += self.outcome.cases**2 @ (weights - proportions).power(2)
        variance += self.outcome.imputation_variance @ weights.power(2)
        return variance + (self.outcome.prior_error @ weights) ** 2

    def estimate(self, method: Transfer, overlay: Overlay) -> Estimate:
        """Return one method's estimate for the overlay's zones."""
        cases = self.outcome.cases
        weights = self.weights(method.method, overlay)
        if kriging := self.kriging.get(method.key):
            kriged, count_variance, mean_variance = kriging.predict(overlay)
            # Kriging leaves out sources without exposure, so their cases are divided by area.
            unexposed = cases * ~kriging.exposed @ overlay.source_overlap
            extra = unexposed + (self.outcome.prior_error @ weights) ** 2
            return _with_limits(kriged + unexposed, count_variance + extra, mean_variance + extra)
        variance = self.error_variance(method.method, overlay)
        return _with_limits(cases @ weights, variance, variance + cases @ weights.power(2))

    def cases_outside(self, method: Transfer, overlay: Overlay) -> float:
        """Return the number of cases that the method's `weights` place in no zone."""
        inside = self.weights(method.method, overlay).sum(axis=1)
        return round(float(self.outcome.cases @ np.maximum(1 - inside, 0)), 6)
