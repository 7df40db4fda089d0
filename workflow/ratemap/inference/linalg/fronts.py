"""Plan a supernodal Cholesky factorisation, which eliminates groups of nodes (fronts) with dense algebra."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ratemap.arrays import Ints
from ratemap.inference.linalg.graph import NeighbourGraph

# These are the costs, in arithmetic operations, of moving an entry to or from an ancestor, of using an entry in the
# solves, and of calling LAPACK for a front.
_MOVING, _SOLVING, _CALLING = 40, 100, 100_000


class Fronts(NamedTuple):
    """The layout of a supernodal Cholesky factor, in which each node of a graph stands for `block` unknowns.

    Nodes are numbered in elimination order. A front's part of the factor is a dense panel, stored by rows. Its
    columns belong to the front's nodes, and its rows to those nodes and to the later ones that they touch.
    """

    block: int
    order: Ints
    """The area of each node."""
    firsts: Ints
    """The first node of each front, followed by the number of nodes."""
    owner: Ints
    """The front of each node."""
    starts: Ints
    """The position in `rows` at which each panel's nodes start."""
    rows: Ints
    offsets: Ints
    """The position in the factor at which each panel starts, followed by the factor's size."""
    link_starts: Ints
    links: Ints
    """The later neighbours of each node, from its position in `link_starts`."""

    @property
    def tallest(self) -> int:
        """The number of rows of the tallest panel."""
        return int(np.diff(self.starts).max()) * self.block

    @property
    def operations(self) -> float:
        """The approximate number of operations in a factorisation, its solves and its selected inversion."""
        sizes = np.diff(self.firsts)
        return float(np.sum(_cost(sizes, np.diff(self.starts) - sizes, self.block)))


def _cost(size: Any, below: Any, block: int) -> Any:
    """Estimate the operations for a front of `size` nodes, whose panel has `below` further nodes as rows."""
    width, height = size * block, below * block
    arithmetic = width * (width**2 + 3 * height * (width + height))
    return arithmetic + _MOVING * height**2 + _SOLVING * width * (width + height) + _CALLING


def _groups(starts: list[int], rows: Ints, block: int) -> list[list[int]]:
    """Group the nodes into fronts, merging a child with its parent whenever one front is less work than two."""
    below = np.diff(starts).tolist()
    members = {node: [node] for node in range(len(below))}
    children: list[list[int]] = [[] for _ in below]
    for node in range(len(below)):
        for child in sorted(children[node], key=lambda other: -below[other]):
            size, child_size = len(members[node]), len(members[child])
            apart = _cost(size, below[node], block) + _cost(child_size, below[child], block)
            if _cost(size + child_size, below[node], block) <= apart:
                members[node] += members.pop(child)
        if below[node]:
            children[rows[starts[node]]].append(node)
    return [sorted(group) for group in members.values()]


def plan_fronts(graph: NeighbourGraph, block: int) -> Fronts:
    """Return the layout of the Cholesky factor for a graph that has `block` unknowns at each node."""
    starts, rows = graph.pattern.starts.tolist(), graph.pattern.rows.astype(np.int64)
    groups = _groups(starts, rows, max(block, 1))
    sizes = np.array([len(group) for group in groups])
    nodes = np.concatenate(groups)
    number = np.argsort(nodes)
    firsts = np.cumsum([0, *sizes])
    panels = [
        np.concatenate([np.arange(first, end), np.sort(number[rows[starts[group[-1]] : starts[group[-1] + 1]]])])
        for group, (first, end) in zip(groups, pairwise(firsts), strict=True)
    ]
    heights = np.array(list(map(len, panels)))
    later = sparse.csr_array(sparse.triu(graph.adjacency[nodes][:, nodes], 1))
    return Fronts(
        block=block,
        order=graph.order[nodes],
        firsts=firsts,
        owner=np.repeat(np.arange(len(groups)), sizes),
        starts=np.cumsum([0, *heights]),
        rows=np.concatenate(panels),
        offsets=np.cumsum([0, *(heights * sizes * block**2)]),
        link_starts=later.indptr.astype(np.int64),
        links=later.indices.astype(np.int64),
    )
