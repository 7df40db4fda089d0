"""Covariates on the scale of their priors."""

from collections.abc import Mapping

import numpy as np

from ratemap.arrays import Floats
from ratemap.inference.model.latent import Coefficients
from ratemap.inference.model.priors import ModelPriors


class Regression:
    def __init__(self, covariates: Mapping[str, Floats], rows: int, priors: ModelPriors) -> None:
        self.names = ["intercept", *(f"beta[{name}]" for name in covariates)]
        self.priors = np.array(priors.coefficients(len(covariates)))
        """Coefficients x (mean, sd)."""
        values = np.array(list(covariates.values())).reshape(-1, rows)
        self.complete = ~np.isnan(values).any(axis=0)
        """The rows that have every covariate."""
        centres, sds = np.zeros(len(values)), np.ones(len(values))
        if priors.standardised and covariates:
            known = values[:, self.complete]
            centres, sds = known.mean(axis=1), known.std(axis=1, ddof=1)
        if not (sds > 0).all():
            raise ValueError("a covariate has the same value in every row")
        scaled = np.where(self.complete, (values - centres[:, None]) / sds[:, None], 0)
        self.matrix = np.ascontiguousarray(np.vstack([np.ones(rows), scaled]))
        """Coefficients x rows."""
        self.to_users_scale = np.diag(np.r_[1, 1 / sds])
        self.to_users_scale[0, 1:] = -centres / sds

    def coefficients(self, cells: int = 1) -> Coefficients:
        """Return the fixed effects of a model whose rows are all the areas of one cell after those of another."""
        matrix = self.matrix.reshape(len(self.matrix), cells, -1).T
        return Coefficients(self.names, matrix, self.priors, self.to_users_scale)

    def add_levels(self, levels: Floats, sd: float) -> None:
        """Rows of further effects, which have no names and are not reported."""
        self.matrix = np.vstack([self.matrix, levels])
        self.priors = np.vstack([self.priors, np.tile([0, sd], (len(levels), 1))])
        self.to_users_scale = np.pad(self.to_users_scale, [(0, 0), (0, len(levels))])
