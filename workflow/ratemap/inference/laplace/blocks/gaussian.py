"""The Gaussian posterior of every cell's effect, given the hyperparameters and a site for each cell.

The effects are X beta + B u + F z. Each area's independent z is integrated out by itself, the fields u by block
elimination and then conditioning on their pieces' means, and last the few coefficients beta, with the shared fields.
"""

from typing import NamedTuple

import numpy as np

from ratemap.arrays import Floats
from ratemap.inference.laplace.blocks.model import BlockModel, Structure
from ratemap.inference.linalg.block_cholesky import Factor


def _inverse_root(matrices: Floats) -> tuple[Floats, float]:
    """R with R R' the inverse of each matrix, and the sum of their log determinants."""
    lower = np.linalg.cholesky(matrices)
    inverse = 1 / lower if lower.shape[-1] == 1 else np.linalg.inv(lower)
    return np.ascontiguousarray(inverse.mT), 2 * float(np.log(np.diagonal(lower, 0, -2, -1)).sum())


def _flat(values: Floats) -> Floats:
    return values.reshape(len(values) * values.shape[1], values.shape[2])


def _times(values: Floats, matrix: Floats) -> Floats:
    """Each area's matrix times the same one, as a single product."""
    return (_flat(values) @ matrix).reshape(*values.shape[:2], matrix.shape[1])


class Spread(NamedTuple):
    blocks: Floats
    """Areas x cells x cells: each area's covariance."""
    slopes: Structure
    """Of the log marginal likelihood."""


class Gaussian:
    """`sites` is 2 x areas x cells, as in `sites.py`. Raises LinAlgError where the hyperparameters are absurd."""

    def __init__(self, model: BlockModel, structure: Structure, sites: Floats) -> None:
        self._model, self._structure, self._sites = model, structure, sites
        weights, pulls = sites[:, :, :, None]
        noise, shared = structure.noise, structure.shared
        root, log_determinant = _inverse_root(np.eye(noise.shape[1]) + noise.T @ (weights * noise))
        self._noise_root = noise @ root
        self._noise_pull = weights * self._noise_root

        self._fields = self._kept(np.broadcast_to(structure.fields, (len(weights), *structure.fields.shape)))
        log_determinant += self._factorise(structure.fields.T @ (weights * self._fields))

        design = np.concatenate([model.coefficients.matrix, np.broadcast_to(shared, (len(weights), *shared.shape))], 2)
        means, sds = np.vstack([model.coefficients.priors, np.tile([0.0, 1.0], (shared.shape[1], 1))]).T
        solved = self._solve(self._fields.mT @ np.concatenate([pulls, weights * design], 2))
        fields, moved = solved[:, :, :1], solved[:, :, 1:]
        through = self._kept(design) - self._fields @ moved
        self.beta_root, last = _inverse_root(np.diag(sds**-2.0) + _flat(weights * design).T @ _flat(through))
        self.loadings, self._field_loadings = _times(through, self.beta_root), -_times(moved, self.beta_root)
        """Areas x cells x coefficients: the covariance with unit normals, of which `beta_root` makes beta."""

        units = pulls.ravel() @ _flat(self.loadings) + (means / sds**2) @ self.beta_root
        self.beta, self._field_means = self.beta_root @ units, fields[:, :, 0] + self._field_loadings @ units
        self.mean = (self._fields @ fields + self._noise_root @ (self._noise_root.mT @ pulls))[:, :, 0]
        self.mean += self.loadings @ units
        square = np.vdot(pulls, self.mean) + (means / sds**2) @ (self.beta - means)
        self.log_integral = 0.5 * (square - log_determinant - last) + structure.log_weight

    def _kept(self, values: Floats) -> Floats:
        """What is left of a change in the other effects once the independent ones have answered it."""
        return values - self._noise_root @ (self._noise_pull.mT @ values)

    def _factorise(self, blocks: Floats) -> float:
        """And find how the fields follow their pieces' sums. Returns the log determinant."""
        model, count = self._model, len(self._model.kinds)
        self._diagonals, self._links = model.precisions(self._structure.rhos)
        blocks[:, np.arange(count), np.arange(count)] += self._diagonals
        self._factor = Factor(model.fronts, blocks, self._links)
        # The pieces are independent, so one solve serves them all.
        sums = np.eye(count)[:, model.intrinsic]
        responses = self._factor.solve(np.broadcast_to(sums, (len(blocks), *sums.shape)))
        self._slack = model.level_variances * model.piece_sizes**2
        self._sum_roots, log_determinant = _inverse_root(
            self._piece_sums(responses) + self._slack[:, None, None] * np.eye(sums.shape[1])
        )
        self._held = responses @ self._by_area(self._sum_roots)
        return self._factor.log_determinant + log_determinant

    def _piece_sums(self, values: Floats) -> Floats:
        own, members = values[:, self._model.intrinsic], self._model.members
        return (members @ own.reshape(len(own), -1)).reshape(members.shape[0], *own.shape[1:])

    def _by_area(self, by_piece: Floats) -> Floats:
        return np.concatenate([by_piece, np.zeros((1, *by_piece.shape[1:]))])[self._model.piece]

    def _conditioned(self, fields: Floats, slack: Floats | float = 0.0) -> Floats:
        if not self._held.size:
            return fields
        return fields - self._held @ self._by_area(self._sum_roots.mT @ (self._piece_sums(fields) + slack))

    def _solve(self, sides: Floats) -> Floats:
        return self._conditioned(self._factor.solve(sides))

    def covariances(self, sums: Floats) -> Floats:
        """Of each cell's effect with some weighted sums of all the effects. Both are areas x cells x sums."""
        own = self._fields @ self._solve(self._fields.mT @ sums) + self._noise_root @ (self._noise_root.mT @ sums)
        return own + _times(self.loadings, _flat(self.loadings).T @ _flat(sums))

    def draw(self, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """The effects, and the coefficients, with the draws along the last axis."""
        fields = self._factor.correlate(random.standard_normal((*self._field_means.shape, count)))
        slack = np.sqrt(self._slack)[:, None, None] * random.standard_normal((*self._sum_roots.shape[:2], count))
        noise = self._noise_root @ random.standard_normal((len(fields), self._noise_root.shape[2], count))
        units = random.standard_normal((len(self.beta), count))
        effects = self._fields @ self._conditioned(fields, slack) + noise + _times(self.loadings, units)
        return self.mean[:, :, None] + effects, self.beta[:, None] + self.beta_root @ units

    def spread(self) -> Spread:
        """This uses the factor up, so call it last."""
        model, structure, (weights, pulls) = self._model, self._structure, self._sites
        within = self._factor.inverse_blocks() - self._held @ self._held.mT
        crossed = self._fields @ within
        parts = np.concatenate([self.loadings, self._noise_root], 2)
        blocks = crossed @ self._fields.mT + parts @ np.ascontiguousarray(parts.mT)
        crossed += self.loadings @ self._field_loadings.mT

        scores, own = pulls - weights * self.mean, slice(len(model.coefficients.priors), None)
        in_fields = scores.T @ self._field_means - np.einsum("at,atf->tf", weights, crossed)
        in_variance = scores.T @ scores - np.diag(weights.sum(axis=0))
        in_variance += np.einsum("as,ast,at->st", weights, blocks, weights)
        in_shared = np.outer(scores.sum(axis=0), self.beta[own])
        in_shared -= np.einsum("at,atc->tc", weights, self.loadings) @ self.beta_root[own].T
        # Scaling a field is scaling its loadings. That gives the mean of u'Qu, and so of u'Wu, from these blocks alone.
        squares = self._field_means**2 + np.diagonal(within, 0, 1, 2) + (self._field_loadings**2).sum(axis=2)
        roughness = len(scores) + (in_fields * structure.fields).sum(axis=0)
        neighbourly = ((self._diagonals * squares).sum(axis=0) - roughness) / structure.rhos
        in_rhos = 0.5 * (neighbourly - (model.kinds == "leroux") * ((model.degree - 1) @ squares)) * ~model.intrinsic
        return Spread(blocks, Structure(in_fields, in_variance @ structure.noise, in_shared, in_rhos, 1.0))
