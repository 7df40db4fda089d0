"""The non-spatial and spatial Bayes estimates of Gelman, Price and Lin (2000), section 3.2."""

import numpy as np
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

from ratemap.arrays import Floats
from ratemap.errors import InputError
from ratemap.limits import MAX_DENSE_AREAS
from ratemap.smoothers.interface import Design, Method, Smoother

_NEGLIGIBLE_PRECISION = 1e-8


class Bayes(Smoother[Method]):
    """The posterior mean for independent true values with known `tau` and `sigma`. No value gives the mean."""

    title = "Non-spatial Bayes"
    families = ("gaussian",)
    needs_variation = True

    def _smooth(self, data: Floats, out: Floats) -> None:
        """Fill `out` with each map's values shrunk toward 0 by the factor tau² / (tau² + sampling variance)."""
        tau, sigma, _ = self.design.known_model
        has_value = self.design.has_value
        noise = sigma**2 / np.where(has_value, self.design.size, 1)
        out[:] = np.where(has_value, data * (tau**2 / (tau**2 + noise)), 0)


class SpatialBayes(Smoother[Method]):
    """The posterior mean for correlated true values with known `tau`, `sigma` and `range_km`."""

    title = "Spatial Bayes"
    families = ("gaussian",)
    needs_locations = needs_variation = True

    def __init__(self, options: Method, design: Design) -> None:
        """Invert the covariance matrix of the observed values, or raise InputError if it is singular."""
        super().__init__(options, design)
        tau, sigma, range_km = design.known_model
        # An area without a value is treated as one whose value has next to no precision.
        self._noise = sigma**2 / np.where(design.has_value, design.size, (sigma / tau) ** 2 * _NEGLIGIBLE_PRECISION)
        # The paper's (T^-1 + S^-1)^-1 S^-1 y equals y - S (T + S)^-1 y, which needs no inverse of the
        # numerically singular T. Each step works in place, so one matrix is held.
        covariance = cdist(design.geography.xy_km, design.geography.xy_km, "sqeuclidean").T
        covariance *= -1 / range_km**2
        # Products of far tails would be denormal numbers, which are slow and change nothing.
        covariance[covariance < -80] = -np.inf
        np.exp(covariance, out=covariance)
        covariance *= tau**2
        covariance[np.diag_indices_from(covariance)] += self._noise
        factor, failed = lapack.dpotrf(covariance, overwrite_a=True)
        if failed:
            raise InputError(
                f"{options.key}: sigma^2 / size is too small beside tau^2 for spatial_bayes to be computed. "
                "Raise `sigma`, or use smaller sample sizes."
            )
        self._precision, _ = lapack.dpotri(factor, overwrite_c=True)

    @classmethod
    def objection(cls, options: Method, areas: int) -> str | None:
        """Return a message if the map has too many areas for a dense covariance matrix, or else None."""
        if areas > MAX_DENSE_AREAS:
            return f"takes at most {MAX_DENSE_AREAS:,} areas, and there are {areas:,}. Remove the method."
        return None

    def _smooth(self, data: Floats, out: Floats) -> None:
        """Fill `out` with each map's posterior means under the spatially correlated Gaussian prior."""
        # This goes row by row, because a matrix product rounds differently for different numbers of rows.
        for values, estimates in zip(np.where(self.design.has_value, data, 0.0), out, strict=True):
            estimates[:] = values - self._noise * blas.dsymv(1.0, self._precision, values)
