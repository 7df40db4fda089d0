"""cases ~ Poisson(expected x exp(intercept + x'beta + phi)) for each outcome, with the phis of multicar.py."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ratemap.analyses.joint.options import JointMethod
from ratemap.arrays import Floats
from ratemap.inference.laplace.sites import total_and_slopes
from ratemap.inference.model.regression import Regression
from ratemap.inference.sampling.chains import Density
from ratemap.inference.sampling.hyperpriors import SHARE, scale_terms, share_terms
from ratemap.inference.sampling.mixing import Bridged, Contrasts, Mixing, OrderFree
from ratemap.inference.sampling.multicar import Hyperpriors, MultiCar
from ratemap.ingest.observed import Observed
from ratemap.smoothers.interface import Design

_ETAS = {"full": 2, "separable": 1, "nonspatial": 1, "unlinked": 0}
_RHOS = {"separable": 1, "nonspatial": 0}


def _mixing(method: JointMethod, listed: list[str], outcomes: list[str]) -> Mixing:
    if method.method == "mcar":
        return OrderFree(len(outcomes), method.priors.lkj or 1.0)
    if method.method == "sanova":
        return Contrasts(method.contrast_matrix(listed)[[listed.index(name) for name in outcomes]])
    if method.method == "gmcar" and _ETAS[method.form]:
        return Bridged(
            len(outcomes), _ETAS[method.form], method.priors.eta.normal if method.priors.eta else (0.0, 10.0)
        )
    return Mixing(len(outcomes))


class JointModel(Density):
    """The sampled vector has the coefficients, and then the fields' part."""

    def __init__(self, method: JointMethod, data: Mapping[str, tuple[Design, Observed]]) -> None:
        self.method, self.listed = method, list(method.order or data)
        self._pairs = list(combinations([name for name in data if name in self.listed], 2))
        # An outcome is sampled given those before it, so for speed the commonest comes first.
        common_first = sorted(self.listed, key=lambda name: (-np.nansum(data[name][1].low), name))
        self.outcomes = self.listed[::-1] if method.method == "gmcar" else common_first
        designs, observed = zip(*(data[name] for name in self.outcomes), strict=True)
        size, self.shape = np.array([one.size for one in designs]), (len(self.outcomes), len(designs[0].size))
        self.counts = Observed.joined(list(observed)).likelihood(size.ravel())

        available = designs[0].covariates
        self.regressions = [
            Regression(
                {name: available[name] for name in method.covariates_of(outcome, available)},
                self.shape[1],
                method.priors,
            )
            for outcome in self.outcomes
        ]
        self._design = np.ascontiguousarray(block_diag(*(one.matrix for one in self.regressions)))
        self._prior_mean, self._prior_sd = np.concatenate([one.priors for one in self.regressions]).T.copy()
        self._intercepts = np.cumsum([0, *(len(one.matrix) for one in self.regressions)])[:-1]

        cases, rough = self.counts.sure_cases.reshape(self.shape), self.counts.rough_cases.reshape(self.shape)
        self._target = np.log(np.divide(cases, size, np.ones(self.shape), where=cases > 0))
        self._overall = np.log((np.nansum(rough, axis=1) + 0.5) / size.sum(axis=1, where=rough >= 0))
        self._mixing = _mixing(method, self.listed, self.outcomes)
        rhos = _RHOS.get(method.form, len(self.outcomes))
        priors = Hyperpriors(scale_terms(*method.scale_prior), share_terms(method.priors.share), rhos)
        self.fields = MultiCar(designs[0].geography.adjacency, self._mixing, priors, cases)
        self._split, self.size = len(self._design), len(self._design) + self.fields.size

    def start(self, random: np.random.Generator) -> Floats:
        beta = random.uniform(-0.05, 0.05, self._split) / self._design.std(axis=1).clip(1)
        beta[self._intercepts] += self._overall
        return np.concatenate([beta, self.fields.start(random)])

    def _forward(self, x: Floats, gradient: Floats) -> tuple[float, Floats, Floats, Floats]:
        """The fields' log prior, the coefficients, the trend, and the effects less their levels."""
        trend = (x[: self._split] @ self._design).reshape(self.shape)
        density, effects = self.fields.forward(x[self._split :], self._target - trend, gradient[self._split :])
        beta = x[: self._split].copy()
        beta[self._intercepts] -= self.fields.level
        return density, beta, trend, effects

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        gradient = np.zeros(self.size)
        if not self.fields.is_tame(x[self._split :]):
            return -np.inf, gradient
        density, beta, trend, effects = self._forward(x, gradient)
        likelihood, slopes = total_and_slopes(self.counts, (trend + effects).ravel())
        standard = (beta - self._prior_mean) / self._prior_sd
        pull, targets_bar = standard / self._prior_sd, slopes.copy()
        self.fields.backward(targets_bar.reshape(self.shape), pull[self._intercepts], gradient[self._split :])
        gradient[: self._split] = self._design @ (slopes - targets_bar) - pull
        return density + likelihood - standard @ standard / 2, gradient

    def _named(self, beta: Floats, effects: Floats) -> dict[tuple[str, str], float]:
        """By the outcome that it belongs to, if it belongs to one, and its name."""
        method, fields, found = self.method, self.fields, dict[tuple[str, str], float]()
        for outcome in self.listed:
            at = self.outcomes.index(outcome)
            own = self.regressions[at]
            values = own.to_users_scale @ beta[self._intercepts[at] :][: len(own.names)]
            found |= {(outcome, name): value for name, value in zip(own.names, values, strict=True)}
        parts = [(name, name, self.outcomes.index(name)) for name in self.listed]
        if method.method == "sanova":
            parts = [("", f"contrast {at}" if at else "area", at) for at in range(len(parts))]
        for outcome, name, at in parts:
            if method.form != "nonspatial":
                found[("", "rho") if method.form == "separable" else (outcome, f"rho[{name}]")] = fields.rho[SHARE, at]
            found[outcome, f"sigma[{name}]"] = fields.sds[at]
            if method.scale_prior[1] < 0:
                found[outcome, f"tau[{name}]"] = fields.sds[at] ** -2
        if isinstance(self._mixing, Bridged):
            for kind, later, earlier in zip(*self._mixing.places, strict=True):
                pair = f"[{self.outcomes[later]}, {self.outcomes[earlier]}]" if len(self.outcomes) > 2 else ""
                found["", f"eta{kind}{pair}"] = fields.bridges[kind, later, earlier]
        matrices: dict[str, Any] = {"correlation": np.corrcoef(effects)} if type(self._mixing) is not Mixing else {}
        if isinstance(self._mixing, OrderFree):
            matrices["r"] = self._mixing.correlations(fields.extra)
        for name, matrix in matrices.items():
            for a, b in self._pairs:
                found["", f"{name}[{a}, {b}]"] = matrix[self.outcomes.index(a), self.outcomes.index(b)]
        return found

    def expand(self, x: Floats) -> dict[str, Any]:
        _, beta, trend, effects = self._forward(x, np.zeros(self.size))
        named = self._named(beta, effects)
        self.names = list(named)
        # Single precision halves the memory, and is far finer than the sampler's own error.
        return {"parameters": np.array(list(named.values())), "log_risk": (trend + effects).ravel().astype(np.float32)}
