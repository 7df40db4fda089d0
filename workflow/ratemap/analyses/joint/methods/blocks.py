"""`mcar`, `sanova` and `separate` on the block engine. model.py has the same models for the sampler."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from ratemap.analyses.joint.options import JointMethod
from ratemap.arrays import Floats
from ratemap.inference.laplace.blocks.engine import Posterior
from ratemap.inference.laplace.blocks.model import BlockModel, Coefficients
from ratemap.inference.laplace.marginals import weighted_row
from ratemap.inference.model.effects import Effects, Scale, Share, Term, Values
from ratemap.inference.model.priors import SharePrior
from ratemap.inference.model.regression import Regression
from ratemap.inference.model.single_field import Summary
from ratemap.inference.parameter import Parameter
from ratemap.ingest.observed import Observed
from ratemap.smoothers.interface import Design

_DRAWS = 2000


def _correlations(values: Values, count: int) -> Floats:
    """From a vine of partial correlations, which the LKJ prior makes independent (Lewandowski et al. 2009)."""
    factor = np.zeros((*np.shape(values["partial 1 0"]), count, count))
    for row in range(count):
        left = 1.0
        for column in range(row):
            partial = 2 * values[f"partial {row} {column}"] - 1
            factor[..., row, column], left = partial * np.sqrt(left), left * (1 - partial**2)
        factor[..., row, row] = np.sqrt(left)
    return factor @ factor.mT


def _effects(method: JointMethod, listed: list[str], outcomes: list[str]) -> Effects:
    count = len(outcomes)
    fields = [f"contrast {at}" if at else "area" for at in range(count)] if method.method == "sanova" else outcomes
    sds = [Scale(f"sigma[{name}]", *method.scale_prior) for name in fields]
    rhos = ["rho" if method.form == "separable" else f"rho[{name}]" for name in fields]
    shares = [Share(name, method.priors.share, 0.5) for name in dict.fromkeys(rhos)]
    contrasts = method.contrast_matrix(listed)[[listed.index(name) for name in outcomes]]
    for column, row in combinations(range(count), 2) if method.method == "mcar" else ():
        shape = (method.priors.lkj or 1.0) + (count - 2 - column) / 2
        shares.append(Share(f"partial {row} {column}", SharePrior(beta=(shape, shape))))

    def loadings(values: Values) -> Floats:
        own = np.array([values[sd.name] for sd in sds])
        if method.method != "mcar":
            return (contrasts if method.method == "sanova" else np.eye(count)) * own
        squares, vectors = np.linalg.eigh(_correlations(values, count))
        return own[:, None] * (vectors * np.sqrt(np.maximum(squares, 0)) @ vectors.T)

    # Where the outcomes share a smooth pattern, any one of mcar's fields might carry it.
    smooth = rhos if method.method == "mcar" and method.form == "full" else []
    starts = [dict.fromkeys(rhos, -0.5) | {name: 2.5} for name in smooth]
    return Effects([*sds, *shares], [Term("car", loadings, rhos)], starts)


class JointBlocks:
    def __init__(self, method: JointMethod, data: Mapping[str, tuple[Design, Observed]]) -> None:
        self._method, self._listed = method, list(data)
        # The order of the listing would otherwise move the last digits.
        self.outcomes = sorted(data, key=lambda name: (-np.nansum(data[name][1].low), name))
        designs, observed = zip(*(data[name] for name in self.outcomes), strict=True)
        size, available = np.array([one.size for one in designs]), designs[0].covariates
        by_area = np.arange(size.size).reshape(size.shape).T.ravel()
        self._counts = Observed.joined(list(observed)).likelihood(size.ravel(), by_area)
        self.regressions = [
            Regression(
                {key: available[key] for key in method.covariates_of(name, available)}, size.shape[1], method.priors
            )
            for name in self.outcomes
        ]
        coefficients = Coefficients(
            [
                f"{name} of {outcome}"
                for outcome, own in zip(self.outcomes, self.regressions, strict=True)
                for name in own.names
            ],
            block_diag(*(own.matrix for own in self.regressions)).T[by_area].reshape(*size.shape[::-1], -1),
            np.concatenate([own.priors for own in self.regressions]),
            block_diag(*(own.to_users_scale for own in self.regressions)),
        )
        effects = _effects(method, self._listed, self.outcomes)
        self.model = BlockModel(designs[0].geography.adjacency, effects, coefficients)

    def _by_pair(self, name: str, matrices: Floats, weights: Floats) -> list[tuple[str, Parameter]]:
        places = {outcome: at for at, outcome in enumerate(self.outcomes)}
        return [
            ("", weighted_row(f"{name}[{a}, {b}]", matrices[:, places[a], places[b]], weights))
            for a, b in combinations(self._listed, 2)
        ]

    def _across_areas(self, posterior: Posterior, random: np.random.Generator) -> Floats:
        """Draws of the correlations of the outcomes' effects."""
        found = []
        for effects, beta in posterior.draws(_DRAWS, random):
            own = (effects - self.model.coefficients.matrix @ beta).T
            own = own - own.mean(axis=2, keepdims=True)
            own /= np.linalg.norm(own, axis=2, keepdims=True)
            found.append(own @ own.mT)
        return np.concatenate(found)

    def _parameters(self, summary: Summary) -> list[tuple[str, Parameter]]:
        rows, found = {row.parameter: row for row in summary.parameters}, []
        for outcome in self._listed:
            names = self.regressions[self.outcomes.index(outcome)].names
            found += [(outcome, rows[f"{name} of {outcome}"]._replace(parameter=name)) for name in names]
        fields = [(name, name) for name in self._listed]
        if self._method.method == "sanova":
            fields = [("", f"contrast {at}" if at else "area") for at in range(len(fields))]
        found += [("", rows["rho"])] if "rho" in rows else []
        for outcome, field in fields:
            found += [(outcome, rows[key]) for name in ("rho", "sigma", "tau") if (key := f"{name}[{field}]") in rows]
        return found

    def fit(
        self, threshold: float, random: np.random.Generator, threads: int
    ) -> tuple[dict[str, Summary], list[tuple[str, Parameter]]]:
        """Each outcome's summary; and the parameters, each with the outcome that it belongs to, if to one."""
        posterior = Posterior(self.model, self._counts, self._method.key, threads)
        summary, count = posterior.summarise(threshold), len(self.outcomes)
        parameters = self._parameters(summary)
        if self._method.method != "separate":
            draws = self._across_areas(posterior, random)
            parameters += self._by_pair("correlation", draws, np.full(len(draws), 1 / len(draws)))
        if self._method.method == "mcar":
            values, weights = posterior.hyperparameters
            parameters += self._by_pair("r", _correlations(values, count), weights)
        return {name: summary.part(slice(at, None, count)) for at, name in enumerate(self.outcomes)}, parameters
