"""The design matrix of an intercept and covariates, on the scale of their priors."""

from collections.abc import Mapping

import numpy as np

from ratemap.arrays import Floats
from ratemap.inference.model.latent import Coefficients
from ratemap.inference.model.priors import ModelPriors


class Regression:
    """An intercept and covariates, each with a value or NaN for every row, standardised if the priors say so."""

    def __init__(self, covariates: Mapping[str, Floats], rows: int, priors: ModelPriors) -> None:
        """Build the design matrix and the priors, or raise ValueError if a standardised covariate is constant."""
        self.names = ["intercept", *(f"beta[{name}]" for name in covariates)]
        self.priors = np.array(priors.coefficients(len(covariates)))
        """Each coefficient's prior mean and standard deviation, as coefficients x 2."""
        values = np.array(list(covariates.values())).reshape(-1, rows)
        self.complete = ~np.isnan(values).any(axis=0)
        """Whether each row has every covariate."""
        centres, sds = np.zeros(len(values)), np.ones(len(values))
        if priors.standardised and covariates:
            known = values[:, self.complete]
            centres, sds = known.mean(axis=1), known.std(axis=1, ddof=1)
        if not (sds > 0).all():
            raise ValueError("a covariate has the same value in every row")
        scaled = np.where(self.complete, (values - centres[:, None]) / sds[:, None], 0)
        self.matrix = np.ascontiguousarray(np.vstack([np.ones(rows), scaled]))
        """The design matrix, as coefficients x rows. An incomplete row has 0 for every covariate."""
        self.to_users_scale = np.diag(np.r_[1, 1 / sds])
        """The matrix that gives the coefficients of the covariates in their own units."""
        self.to_users_scale[0, 1:] = -centres / sds

    def coefficients(self, cells: int = 1) -> Coefficients:
        """Return the fixed effects of a model whose rows are all the areas of one cell after those of another."""
        matrix = self.matrix.reshape(len(self.matrix), cells, -1).T
        return Coefficients(self.names, matrix, self.priors, self.to_users_scale)
