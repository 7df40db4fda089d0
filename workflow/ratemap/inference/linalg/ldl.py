"""Factorise, solve and selectively invert the sparse precision of a Gaussian Markov random field.

qdldl orders the graph and gives the factor's pattern. The arithmetic is here because qdldl has no selected inversion
and refuses the singular matrices of intrinsic fields.
"""

from typing import NamedTuple

import numpy as np
import qdldl
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ratemap._jit import jit_fastmath
from ratemap.arrays import Floats, Ints

# Indices are unsigned, so that numba adds no test for a negative one.
Index = NDArray[np.uint32]


class CholeskyPattern(NamedTuple):
    """The positions of the entries below the diagonal of L in Q = L D L', with the nodes in elimination order."""

    starts: Index
    """Column j has the entries from `starts[j]` to `starts[j + 1]`."""
    rows: Index
    """The row of each entry."""
    is_edge: Floats
    """This is 1 for an entry that is an edge of the graph, and 0 for fill-in."""
    row_starts: Index
    """Row i has the positions from `row_starts[i]` to `row_starts[i + 1]` of `row_columns` and `row_entries`."""
    row_columns: Index
    row_entries: Index
    roots: Index
    """The last node of each node's connected component. A root's column is empty."""


def symbolic_factorisation(adjacency: sparse.csr_array) -> tuple[Ints, CholeskyPattern]:
    """Return a fill-reducing order of the graph's nodes, and the sparsity pattern of the factor in that order."""
    count = adjacency.shape[0]
    dominant = sparse.diags_array(adjacency.sum(axis=1) + 1.0) - adjacency
    factor, _, order = qdldl.Solver(sparse.csc_matrix(dominant)).factors()
    order = np.asarray(order, np.int64)
    factor.sort_indices()
    starts, rows = factor.indptr, factor.indices
    columns = np.repeat(np.arange(count), np.diff(starts))
    ordered = adjacency[order][:, order]
    ends, others = sparse.tril(ordered).nonzero()
    is_edge = np.zeros(len(rows))
    is_edge[np.searchsorted(columns * count + rows, others.astype(np.int64) * count + ends)] = 1
    by_row = np.argsort(rows, kind="stable")
    row_starts = np.searchsorted(rows[by_row], np.arange(count + 1))
    components, labels = connected_components(ordered, directed=False)
    last = np.zeros(components, np.int64)
    np.maximum.at(last, labels, np.arange(count))
    by_row_indices = (part.astype(np.uint32) for part in (row_starts, columns[by_row], by_row, last[labels]))
    return order, CholeskyPattern(starts.astype(np.uint32), rows.astype(np.uint32), is_edge, *by_row_indices)


@jit_fastmath
def factorise(pattern: CholeskyPattern, diagonal: Floats, coupling: Floats) -> tuple[Floats, Floats]:
    """Return the entries of L and the diagonal of D in Q = L D L'.

    Q has the given diagonal, and -`coupling[j]` at each edge of node j.
    """
    starts, rows, is_edge, row_starts, row_columns, row_entries, _ = pattern
    lower, pivots, column = np.empty(len(rows)), np.empty(len(diagonal)), np.zeros(len(diagonal))
    for j in range(len(diagonal)):
        pivot = diagonal[j]
        for at in range(row_starts[j], row_starts[j + 1]):
            k, entry = row_columns[at], row_entries[at]
            scaled = lower[entry] * pivots[k]
            pivot -= scaled * lower[entry]
            for below in range(entry + np.uint32(1), starts[k + np.uint32(1)]):
                column[rows[below]] -= scaled * lower[below]
        pivots[j] = pivot
        for entry in range(starts[j], starts[j + 1]):
            lower[entry] = (column[rows[entry]] - coupling[j] * is_edge[entry]) / pivot
            column[rows[entry]] = 0.0
    return lower, pivots


@jit_fastmath
def _back_substitute(pattern: CholeskyPattern, lower: Floats, x: Floats) -> None:
    """Solve L' y = x in place, for the unit lower triangular L whose entries are `lower`."""
    starts, rows = pattern.starts, pattern.rows
    for j in range(len(x) - 1, -1, -1):
        value = x[j]
        for entry in range(starts[j], starts[j + 1]):
            value -= lower[entry] * x[rows[entry]]
        x[j] = value


@jit_fastmath
def _solve(pattern: CholeskyPattern, lower: Floats, reciprocals: Floats, x: Floats) -> None:
    """Solve L D L' y = x in place, given the entries of L and the reciprocals of the diagonal of D."""
    starts, rows = pattern.starts, pattern.rows
    for j in range(len(x)):
        value = x[j]
        for entry in range(starts[j], starts[j + 1]):
            x[rows[entry]] -= lower[entry] * value
        x[j] = value * reciprocals[j]
    _back_substitute(pattern, lower, x)


@jit_fastmath
def _inverse_diagonal(pattern: CholeskyPattern, lower: Floats, reciprocals: Floats) -> Floats:
    """Return the diagonal of the inverse by Takahashi's recursion, which needs it only on the factor's pattern."""
    starts, rows = pattern.starts, pattern.rows
    count, widest = len(reciprocals), 1
    for j in range(count):
        widest = max(widest, int(np.int64(starts[j + 1] - starts[j])) + 1)
    inverse, diagonal = np.empty(len(rows)), np.empty(count)
    # `block` holds the inverse among the column's rows, last row first, so that nested columns only append to it.
    block, column, dense = np.empty((widest, widest)), np.empty(widest), np.empty(count)
    held = np.int64(0)
    for j in range(count - 1, -1, -1):
        last = np.int64(starts[j + 1]) - 1
        size = last + 1 - np.int64(starts[j])
        if size > 0 and not (size == held and rows[starts[j]] == j + 1):
            for a in range(size):
                k = rows[last - a]
                for entry in range(starts[k], starts[k + np.uint32(1)]):
                    dense[rows[entry]] = inverse[entry]
                block[a, a] = diagonal[k]
                for b in range(a):
                    block[a, b] = block[b, a] = dense[rows[last - b]]
        for a in range(size):
            column[a] = lower[last - a]
        variance = reciprocals[j]
        for a in range(size):
            value = 0.0
            for b in range(size):
                value -= block[a, b] * column[b]
            inverse[last - a] = block[a, size] = block[size, a] = value
            variance -= value * column[a]
        diagonal[j] = block[size, size] = variance
        held = size + 1
    return diagonal


@jit_fastmath
def solve_and_invert(
    pattern: CholeskyPattern, diagonal: Floats, coupling: Floats, sum_to_zero: bool, vectors: Floats
) -> tuple[Floats, float]:
    """Multiply each row of `vectors` by the covariance, in place. Return the variances and log det Q.

    The precision Q has the given diagonal, and -`coupling[j]` at each edge of node j. With `sum_to_zero`, each
    connected component of two or more nodes is constrained to sum to zero, and Q may be singular in its mean. Only
    the pivot d of the component's root can vanish, so the inverse is split as S + z z' / d. With g = S 1,
    a = 1'g and b = 1'z, the constrained covariance is S + (a z z' - d g g' - b (g z' + z g')) / (a d + b^2), which
    never divides by d.
    """
    count = len(diagonal)
    root = pattern.roots
    lower, pivots = factorise(pattern, diagonal, coupling)
    reciprocals, constrained, log_determinant = np.zeros(count), np.zeros(count, np.bool_), 0.0
    for i in range(count):
        if sum_to_zero and root[i] != i:
            constrained[root[i]] = True
        if not constrained[i]:
            reciprocals[i] = 1 / pivots[i]
            log_determinant += np.log(pivots[i])
    variances = _inverse_diagonal(pattern, lower, reciprocals)
    if not sum_to_zero:
        for vector in vectors:
            _solve(pattern, lower, reciprocals, vector)
        return variances, log_determinant

    g, z, a, b = np.ones(count), np.zeros(count), np.zeros(count), np.zeros(count)
    for i in range(count):
        z[i] = constrained[i]
    _solve(pattern, lower, reciprocals, g)
    _back_substitute(pattern, lower, z)
    for i in range(count):
        a[root[i]] += g[i]
        b[root[i]] += z[i]
    along_z, along_g = np.zeros(count), np.zeros(count)
    for i in range(count):
        r = root[i]
        if constrained[r]:
            divisor = a[r] * pivots[r] + b[r] * b[r]
            along_z[i] = (a[r] * z[i] - b[r] * g[i]) / divisor
            along_g[i] = -(pivots[r] * g[i] + b[r] * z[i]) / divisor
            variances[i] += along_z[i] * z[i] + along_g[i] * g[i]
            if r == i:
                log_determinant += np.log(divisor)
    for vector in vectors:
        with_z, with_g = np.zeros(count), np.zeros(count)
        for i in range(count):
            with_z[root[i]] += z[i] * vector[i]
            with_g[root[i]] += g[i] * vector[i]
        _solve(pattern, lower, reciprocals, vector)
        for i in range(count):
            vector[i] += along_z[i] * with_z[root[i]] + along_g[i] * with_g[root[i]]
    return variances, log_determinant


@jit_fastmath
def gaussian_posterior(
    pattern: CholeskyPattern,
    prior: tuple[Floats, float, float, float, Floats, bool],
    fixed: tuple[Floats, Floats, Floats],
    sites: Floats,
    noise: float,
) -> tuple[Floats, Floats, Floats, Floats, Floats, float]:
    """Return the Gaussian posterior of x = X beta + u, given a Gaussian site for each node.

    Node i has the site exp(h e - w e^2 / 2) on e = x[i] + N(0, `noise`), and `sites` has the rows w and h. `fixed` is
    X' and the prior means and precisions of beta. `prior` is (degree, degree_weight, ridge, coupling, scale,
    sum_to_zero): the precision of u has the diagonal degree_weight * degree * scale + ridge, and -coupling * scale at
    the edges.

    The results are the mean of x; its variances given beta; a matrix B such that B'B is the covariance that beta adds
    to x; the mean of beta; a matrix R such that R'R is the covariance of beta; and the log integral of the priors and
    sites, without the priors' normalising constants. They are a plain tuple because a named one is measurably slower.
    """
    degree, degree_weight, ridge, coupling, scale, sum_to_zero = prior
    design, prior_mean, prior_precision = fixed
    terms, count = design.shape
    w, h, diagonal, couplings = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    vectors = np.empty((terms + 1, count))
    for i in range(count):
        attenuation = 1 / (1 + sites[0, i] * noise)
        w[i], h[i] = sites[0, i] * attenuation, sites[1, i] * attenuation
        diagonal[i], couplings[i] = degree_weight * degree[i] * scale[i] + ridge + w[i], coupling * scale[i]
        vectors[terms, i] = h[i]
        for t in range(terms):
            vectors[t, i] = w[i] * design[t, i]
    variances, log_determinant = solve_and_invert(pattern, diagonal, couplings, sum_to_zero, vectors)
    mean, loadings = vectors[terms], vectors[:terms]
    quadratic_form = 0.0
    for i in range(count):
        quadratic_form += h[i] * mean[i]

    # Gram-Schmidt on the covariates' residuals from the field gives the Cholesky factor of beta's precision.
    beta, beta_root = np.zeros(terms), np.zeros((terms, terms))
    for t in range(terms):
        beta_root[t, t] = 1.0
        for i in range(count):
            loadings[t, i] = design[t, i] - loadings[t, i]
        for s in range(t):
            overlap = 0.0
            for i in range(count):
                overlap += w[i] * design[t, i] * loadings[s, i]
            for i in range(count):
                loadings[t, i] -= overlap * loadings[s, i]
            for r in range(t):
                beta_root[t, r] -= overlap * beta_root[s, r]
        pivot, score = prior_precision[t], 0.0
        for i in range(count):
            pivot += w[i] * design[t, i] * loadings[t, i]
        inverse_root = 1 / np.sqrt(pivot)
        for r in range(t + 1):
            beta_root[t, r] *= inverse_root
            score += beta_root[t, r] * prior_precision[r] * prior_mean[r]
        for i in range(count):
            loadings[t, i] *= inverse_root
            score += loadings[t, i] * h[i]
        for r in range(t + 1):
            beta[r] += score * beta_root[t, r]
        for i in range(count):
            mean[i] += score * loadings[t, i]
        quadratic_form += score * score - prior_precision[t] * prior_mean[t] ** 2
        log_determinant += np.log(pivot)
    return mean, variances, loadings, beta, beta_root, 0.5 * (quadratic_form - log_determinant)
