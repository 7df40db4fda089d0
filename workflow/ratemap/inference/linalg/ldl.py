"""Gaussians with a sparse precision on a graph: LDL' factors, selected inversion and sum-to-zero constraints.

qdldl orders the graph and gives the factor's pattern. The arithmetic is here because qdldl has no selected inversion
and refuses the singular matrices of intrinsic fields.
"""

import numpy as np
import qdldl
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ratemap._jit import jit_fastmath
from ratemap.arrays import Floats, Ints

# Unsigned, so that numba adds no test for a negative index.
Index = NDArray[np.uint32]


Pattern = tuple[Index, Index, Floats, Index, Index, Index, Index]
"""Where L has entries below its diagonal, with the nodes in elimination order: by column (starts, rows); 1 at the
entries that are links and 0 at fill; by row (starts, columns, entries); and the root of each node's component, which
is its last node and has an empty column."""


def analyse(adjacency: sparse.csr_array) -> tuple[Ints, Pattern]:
    """An order of the nodes that keeps the factor sparse, and the factor's pattern."""
    count = adjacency.shape[0]
    dominant = sparse.diags_array(adjacency.sum(axis=1) + 1.0) - adjacency
    factor, _, order = qdldl.Solver(sparse.csc_matrix(dominant)).factors()
    order = np.asarray(order, np.int64)
    factor.sort_indices()
    starts, rows = factor.indptr, factor.indices
    columns = np.repeat(np.arange(count), np.diff(starts))
    ordered = adjacency[order][:, order]
    ends, others = sparse.tril(ordered).nonzero()
    linked = np.zeros(len(rows))
    linked[np.searchsorted(columns * count + rows, others.astype(np.int64) * count + ends)] = 1
    by_row = np.argsort(rows, kind="stable")
    row_starts = np.searchsorted(rows[by_row], np.arange(count + 1))
    pieces, labels = connected_components(ordered, directed=False)
    last = np.zeros(pieces, np.int64)
    np.maximum.at(last, labels, np.arange(count))
    parts = [part.astype(np.uint32) for part in (starts, rows, row_starts, columns[by_row], by_row, last[labels])]
    return order, (parts[0], parts[1], linked, parts[2], parts[3], parts[4], parts[5])


@jit_fastmath
def factorise(pattern: Pattern, diagonal: Floats, pull: Floats) -> tuple[Floats, Floats]:
    """L and D of the matrix with this diagonal and -pull[j] at each link of node j."""
    starts, rows, linked, row_starts, row_columns, row_entries, _ = pattern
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
            lower[entry] = (column[rows[entry]] - pull[j] * linked[entry]) / pivot
            column[rows[entry]] = 0.0
    return lower, pivots


@jit_fastmath
def _back_substitute(pattern: Pattern, lower: Floats, x: Floats) -> None:
    starts, rows = pattern[0], pattern[1]
    for j in range(len(x) - 1, -1, -1):
        value = x[j]
        for entry in range(starts[j], starts[j + 1]):
            value -= lower[entry] * x[rows[entry]]
        x[j] = value


@jit_fastmath
def _solve(pattern: Pattern, lower: Floats, reciprocals: Floats, x: Floats) -> None:
    starts, rows = pattern[0], pattern[1]
    for j in range(len(x)):
        value = x[j]
        for entry in range(starts[j], starts[j + 1]):
            x[rows[entry]] -= lower[entry] * value
        x[j] = value * reciprocals[j]
    _back_substitute(pattern, lower, x)


@jit_fastmath
def _inverse_diagonal(pattern: Pattern, lower: Floats, reciprocals: Floats) -> Floats:
    """Takahashi's recursion, which needs the inverse only on the factor's pattern."""
    starts, rows = pattern[0], pattern[1]
    count, widest = len(reciprocals), 1
    for j in range(count):
        widest = max(widest, int(np.int64(starts[j + 1] - starts[j])) + 1)
    inverse, diagonal = np.empty(len(rows)), np.empty(count)
    # The inverse among the column's rows, last row first, so that a run of nested columns only appends to it.
    block, own, held = np.empty((widest, widest)), np.empty(widest), np.int64(0)
    dense = np.empty(count)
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
            own[a] = lower[last - a]
        variance = reciprocals[j]
        for a in range(size):
            value = 0.0
            for b in range(size):
                value -= block[a, b] * own[b]
            inverse[last - a] = block[a, size] = block[size, a] = value
            variance -= value * own[a]
        diagonal[j] = block[size, size] = variance
        held = size + 1
    return diagonal


@jit_fastmath
def condition(
    pattern: Pattern, diagonal: Floats, pull: Floats, sum_to_zero: bool, vectors: Floats
) -> tuple[Floats, float]:
    """Multiply each row of `vectors` by the covariance, in place. Return the variances and the log determinant.

    With `sum_to_zero`, each component of two or more nodes is constrained, and the matrix may be singular in its
    level. Only the pivot d of the component's root can vanish, so the inverse is split as S + z z' / d. With g = S 1,
    a = 1'g and b = 1'z, the constrained covariance is S + (a z z' - d g g' - b (g z' + z g')) / (a d + b^2), which
    never divides by d.
    """
    count, root = len(diagonal), pattern[6]
    lower, pivots = factorise(pattern, diagonal, pull)
    reciprocals, tied, log_determinant = np.zeros(count), np.zeros(count, np.bool_), 0.0
    for i in range(count):
        if sum_to_zero and root[i] != i:
            tied[root[i]] = True
        if not tied[i]:
            reciprocals[i] = 1 / pivots[i]
            log_determinant += np.log(pivots[i])
    variances = _inverse_diagonal(pattern, lower, reciprocals)
    if not sum_to_zero:
        for vector in vectors:
            _solve(pattern, lower, reciprocals, vector)
        return variances, log_determinant

    g, z, a, b = np.ones(count), np.zeros(count), np.zeros(count), np.zeros(count)
    for i in range(count):
        z[i] = tied[i]
    _solve(pattern, lower, reciprocals, g)
    _back_substitute(pattern, lower, z)
    for i in range(count):
        a[root[i]] += g[i]
        b[root[i]] += z[i]
    along_z, along_g = np.zeros(count), np.zeros(count)
    for i in range(count):
        r = root[i]
        if tied[r]:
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
def posterior(
    pattern: Pattern,
    prior: tuple[Floats, float, float, float, Floats, bool],
    fixed: tuple[Floats, Floats, Floats],
    sites: Floats,
    noise: float,
) -> tuple[Floats, Floats, Floats, Floats, Floats, float]:
    """Combine the priors of u and beta with a site exp(h e - w e^2 / 2) on each e = x + N(0, noise).

    `sites` has the rows w and h. `fixed` is X', and beta's prior means and precisions. The precision of u has
    diagonal own * degree * scale + ridge and -pull * scale at links; `prior` is those five and `sum_to_zero`.

    Returns, for x = X beta + u: its mean; its variances given beta; loadings, whose cross product is the covariance
    that beta adds; beta's mean, and a matrix whose cross product is its covariance; and the log integral of priors
    and sites, without the priors' normalising constants. A named tuple would take as long to build as all the rest.
    """
    degree, own, ridge, pull, scale, sum_to_zero = prior
    design, prior_mean, prior_precision = fixed
    terms, count = design.shape
    w, h, diagonal, pulls = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    vectors = np.empty((terms + 1, count))
    for i in range(count):
        kept = 1 / (1 + sites[0, i] * noise)
        w[i], h[i] = sites[0, i] * kept, sites[1, i] * kept
        diagonal[i], pulls[i] = own * degree[i] * scale[i] + ridge + w[i], pull * scale[i]
        vectors[terms, i] = h[i]
        for t in range(terms):
            vectors[t, i] = w[i] * design[t, i]
    variances, log_determinant = condition(pattern, diagonal, pulls, sum_to_zero, vectors)
    mean, loadings = vectors[terms], vectors[:terms]
    square = 0.0
    for i in range(count):
        square += h[i] * mean[i]

    # Gram-Schmidt on what the field leaves of each covariate is the Cholesky factorisation of beta's precision.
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
        shrink = 1 / np.sqrt(pivot)
        for r in range(t + 1):
            beta_root[t, r] *= shrink
            score += beta_root[t, r] * prior_precision[r] * prior_mean[r]
        for i in range(count):
            loadings[t, i] *= shrink
            score += loadings[t, i] * h[i]
        for r in range(t + 1):
            beta[r] += score * beta_root[t, r]
        for i in range(count):
            mean[i] += score * loadings[t, i]
        square += score * score - prior_precision[t] * prior_mean[t] ** 2
        log_determinant += np.log(pivot)
    return mean, variances, loadings, beta, beta_root, 0.5 * (square - log_determinant)
