"""The Gaussian posterior of every cell's linear predictor, given the hyperparameters and a site for each cell.

The predictor is X beta + B u + F z. Each area's independent effects z are integrated out by themselves. The spatial
fields u follow, by block elimination and then conditioning on their sums over the connected components. Last come the
few coefficients beta, among which the shared effects are counted.
"""

import numpy as np

from ratemap.arrays import Floats
from ratemap.inference.laplace.blocks.prior import BlockPrior, ConditionalPrior
from ratemap.inference.linalg.block_cholesky import BlockCholesky


def _inverse_root(matrices: Floats) -> tuple[Floats, float]:
    """Return R for which R R' is the inverse of each matrix, and the sum of the matrices' log determinants."""
    lower = np.linalg.cholesky(matrices)
    inverse = 1 / lower if lower.shape[-1] == 1 else np.linalg.inv(lower)
    return np.ascontiguousarray(inverse.mT), 2 * float(np.log(np.diagonal(lower, 0, -2, -1)).sum())


def _stacked(matrices: Floats) -> Floats:
    """Return the areas' matrices one above another."""
    return matrices.reshape(len(matrices) * matrices.shape[1], matrices.shape[2])


def _times(matrices: Floats, right: Floats) -> Floats:
    """Multiply each area's matrix by the same one, in a single product."""
    return (_stacked(matrices) @ right).reshape(*matrices.shape[:2], right.shape[1])


class Gaussian:
    """The prior at some coordinates times a site exp(h e - w e² / 2) on each cell's predictor e.

    `sites` has the rows w and h. Absurd hyperparameters raise LinAlgError. The attributes are:

    - `mean`: the mean of the predictor, as areas x cells.
    - `beta`: the mean of the coefficients and then of the shared effects.
    - `beta_root`: the matrix that turns independent standard normals into beta's deviations from its mean.
    - `loadings`: the predictor's covariances with those standard normals, as areas x cells x coefficients.
    - `log_integral`: the log of the integral of the prior times the sites, including the prior's `log_weight`.
    """

    def __init__(self, model: BlockPrior, coordinates: Floats, sites: Floats) -> None:
        """Combine the prior at these coordinates with the sites, and solve for the posterior mean."""
        self._model = model
        self._prior = prior = model.at(coordinates)
        self._sites = sites.reshape(2, *model.shape)
        w, h = self._sites[:, :, :, None]
        areas = len(w)

        independent = prior.independent
        root, log_determinant = _inverse_root(np.eye(independent.shape[1]) + independent.T @ (w * independent))
        self._iid_root = independent @ root
        self._weighted_iid_root = w * self._iid_root

        self._spatial = self._net_of_iid(np.broadcast_to(prior.spatial, (areas, *prior.spatial.shape)))
        log_determinant += self._factorise(prior.spatial.T @ (w * self._spatial))

        shared = np.broadcast_to(prior.shared, (areas, *prior.shared.shape))
        design = np.concatenate([model.coefficients.matrix, shared], axis=2)
        means, sds = np.vstack([model.coefficients.priors, np.tile([0.0, 1.0], (shared.shape[2], 1))]).T
        solved = self._solve(self._spatial.mT @ np.concatenate([h, w * design], axis=2))
        fields, fields_per_beta = solved[:, :, :1], solved[:, :, 1:]
        net_design = self._net_of_iid(design) - self._spatial @ fields_per_beta
        beta_precision = np.diag(sds**-2.0) + _stacked(w * design).T @ _stacked(net_design)
        self.beta_root, beta_log_determinant = _inverse_root(beta_precision)
        self.loadings = _times(net_design, self.beta_root)
        self._field_loadings = -_times(fields_per_beta, self.beta_root)

        whitened_beta = h.ravel() @ _stacked(self.loadings) + (means / sds**2) @ self.beta_root
        self.beta = self.beta_root @ whitened_beta
        self._field_means = fields[:, :, 0] + self._field_loadings @ whitened_beta
        self.mean = (self._spatial @ fields + self._iid_root @ (self._iid_root.mT @ h))[:, :, 0]
        self.mean += self.loadings @ whitened_beta
        quadratic = np.vdot(h, self.mean) + (means / sds**2) @ (self.beta - means)
        self.log_integral = 0.5 * (quadratic - log_determinant - beta_log_determinant) + prior.log_weight

    def _net_of_iid(self, changes: Floats) -> Floats:
        """Return what is left of changes in the predictor once the independent effects have responded to them."""
        return changes - self._iid_root @ (self._weighted_iid_root.mT @ changes)

    def _factorise(self, blocks: Floats) -> float:
        """Factorise the fields' precision, given what the sites add to each area's block, and prepare the constraints.

        Return the log determinant of the constrained precision.
        """
        model = self._model
        diagonal = np.arange(len(model.kinds))
        self._diagonals, couplings = model.precisions(self._prior.rhos)
        blocks[:, diagonal, diagonal] += self._diagonals
        self._factor = BlockCholesky(model.fronts, blocks, couplings)
        # The components are independent, so one solve serves them all.
        sums = np.eye(len(diagonal))[:, model.intrinsic]
        with_sums = self._factor.solve(np.broadcast_to(sums, (len(blocks), *sums.shape)))
        covariances = self._component_sums(with_sums) + model.sum_variances[:, None, None] * np.eye(sums.shape[1])
        self._sum_roots, log_determinant = _inverse_root(covariances)
        self._constraint_loadings = with_sums @ self._by_area(self._sum_roots)
        return self._factor.log_determinant + log_determinant

    def _component_sums(self, fields: Floats) -> Floats:
        """Return the sum of each intrinsic field over each connected component."""
        intrinsic = fields[:, self._model.intrinsic]
        sums = self._model.members @ intrinsic.reshape(len(intrinsic), -1)
        return sums.reshape(len(sums), *intrinsic.shape[1:])

    def _by_area(self, by_component: Floats) -> Floats:
        """Give each area its component's values, and an island zeros."""
        return np.concatenate([by_component, np.zeros((1, *by_component.shape[1:]))])[self._model.component]

    def _constrained(self, fields: Floats, noise: Floats | float = 0.0) -> Floats:
        """Condition the fields on their sums over the components, plus `noise`, being zero."""
        if not self._constraint_loadings.size:
            return fields
        residuals = self._sum_roots.mT @ (self._component_sums(fields) + noise)
        return fields - self._constraint_loadings @ self._by_area(residuals)

    def _solve(self, right_sides: Floats) -> Floats:
        """Multiply the right-hand sides by the spatial fields' covariance under their sum constraints."""
        return self._constrained(self._factor.solve(right_sides))

    def covariances(self, sums: Floats) -> Floats:
        """Return each cell's covariance with weighted sums of all cells. Both arrays are areas x cells x sums."""
        spatial = self._spatial @ self._solve(self._spatial.mT @ sums)
        independent = self._iid_root @ (self._iid_root.mT @ sums)
        return spatial + independent + _times(self.loadings, _stacked(self.loadings).T @ _stacked(sums))

    def draw(self, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Return joint draws of the predictor, as areas x cells x draws, and of beta, as coefficients x draws."""
        fields = self._factor.correlate(random.standard_normal((*self._field_means.shape, count)))
        sum_sds = np.sqrt(self._model.sum_variances)[:, None, None]
        sums = sum_sds * random.standard_normal((*self._sum_roots.shape[:2], count))
        independent = self._iid_root @ random.standard_normal((len(fields), self._iid_root.shape[2], count))
        normals = random.standard_normal((len(self.beta), count))
        deviations = self._spatial @ self._constrained(fields, sums) + independent + _times(self.loadings, normals)
        return self.mean[:, :, None] + deviations, self.beta[:, None] + self.beta_root @ normals

    def blocks_and_gradient(self) -> tuple[Floats, ConditionalPrior]:
        """Return each area's covariance, as areas x cells x cells, and the gradient of `log_integral` in the prior.

        This overwrites the factorisation, so call it last.
        """
        model, prior = self._model, self._prior
        w, h = self._sites
        field_blocks = self._factor.inverse_blocks() - self._constraint_loadings @ self._constraint_loadings.mT
        with_fields = self._spatial @ field_blocks
        roots = np.concatenate([self.loadings, self._iid_root], axis=2)
        blocks = with_fields @ self._spatial.mT + roots @ np.ascontiguousarray(roots.mT)
        with_fields += self.loadings @ self._field_loadings.mT

        scores = h - w * self.mean
        in_spatial = scores.T @ self._field_means - np.einsum("at,atf->tf", w, with_fields)
        in_variance = scores.T @ scores - np.diag(w.sum(axis=0))
        in_variance += np.einsum("as,ast,at->st", w, blocks, w)
        shared = slice(len(model.coefficients.priors), None)
        in_shared = np.outer(scores.sum(axis=0), self.beta[shared])
        in_shared -= np.einsum("at,atc->tc", w, self.loadings) @ self.beta_root[shared].T
        # Scaling a field is scaling its loadings. That gives the mean of u'Qu, and so of u'Wu, from these blocks alone.
        squares = self._field_means**2 + np.diagonal(field_blocks, 0, 1, 2) + (self._field_loadings**2).sum(axis=2)
        mean_uqu = len(scores) + (in_spatial * prior.spatial).sum(axis=0)
        mean_uwu = ((self._diagonals * squares).sum(axis=0) - mean_uqu) / prior.rhos
        in_rhos = 0.5 * (mean_uwu - (model.kinds == "leroux") * ((model.degree - 1) @ squares)) * ~model.intrinsic
        return blocks, ConditionalPrior(in_spatial, in_variance @ prior.independent, in_shared, in_rhos, 1.0)
