"""The images that the pages embed: the figures, and each study's thumbnail."""

import base64
import io
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from PIL import Image, ImageDraw

from ratemap.figures.basemap import Basemap
from ratemap.report.parts import Section, View

_FIGURE_WIDTH = 1300
_THUMBNAIL_WIDTH = 520
_NO_ESTIMATE = "#c9c9c9"
_THREADS = 2


class Picture(NamedTuple):
    """An embedded figure, with its size in pixels."""

    file: str
    caption: str
    data: str
    """The image as WebP, in base 64."""
    width: int
    height: int


def _as_webp(image: Image.Image, width: int) -> str:
    """Shrink the image in place to at most this width, and return it as WebP in base 64."""
    image.thumbnail((width, 10 * width), Image.Resampling.HAMMING)
    image.save(buffer := io.BytesIO(), "WEBP", quality=80, method=2)
    return base64.b64encode(buffer.getvalue()).decode()


def embed_figures(key: str, section: Section, files: Sequence[Path], budget: float) -> tuple[list[Picture], list[str]]:
    """Return a section's figures, main ones first, and the paths of those left out once `budget` bytes are spent.

    `key` is the analysis's name, and `files` are its PNG files.
    """

    def prefix(file: Path) -> str:
        """Return the part of a figure's file name before the first underscore, which is the key of its caption."""
        return file.stem.partition("_")[0]

    order = [*section.main_figures, *section.captions]
    files = [file for file in files if prefix(file) in section.captions]
    files.sort(key=lambda file: (order.index(file.stem if file.stem in order else prefix(file)), file))

    def embed(file: Path) -> Picture:
        """Load a figure's file, and return it as a WebP picture with its caption and size."""
        with Image.open(file) as opened:
            image = opened.convert("RGB")
        data = _as_webp(image, _FIGURE_WIDTH)
        return Picture(f"{key}/figures/{file.name}", section.captions[prefix(file)], data, image.width, image.height)

    embedded: list[Picture] = []
    with ThreadPoolExecutor(_THREADS) as pool:
        for picture in pool.map(embed, files):
            embedded.append(picture)
            budget -= len(picture.data)
            if budget <= 0:
                pool.shutdown(cancel_futures=True)
                break
    return embedded, [f"{key}/figures/{file.name}" for file in files[len(embedded) :]]


def figure_thumbnail(picture: Picture) -> str:
    """Return a small copy of a figure, as WebP in base 64."""
    return _as_webp(Image.open(io.BytesIO(base64.b64decode(picture.data))), _THUMBNAIL_WIDTH)


def _area_colours(view: View, areas: int) -> list[str]:
    """Return each area's colour in the layer and period that the report opens on."""
    for layer, column in view.layers.values():
        if layer.colours and column.notna().any():
            values = column.to_numpy(float, na_value=np.nan)[-areas:]
            classes = values if layer.form == "class" else np.digitize(values, layer.breaks)
            palette = [*layer.colours, _NO_ESTIMATE]
            return [palette[int(index)] for index in np.where(np.isnan(values), -1, classes)]
    return [_NO_ESTIMATE] * areas


def map_thumbnail(basemap: Basemap, view: View) -> str:
    """Return a small map of the view's first layer and last period, as WebP in base 64."""
    west, south, east, north = basemap.bounds
    scale = 3 * _THUMBNAIL_WIDTH / max(east - west, north - south)
    colours = _area_colours(view, len(basemap.ids))
    image = Image.new("RGB", (int((east - west) * scale) + 2, int((north - south) * scale) + 2), "white")
    pen = ImageDraw.Draw(image)
    parts, areas = shapely.get_parts(basemap.shapes, return_index=True)
    rings = shapely.get_exterior_ring(parts)
    # An area within another's hole is drawn after it.
    for part in np.argsort(-shapely.area(shapely.polygons(rings)), kind="stable"):
        corners = (shapely.get_coordinates(rings[part]) - [west, north]) * [scale, -scale]
        pen.polygon(corners.ravel().tolist(), colours[areas[part]], "#999999" if len(colours) < 1000 else None)
    return _as_webp(image, _THUMBNAIL_WIDTH)
