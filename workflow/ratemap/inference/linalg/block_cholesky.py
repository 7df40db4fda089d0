"""Factorise, solve and selectively invert a precision matrix that has a dense block at each node of a graph.

LAPACK sees a panel, which is stored by rows, as the upper form [U11 U12]. The factor keeps the inverse of U11, since
multiplying by a triangle is much faster than solving with one.
"""

import math

import numpy as np

from ratemap._jit import jit, jit_inline, lapack
from ratemap._jit.fallback import jit_with_intrinsics
from ratemap._jit.lapack import LEFT, PLAIN, RIGHT, TRANSPOSED, UPPER
from ratemap.arrays import Floats, Ints
from ratemap.inference.linalg.fronts import Fronts


@jit_inline
def _shape(fronts: Fronts, front: int) -> tuple[int, int, Ints]:
    """Return a panel's width, its height below its diagonal block, and the nodes of those lower rows."""
    size = fronts.firsts[front + 1] - fronts.firsts[front]
    below = fronts.rows[fronts.starts[front] + size : fronts.starts[front + 1]]
    return size * fronts.block, len(below) * fronts.block, below


@jit
def _exchange(fronts: Fronts, factor: Floats, below: Ints, square: Floats, places: Ints, gather: bool) -> None:
    """Subtract the lower triangle of a matrix over these nodes from the later panels, or gather it from them."""
    block, height, first = fronts.block, len(below) * fronts.block, 0
    while first < len(below):
        front, end = fronts.owner[below[first]], first + 1
        while end < len(below) and below[end] == below[end - 1] + 1 and fronts.owner[below[end]] == front:
            end += 1
        if first == 0 or fronts.owner[below[first - 1]] != front:
            for at in range(fronts.starts[front], fronts.starts[front + 1]):
                places[fronts.rows[at]] = at - fronts.starts[front]
        width = (fronts.firsts[front + 1] - fronts.firsts[front]) * block
        corner = fronts.offsets[front] + (below[first] - fronts.firsts[front]) * block
        for node in range(first, len(below)):
            # These are unsigned, so that numba adds no test for a negative index and the loops vectorise.
            length = np.uint64((min(end, node + 1) - first) * block)
            for row in range(block):
                there = np.uint64(corner + (places[below[node]] * block + row) * width)
                here = np.uint64((node * block + row) * height + first * block)
                if gather:
                    for column in range(length):
                        square[here + column] = factor[there + column]
                else:
                    for column in range(length):
                        factor[there + column] -= square[here + column]
        first = end


@jit
def _assemble(fronts: Fronts, blocks: Floats, couplings: Floats, factor: Floats, places: Ints) -> None:
    """Copy the precision's diagonal blocks and edge entries into the panels of `factor`, ready to factorise."""
    block = fronts.block
    for front in range(len(fronts.firsts) - 1):
        first, width = fronts.firsts[front], _shape(fronts, front)[0]
        for at in range(fronts.starts[front], fronts.starts[front + 1]):
            places[fronts.rows[at]] = at - fronts.starts[front]
        for node in range(first, fronts.firsts[front + 1]):
            area, corner = fronts.order[node], fronts.offsets[front] + (node - first) * block
            for row in range(block):
                for column in range(block):
                    factor[corner + ((node - first) * block + row) * width + column] = blocks[area, row, column]
                for link in range(fronts.link_starts[node], fronts.link_starts[node + 1]):
                    factor[corner + (places[fronts.links[link]] * block + row) * width + row] = -couplings[area, row]


@jit_with_intrinsics
def factorise(fronts: Fronts, blocks: Floats, couplings: Floats, factor: Floats, square: Floats) -> float:
    """Write a Cholesky factor into the zeros of `factor`, and return the log determinant.

    The matrix has `blocks` on its diagonal, and the diagonal block -`couplings[area]` at each of an area's edges. The
    result is NaN if it is not positive definite. `square` is workspace for the square of the tallest panel's height.
    """
    places, info, log_determinant = np.empty(len(fronts.order), np.int64), np.zeros(1, np.int32), 0.0
    _assemble(fronts, blocks, couplings, factor, places)
    for front in range(len(fronts.firsts) - 1):
        width, height, below = _shape(fronts, front)
        top, rest = factor[fronts.offsets[front] :], factor[fronts.offsets[front] + width * width :]
        lapack.potrf((UPPER, width, top, width, info))
        if info[0]:
            return math.nan
        for at in range(width):
            log_determinant += 2 * math.log(top[at * (width + 1)])
        lapack.trtri((UPPER, PLAIN, width, top, width, info))
        if height:
            lapack.trmm((LEFT, UPPER, TRANSPOSED, PLAIN, width, height, 1.0, top, width, rest, width))
            lapack.syrk((UPPER, TRANSPOSED, height, width, 1.0, rest, width, 0.0, square, height))
            _exchange(fronts, factor, below, square, places, False)
    return log_determinant


@jit_with_intrinsics
def substitute(fronts: Fronts, factor: Floats, x: Floats, forward: bool) -> None:
    """Solve L y = x if `forward`, or else L' y = x, in place. `x` is nodes x (block x right-hand sides)."""
    count, sides = len(fronts.firsts) - 1, x.shape[1] // fronts.block
    moved = np.empty((np.diff(fronts.starts).max(), x.shape[1]))
    for step in range(count):
        front = step if forward else count - 1 - step
        width, height, below = _shape(fronts, front)
        top, rest = factor[fronts.offsets[front] :], factor[fronts.offsets[front] + width * width :]
        front_x = x[fronts.firsts[front] :]
        if forward:
            lapack.trmm((RIGHT, UPPER, PLAIN, PLAIN, sides, width, 1.0, top, width, front_x, sides))
            lapack.gemm((PLAIN, PLAIN, sides, height, width, 1.0, front_x, sides, rest, width, 0.0, moved, sides))
            for at, node in enumerate(below):
                for column in range(x.shape[1]):
                    x[node, column] -= moved[at, column]
        else:
            for at, node in enumerate(below):
                for column in range(x.shape[1]):
                    moved[at, column] = x[node, column]
            lapack.gemm((PLAIN, TRANSPOSED, sides, width, height, -1.0, moved, sides, rest, width, 1.0, front_x, sides))
            lapack.trmm((RIGHT, UPPER, TRANSPOSED, PLAIN, sides, width, 1.0, top, width, front_x, sides))


@jit_with_intrinsics
def invert(fronts: Fronts, factor: Floats, square: Floats, blocks: Floats) -> None:
    """Write each area's diagonal block of the inverse into `blocks`, by Takahashi's recursion over `factor`."""
    places, info, block = np.empty(len(fronts.order), np.int64), np.zeros(1, np.int32), fronts.block
    for front in range(len(fronts.firsts) - 2, -1, -1):
        width, height, below = _shape(fronts, front)
        top, rest = factor[fronts.offsets[front] :], factor[fronts.offsets[front] + width * width :]
        if height:
            lapack.trmm((LEFT, UPPER, PLAIN, PLAIN, width, height, 1.0, top, width, rest, width))
        lapack.lauum((UPPER, width, top, width, info))
        if height:
            _exchange(fronts, factor, below, square, places, True)
            side = square[height * height :]
            lapack.symm((RIGHT, UPPER, width, height, -1.0, square, height, rest, width, 0.0, side, width))
            lapack.gemm((PLAIN, TRANSPOSED, width, width, height, -1.0, side, width, rest, width, 1.0, top, width))
            for at in range(width * height):
                rest[at] = side[at]
        for node in range(width // block):
            area = fronts.order[fronts.firsts[front] + node]
            for row in range(block):
                for column in range(row + 1):
                    value = top[(node * block + row) * width + node * block + column]
                    blocks[area, row, column] = blocks[area, column, row] = value


class BlockCholesky:
    """The Cholesky factor of a precision matrix with a dense block for each area and a diagonal one for each edge.

    `blocks` is areas x block x block, and `couplings` is areas x block: minus the entries at each of an area's edges.
    All arrays are in the order of the areas, not in elimination order.
    """

    def __init__(self, fronts: Fronts, blocks: Floats, couplings: Floats) -> None:
        """Factorise the matrix, or raise LinAlgError if it is not positive definite."""
        self._fronts = fronts
        self._values = np.zeros(fronts.offsets[-1])
        self.log_determinant = 0.0
        if fronts.block:
            self.log_determinant = factorise(fronts, blocks, couplings, self._values, np.empty(fronts.tallest**2))
        if not math.isfinite(self.log_determinant):
            raise np.linalg.LinAlgError("the precision is not positive definite")

    def _substituted(self, sides: Floats, *directions: bool) -> Floats:
        """Return `sides` after a triangular solve for each of `directions`: with L if true, else with L'."""
        x = np.ascontiguousarray(sides[self._fronts.order])
        for forward in directions if x.size else ():
            substitute(self._fronts, self._values, x.reshape(len(x), -1), forward)
        solution = np.empty(sides.shape)
        solution[self._fronts.order] = x
        return solution

    def solve(self, sides: Floats) -> Floats:
        """Return the inverse of the matrix times `sides`, which is areas x block x right-hand sides."""
        return self._substituted(sides, True, False)

    def correlate(self, normals: Floats) -> Floats:
        """Return zero-mean Gaussian draws with this precision, from standard normals of areas x block x draws."""
        return self._substituted(normals, False)

    def inverse_blocks(self) -> Floats:
        """Return each area's diagonal block of the inverse. This overwrites the factor, which cannot be used again."""
        fronts = self._fronts
        blocks = np.empty((len(fronts.order), fronts.block, fronts.block))
        if fronts.block:
            invert(fronts, self._values, np.empty(fronts.tallest**2), blocks)
        del self._values
        return blocks
