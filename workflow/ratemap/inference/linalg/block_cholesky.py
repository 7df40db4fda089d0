"""Cholesky factors, solves and selected inversion (Takahashi's recurrence) for a graph with a dense block at each node.

LAPACK sees a panel, which is stored by rows, as the upper form [U11 U12]. The factor keeps the inverse of U11, since
multiplying by a triangle is much faster than solving with one.
"""

import math

import numpy as np

from ratemap._jit import jit, jit_calling, jit_inline, lapack
from ratemap._jit.lapack import LEFT, PLAIN, RIGHT, TRANSPOSED, UPPER
from ratemap.arrays import Floats, Ints
from ratemap.inference.linalg.fronts import Fronts

_compiled = jit_calling(lapack._routine)


@jit_inline
def _shape(fronts: Fronts, front: int) -> tuple[int, int, Ints]:
    """The panel's width, its height below the diagonal part, and the nodes there."""
    own = fronts.firsts[front + 1] - fronts.firsts[front]
    below = fronts.rows[fronts.starts[front] + own : fronts.starts[front + 1]]
    return own * fronts.block, len(below) * fronts.block, below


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
            # Unsigned, so that numba adds no test for a negative index, and the loops vectorise.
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
def _assemble(fronts: Fronts, blocks: Floats, pulls: Floats, factor: Floats, places: Ints) -> None:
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
                    factor[corner + (places[fronts.links[link]] * block + row) * width + row] = -pulls[area, row]


@_compiled
def factorise(fronts: Fronts, blocks: Floats, pulls: Floats, factor: Floats, square: Floats) -> float:
    """Of the matrix with these blocks on its diagonal, and the diagonal block -pulls[area] at each of an area's links.

    Fills `factor`, which must be 0. Returns the log determinant, or NaN if the matrix is not positive definite.
    `square` is space for the tallest panel's height squared.
    """
    places, info, total = np.empty(len(fronts.order), np.int64), np.zeros(1, np.int32), 0.0
    _assemble(fronts, blocks, pulls, factor, places)
    for front in range(len(fronts.firsts) - 1):
        width, height, below = _shape(fronts, front)
        top, rest = factor[fronts.offsets[front] :], factor[fronts.offsets[front] + width * width :]
        lapack.potrf((UPPER, width, top, width, info))
        if info[0]:
            return math.nan
        for at in range(width):
            total += 2 * math.log(top[at * (width + 1)])
        lapack.trtri((UPPER, PLAIN, width, top, width, info))
        if height:
            lapack.trmm((LEFT, UPPER, TRANSPOSED, PLAIN, width, height, 1.0, top, width, rest, width))
            lapack.syrk((UPPER, TRANSPOSED, height, width, 1.0, rest, width, 0.0, square, height))
            _exchange(fronts, factor, below, square, places, False)
    return total


@_compiled
def substitute(fronts: Fronts, factor: Floats, x: Floats, forward: bool) -> None:
    """Solve with L, or else with L', in place. `x` is nodes x (block x right-hand sides)."""
    count, sides = len(fronts.firsts) - 1, x.shape[1] // fronts.block
    moved = np.empty((np.diff(fronts.starts).max(), x.shape[1]))
    for step in range(count):
        front = step if forward else count - 1 - step
        width, height, below = _shape(fronts, front)
        top, rest = factor[fronts.offsets[front] :], factor[fronts.offsets[front] + width * width :]
        own = x[fronts.firsts[front] :]
        if forward:
            lapack.trmm((RIGHT, UPPER, PLAIN, PLAIN, sides, width, 1.0, top, width, own, sides))
            lapack.gemm((PLAIN, PLAIN, sides, height, width, 1.0, own, sides, rest, width, 0.0, moved, sides))
            for at, node in enumerate(below):
                for column in range(x.shape[1]):
                    x[node, column] -= moved[at, column]
        else:
            for at, node in enumerate(below):
                for column in range(x.shape[1]):
                    moved[at, column] = x[node, column]
            lapack.gemm((PLAIN, TRANSPOSED, sides, width, height, -1.0, moved, sides, rest, width, 1.0, own, sides))
            lapack.trmm((RIGHT, UPPER, TRANSPOSED, PLAIN, sides, width, 1.0, top, width, own, sides))


@_compiled
def invert(fronts: Fronts, factor: Floats, square: Floats, blocks: Floats) -> None:
    """Fill in each area's diagonal block of the inverse. The inverse's entries take the factor's place."""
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


class Factor:
    """Its arrays are by area, in the map's own order."""

    def __init__(self, fronts: Fronts, blocks: Floats, pulls: Floats) -> None:
        self._fronts, self._values, self.log_determinant = fronts, np.zeros(fronts.offsets[-1]), 0.0
        if fronts.block:
            self.log_determinant = factorise(fronts, blocks, pulls, self._values, np.empty(fronts.tallest**2))
        if not math.isfinite(self.log_determinant):
            raise np.linalg.LinAlgError("the precision is not positive definite")

    def _substituted(self, sides: Floats, *directions: bool) -> Floats:
        x, found = np.ascontiguousarray(sides[self._fronts.order]), np.empty(sides.shape)
        for forward in directions if x.size else ():
            substitute(self._fronts, self._values, x.reshape(len(x), -1), forward)
        found[self._fronts.order] = x
        return found

    def solve(self, sides: Floats) -> Floats:
        """For areas x block x right-hand sides."""
        return self._substituted(sides, True, False)

    def correlate(self, normals: Floats) -> Floats:
        """Draws with this precision, from independent ones."""
        return self._substituted(normals, False)

    def inverse_blocks(self) -> Floats:
        """This uses the factor up."""
        fronts = self._fronts
        blocks = np.empty((len(fronts.order), fronts.block, fronts.block))
        if fronts.block:
            invert(fronts, self._values, np.empty(fronts.tallest**2), blocks)
        del self._values
        return blocks
