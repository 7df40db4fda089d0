"""A study's outlines, prepared once and drawn in many panels."""

import math
from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.path import Path

from ratemap.arrays import Bools
from ratemap.figures.insets import with_insets
from ratemap.figures.style import GREY, INK, PALE, WIDTH, new_figure, wrapped
from ratemap.geometry.neighbours import spacing_km
from ratemap.geometry.projection import in_km

_MAX_PANEL_INCHES = 4.5
_MAX_FIGURE_INCHES = 8.0
# Detail below this fraction of the map's extent is under a pixel, and only slows drawing and swells PDFs.
_FINEST_DETAIL = 1 / 5000
_MAX_VECTOR_AREAS = 5000


def outline_path(shape: shapely.Geometry) -> Path:
    """Return a polygon's rings, with its holes and parts, as one matplotlib path."""
    rings = shapely.get_rings(shapely.get_parts(shape))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))


class Basemap:
    """A study's outlines in km, simplified for drawing. Areas that are points become discs.

    `shapes` and `xy_km` (the centroids) are in the order of `ids`. Unless `insets` is False, remote parts of the map
    are moved into insets, so these coordinates are for drawing and not for measuring.
    """

    def __init__(self, outlines: gpd.GeoDataFrame, insets: bool = True) -> None:
        """Prepare the outlines for drawing: in km, simplified, with points as discs and any far areas in insets."""
        self.ids = outlines["id"].tolist()
        shapes = in_km(outlines)
        self._are_points = not shapely.area(shapes).any()
        if self._are_points:
            shapes = shapely.buffer(shapes, 0.45 * spacing_km(shapely.get_coordinates(shapes)), quad_segs=6)
        shapes, self.insets = with_insets(shapes) if insets else (shapes, [])
        self.xy_km = shapely.get_coordinates(shapely.centroid(shapes))
        self.spacing_km = spacing_km(self.xy_km)
        frames = [shapely.box(*inset.frame) for inset in self.insets]
        self.set_extent(*shapely.total_bounds([*shapes, *frames]))
        detail = max(self.bounds[2:] - self.bounds[:2]) * _FINEST_DETAIL
        self.shapes = shapely.orient_polygons(shapely.simplify(shapes, detail))
        self._paths = [outline_path(shape) for shape in self.shapes]

    def outline_of(self, areas: Bools) -> shapely.Geometry:
        """Return the outline of the union of the masked areas, or for points their convex hull."""
        if self._are_points:
            return shapely.convex_hull(shapely.geometrycollections(self.shapes[areas]))
        # Simplified neighbours no longer meet exactly.
        seam = 2 * _FINEST_DETAIL * max(self.bounds[2:] - self.bounds[:2])
        buffered = shapely.buffer(self.shapes[areas], seam, quad_segs=1)
        return shapely.orient_polygons(shapely.simplify(shapely.union_all(buffered), seam / 2))

    def set_extent(self, west: float, south: float, east: float, north: float) -> None:
        """Set the extent that panels show, in km."""
        self.bounds = np.array([west, south, east, north])
        self.aspect = (north - south) / (east - west)

    def panels(
        self, title: str, headings: Sequence[str], legend_height: float = 0.45, columns: int | None = None
    ) -> tuple[Figure, list[Axes]]:
        """Return a figure and its empty map panels, one under each heading, with a scale bar on the last.

        Unless `columns` is given, the layout makes the maps as large as possible. `legend_height` is in inches.
        """

        def panel_width(columns: int) -> float:
            """Return the width in inches that each panel can have if the panels are laid out in so many columns."""
            rows = math.ceil(len(headings) / columns)
            return min(WIDTH / columns, min(_MAX_PANEL_INCHES, _MAX_FIGURE_INCHES / rows) / self.aspect)

        columns = columns or max(range(1, len(headings) + 1), key=panel_width)
        rows = math.ceil(len(headings) / columns)
        headings = [wrapped(heading, WIDTH / columns) for heading in headings]
        heading_height = 0.14 * max(len(heading.splitlines()) for heading in headings) + 0.1
        figure = new_figure(title, rows * (panel_width(columns) * self.aspect + heading_height) + legend_height)
        panels = [figure.add_subplot(rows, columns, index + 1) for index in range(len(headings))]
        west, south, east, north = self.bounds
        margin = 0.012 * max(east - west, north - south)
        for axes, heading in zip(panels, headings, strict=True):
            axes.set(xlim=(west - margin, east + margin), ylim=(south - 3.5 * margin, north + margin))
            axes.set(aspect="equal", title=heading)
            axes.set_axis_off()
            self._frame_insets(axes)
        self._scale_bar(panels[-1], south - 2 * margin)
        return figure, panels

    def _frame_insets(self, axes: Axes) -> None:
        """Draw a frame around each inset, and label any that is shrunk with its relative size."""
        for (west, south, east, north), scale in self.insets:
            axes.add_artist(Rectangle((west, south), east - west, north - south, fill=False, ec=GREY, lw=0.4))
            if scale < 1:
                label = f"{scale:.0%} size"
                axes.annotate(label, (west, south), (1.5, 1.5), textcoords="offset points", size=5, color=GREY)

    def _scale_bar(self, axes: Axes, y: float) -> None:
        """Draw a scale bar of a round length in km at height `y`, on the left or, if there are insets, on the right."""
        west, _, east, _ = self.bounds
        longest = (east - west) / 5
        power = 10 ** math.floor(math.log10(longest))
        length = max(step * power for step in (1, 2, 5) if step * power <= longest)
        west = east - 1.8 * length if self.insets else west
        axes.plot([west, west + length], [y, y], color=INK, linewidth=1, solid_capstyle="butt")
        axes.annotate(f"{length:,g} km", (west + length, y), (3, 0), textcoords="offset points", va="center", size=6.5)

    def draw(self, axes: Axes, subset: Bools | None = None, **style: Any) -> Collection:
        """Draw all the areas, or a mask of them, and return the collection, to which `style` is passed."""
        paths = self._paths if subset is None else [self._paths[i] for i in np.flatnonzero(subset)]
        style = {"edgecolor": GREY, "linewidth": min(0.35, 5 / math.sqrt(len(self.ids))), **style}
        if "array" not in style:
            style.setdefault("facecolor", PALE)
        collection = PathCollection(paths, rasterized=len(self.ids) > _MAX_VECTOR_AREAS, **style)
        return axes.add_collection(collection, autolim=False)

    def spacing_points(self, figure: Figure, axes: Axes) -> float:
        """Return the median distance between nearest centroids on the page, in typographic points."""
        figure.draw_without_rendering()
        (left, _), (right, _) = axes.transData.transform([(0, 0), (self.spacing_km, 0)])
        return float(right - left) * 72 / figure.dpi


def colour_bar(figure: Figure, mappable: Any, panels: Sequence[Axes], label: str, **style: Any) -> Any:
    """Add and return a labelled colour bar under the panels. `style` goes to `Figure.colorbar`."""
    bar = figure.colorbar(mappable, ax=panels, location="bottom", shrink=0.55, aspect=35, pad=0.02, **style)
    bar.set_label(label)
    return bar


def area_key(label: str, facecolor: str = "w", **hatching: Any) -> Patch:
    """Return a legend's key for areas of one colour, with any `hatch` and `hatchcolor`."""
    return Patch(facecolor=facecolor, edgecolor=GREY, linewidth=0.4, label=label, **hatching)
