"""The posterior of a survival model, in units that the fit without frailties suggests."""

from typing import Any

import numpy as np
from scipy import sparse

from ratemap.analyses.survival.methods.fixed import Fixed
from ratemap.arrays import Floats
from ratemap.inference.sampling.chains import Density
from ratemap.inference.sampling.convolution import Convolution
from ratemap.inference.sampling.hyperpriors import SHARE, scale_terms, share_terms
from ratemap.inference.sampling.mixing import Mixing, OrderFree
from ratemap.inference.sampling.multicar import Hyperpriors, MultiCar

_STEP = 1e-4
_ROWS = ("frailty", "shape", "cure")


class SurvivalModel(Density):
    """The sampled vector has the fixed parameters, and then each part of the areas' effects."""

    def __init__(self, fixed: Fixed, adjacency: sparse.csr_array) -> None:
        self.fixed, method = fixed, fixed.method
        self._mode = fixed.maximise(True)[0]
        self._whiten = self._root_of_covariance()
        information, self._target, self._response = self._rough_effects()
        priors = Hyperpriors(scale_terms(*method.priors.scale("sigma")), share_terms(method.priors.share), 1)
        parts: list[tuple[slice, MultiCar | Convolution]] = []
        self._bivariate = OrderFree(2, 1.0)
        if method.shape == "bivariate":
            parts.append(
                (slice(0, 2), MultiCar(adjacency, self._bivariate, priors._replace(rhos=2), information, False))
            )
        singles = ["none" if parts else method.frailty, method.shape, method.cure_frailty]
        for row, kind in enumerate(singles):
            rows = slice(row, row + 1)
            if kind == "car":
                parts.append((rows, MultiCar(adjacency, Mixing(1), priors, information[rows], False)))
            elif kind in ("iid", "icar", "bym2"):
                parts.append((rows, Convolution(kind, adjacency, priors, information[rows])))
        ends = np.cumsum([fixed.size, *(part.size for _, part in parts)]).tolist()
        self._parts = [(rows, slice(*ends[at : at + 2]), part) for at, (rows, part) in enumerate(parts)]
        self.size, self._no_levels = ends[-1], np.zeros(2)

    def _root_of_covariance(self) -> Floats:
        """Upper triangular, so that the first number moves the intercept alone, which the frailties make vaguer."""
        slope = self.fixed.without_frailties
        bend = np.array(
            [slope(self._mode - step)[1] - slope(self._mode + step)[1] for step in _STEP * np.eye(self.fixed.size)]
        )
        values, vectors = np.linalg.eigh(np.nan_to_num(bend + bend.T) / (4 * _STEP))
        covariance = (vectors / np.maximum(values, 0.25)) @ vectors.T
        return np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1].copy()

    def _rough_effects(self) -> tuple[Floats, Floats, Floats]:
        """What each area's own subjects say of its effects and how strongly, and how the parameters move that."""
        fixed = self.fixed
        scores, information = np.zeros((2, *fixed.effects_shape))
        response = np.zeros((len(scores), fixed.size))
        gradient = fixed.log_likelihood(self._mode, np.zeros(scores.shape), scores)[1]
        for row in range(len(scores)):
            # A wide step, since a piecewise hazard has kinks.
            effects, moved = np.zeros((2, *scores.shape))
            effects[row] = 0.05
            change = gradient - fixed.log_likelihood(self._mode, effects, moved)[1]
            information[row] = np.maximum(scores[row] - moved[row], 0) / 0.05
            response[row] = change / 0.05 / max(information[row].sum(), 1e-9)
        return information, np.clip(scores / np.maximum(information, 1e-9), -2, 2), response @ self._whiten

    def start(self, random: np.random.Generator) -> Floats:
        parts = [part.start(random) * 0.5 for _, _, part in self._parts]
        for x, (rows, _, _) in zip(parts, self._parts, strict=True):
            x[: rows.stop - rows.start] -= 1
        return np.concatenate([random.uniform(-1, 1, self.fixed.size), *parts])

    def _forward(self, x: Floats, gradient: Floats) -> tuple[float, Floats, Floats]:
        own, effects, density = x[: self.fixed.size], np.zeros(self._target.shape), 0.0
        target = self._target - (self._response @ own)[:, None]
        for rows, place, part in self._parts:
            value, effects[rows] = part.forward(x[place], target[rows], gradient[place])
            density += value
        return density, self._mode + self._whiten @ own, effects

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        gradient, effects_bar = np.zeros(self.size), np.zeros(self._target.shape)
        if not all(part.is_tame(x[place]) for _, place, part in self._parts):
            return -np.inf, gradient
        density, theta, effects = self._forward(x, gradient)
        value, theta_bar = self.fixed.log_likelihood(theta, effects, effects_bar)
        value += self.fixed.log_prior(theta, theta_bar)
        gradient[: len(theta)] = theta_bar @ self._whiten
        for rows, place, part in self._parts:
            part.backward(effects_bar[rows], self._no_levels, gradient[place])
            gradient[: len(theta)] -= effects_bar[rows].sum(axis=1) @ self._response[rows]
        return density + value, gradient

    def expand(self, x: Floats) -> dict[str, Any]:
        _, theta, effects = self._forward(x, np.zeros(self.size))
        named, method = self.fixed.named(theta, effects), self.fixed.method
        for rows, _, part in self._parts:
            for at, row in enumerate(_ROWS[rows]):
                end = "" if row == "frailty" else f"[{row}]"
                named |= {f"sigma{end}": part.sds[at], f"variance{end}": part.sds[at] ** 2}
                if row == "shape" or (method.cure_frailty if row == "cure" else method.frailty) in ("car", "bym2"):
                    named[f"rho{end}"] = part.rho[SHARE, at]
            if isinstance(part, MultiCar) and len(part.extra):
                named["r[frailty, shape]"] = self._bivariate.correlations(part.extra)[0, 1]
        self.names = list(named)
        return {
            "parameters": np.array(list(named.values())),
            "theta": theta,
            "effects": effects.ravel().astype(np.float32),
        }
