"""Moving remote parts of a map, such as Alaska and Hawaii, into insets under the main part."""

from typing import NamedTuple

import numpy as np
import shapely

from ratemap.arrays import Floats, Ints
from ratemap.geometry.neighbours import Shapes

# Groups of areas are separate if gaps of about this fraction of the map's extent lie between them.
_GAP = 0.025
_MAX_INSETS = 5
_INSET_HEIGHT = 0.22
# Insets need explaining, so they are used only when the main part would otherwise fill at most this fraction.
_MAX_MAIN_FRACTION = 0.6


class Inset(NamedTuple):
    """The frame of a moved group of areas, and the factor by which it was scaled."""

    frame: Floats
    """The bounds (west, south, east, north) at which it is drawn."""
    scale: float


def _extent(shapes: Shapes) -> Floats:
    """Return the width and height of the shapes together."""
    bounds = shapely.total_bounds(shapes)
    return bounds[2:] - bounds[:2]


def _separated_groups(shapes: Shapes) -> list[Ints]:
    """Return the positions of the areas in each group that wide gaps separate, the group with most areas first."""
    cell = _GAP * _extent(shapes).max()
    bounds = shapely.bounds(shapes) / cell
    boxes = np.unique(np.column_stack([np.floor(bounds[:, :2]) - 0.5, np.ceil(bounds[:, 2:]) + 0.5]), axis=0)
    regions = shapely.get_parts(shapely.union_all(shapely.box(*boxes.T)))
    groups = [np.flatnonzero(shapely.intersects_xy(region, *bounds[:, :2].T)) for region in regions]
    return sorted(groups, key=len, reverse=True)


def with_insets(shapes: Shapes) -> tuple[Shapes, list[Inset]]:
    """Return the shapes as they are to be drawn, and an Inset for each group that was moved."""
    main, *remote = _separated_groups(shapes)
    width, height = _extent(shapes[main])
    fills_map = width * height > _MAX_MAIN_FRACTION * _extent(shapes).prod()
    if fills_map or len(remote) > _MAX_INSETS or len(main) < 0.8 * len(shapes):
        return shapes, []
    shapes = shapes.copy()
    insets = []
    left, top = shapely.total_bounds(shapes[main])[:2]
    pad = 0.01 * max(width, height)
    for group in remote:
        size = _extent(shapes[group])
        corner = shapely.total_bounds(shapes[group])[:2]
        scale = min(1.0, _INSET_HEIGHT * height / size[1], 0.6 * width / len(remote) / size[0])
        origin = np.array([left + pad, top - 2 * pad - scale * size[1]])
        shapes[group] = shapely.transform(shapes[group], lambda xy, a=corner, b=origin, s=scale: (xy - a) * s + b)
        insets.append(Inset(np.concatenate([origin - pad, origin + scale * size + pad]), scale))
        left += scale * size[0] + 3 * pad
    return shapes, insets
