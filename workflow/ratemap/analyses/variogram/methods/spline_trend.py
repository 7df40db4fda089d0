"""A large-scale spatial trend, fitted by penalised cubic B-splines (P-splines; Eilers and Marx 1996)."""

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.special import expit, log_expit, logit

from ratemap.arrays import Floats

_MAX_KNOT_CELLS = 900
_MAX_NEWTON_STEPS = 50


def _difference_penalty(size: int) -> Floats:
    """Return the penalty matrix on the first and second differences of `size` spline coefficients along one axis.

    Some tens of points outweigh it, so it only carries the trend across gaps in the data.
    """
    first, second = (np.diff(np.eye(size), order, axis=0) for order in (1, 2))
    return 0.1 * first.T @ first + second.T @ second


class SplineTrend:
    """A tensor-product P-spline basis at fixed points.

    The knots lie `spacing_km` apart, or further if the map would otherwise have over 900 cells between knots.
    """

    def __init__(self, xy_km: Floats, spacing_km: float) -> None:
        """Build a tensor-product cubic B-spline basis and its penalty, with wider spacing if the knots are too many."""
        xy_km = xy_km - xy_km.min(axis=0)
        while (cells := xy_km.max(axis=0) // spacing_km + 1).prod() > _MAX_KNOT_CELLS:
            spacing_km *= 1.1
        x, y = (BSpline.design_matrix(xy_km[:, i], spacing_km * np.arange(-3, cells[i] + 4), 3) for i in (0, 1))
        # Four basis functions along each axis are non-zero at a point, so each row of their product has 16 entries.
        values = x.data.reshape(-1, 4, 1) * y.data.reshape(-1, 1, 4)
        columns = x.indices.reshape(-1, 4, 1) * y.shape[1] + y.indices.reshape(-1, 1, 4)
        rows = 16 * np.arange(len(xy_km) + 1)
        self._basis = sparse.csr_array((values.ravel(), columns.ravel(), rows), (len(xy_km), x.shape[1] * y.shape[1]))
        self._penalty = sparse.kronsum(_difference_penalty(y.shape[1]), _difference_penalty(x.shape[1])).toarray()

    def smooth(self, values: Floats, weight: float = 1.0) -> Floats:
        """Return the trend of the values at each point, by penalised least squares with `weight` for every point."""
        system = weight * (self._basis.T @ self._basis).toarray() + self._penalty
        return self._basis @ np.linalg.solve(system, weight * values @ self._basis)

    def prevalence(self, status: Floats, covariates: Floats) -> Floats:
        """Return each point's fitted probability, from a penalised logistic regression of its 0/1 status.

        The predictors are the spline and `covariates` (points x columns, standardised), which get a weak ridge penalty.
        """
        design = sparse.hstack([self._basis, covariates], "csr")
        spline = slice(len(self._penalty))
        penalty = 0.01 * np.eye(design.shape[1])
        penalty[spline, spline] = self._penalty

        def objective(beta: Floats) -> float:
            """Return the penalised log likelihood of the logistic regression at these coefficients."""
            return float(log_expit((2 * status - 1) * (design @ beta)).sum() - beta @ penalty @ beta / 2)

        beta = np.zeros(design.shape[1])
        beta[spline] = logit(status.mean())
        for _ in range(_MAX_NEWTON_STEPS):
            fitted = expit(design @ beta)
            neg_hessian = (design.T @ (design * (fitted * (1 - fitted))[:, None])).toarray() + penalty
            step = np.linalg.solve(neg_hessian, (status - fitted) @ design - penalty @ beta)
            if abs(step).max() < 1e-7:
                break
            while objective(beta + step) < objective(beta) - 1e-9:
                step /= 2
            beta += step
        return expit(design @ beta).clip(1e-6, 1 - 1e-6)


def pearson_residuals(status: Floats, prevalence: Floats) -> Floats:
    """Return (y - p) / sqrt(p (1 - p)), which unlike a deviance residual has mean 0 and variance 1 at any p."""
    return (status - prevalence) / np.sqrt(prevalence * (1 - prevalence))
