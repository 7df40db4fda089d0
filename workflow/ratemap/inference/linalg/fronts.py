"""The plan for eliminating a graph's nodes in groups, each with one dense front."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ratemap.arrays import Ints
from ratemap.inference.linalg.graph import Field

# In operations: moving an entry to or from an ancestor, using one in the solves, and calling LAPACK for a front.
_MOVING, _SOLVING, _CALLING = 40, 100, 100_000


class Fronts(NamedTuple):
    """Nodes are numbered in the order of elimination. Each stands for `block` unknowns.

    A front's panel is stored by rows. Its columns are its own nodes', and its rows those and the nodes below them.
    """

    block: int
    order: Ints
    """Each node's area."""
    firsts: Ints
    """Each front's first node, and the number of nodes."""
    owner: Ints
    """Each node's front."""
    starts: Ints
    """Where each front's nodes start in `rows`."""
    rows: Ints
    offsets: Ints
    """Where each panel starts in the factor, and its size."""
    link_starts: Ints
    links: Ints
    """Each node's later neighbours."""

    @property
    def tallest(self) -> int:
        return int(np.diff(self.starts).max()) * self.block

    @property
    def operations(self) -> float:
        """Of a factorisation, its solves and its selected inversion."""
        own = np.diff(self.firsts)
        return float(sum(map(_cost, own.tolist(), (np.diff(self.starts) - own).tolist(), [self.block] * len(own))))


def _cost(own: int, below: int, block: int) -> float:
    width, height = own * block, below * block
    arithmetic = width * (width**2 + 3 * height * (width + height))
    return arithmetic + _MOVING * height**2 + _SOLVING * width * (width + height) + _CALLING


def _groups(starts: list[int], rows: Ints, block: int) -> list[list[int]]:
    """A node joins its parent in the elimination tree whenever one front is less work than two."""
    below = np.diff(starts).tolist()
    members = {node: [node] for node in range(len(below))}
    children: list[list[int]] = [[] for _ in below]
    for node in range(len(below)):
        for child in sorted(children[node], key=lambda one: -below[one]):
            own, theirs = len(members[node]), len(members[child])
            apart = _cost(own, below[node], block) + _cost(theirs, below[child], block)
            if _cost(own + theirs, below[node], block) <= apart:
                members[node] += members.pop(child)
        if below[node]:
            children[rows[starts[node]]].append(node)
    return [sorted(group) for group in members.values()]


def plan_fronts(field: Field, block: int) -> Fronts:
    starts, rows = field.pattern[0].tolist(), field.pattern[1].astype(np.int64)
    groups = _groups(starts, rows, max(block, 1))
    sizes, nodes = np.array(list(map(len, groups))), np.concatenate(groups)
    number, firsts = np.argsort(nodes), np.cumsum([0, *sizes])
    panels = [
        np.concatenate([np.arange(first, end), np.sort(number[rows[starts[group[-1]] : starts[group[-1] + 1]]])])
        for group, (first, end) in zip(groups, pairwise(firsts), strict=True)
    ]
    heights = np.array(list(map(len, panels)))
    later = sparse.csr_array(sparse.triu(field.adjacency[nodes][:, nodes], 1))
    return Fronts(
        block,
        field.order[nodes],
        firsts,
        np.repeat(np.arange(len(groups)), sizes),
        np.cumsum([0, *heights]),
        np.concatenate(panels),
        np.cumsum([0, *(heights * sizes * block**2)]),
        later.indptr.astype(np.int64),
        later.indices.astype(np.int64),
    )
