"""Reading vector maps through GDAL."""

import io
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyogrio
from pandas.api.types import is_hashable

from ratemap.errors import InputError, listing, suggestion
from ratemap.io.files import check_area_limit
from ratemap.io.table import Table
from ratemap.io.tables.layout import numbered

_EXTENSIONS = {b"SQLite": ".gpkg", b"fgb": ".fgb"}


def _choose_layer(path: str, file: str, wanted: str | None) -> str:
    """Return the `wanted` layer, or else the only layer that has geometry."""
    listed = pyogrio.list_layers(path)
    layers = [str(name) for name, geometry_type in listed if geometry_type is not None] or [name for name, _ in listed]
    if not layers:
        raise InputError(f"{file}: the file has no layers.")
    if wanted is None and len(layers) > 1:
        raise InputError(f"{file}: the file has several layers ({listing(layers)}). Choose one with `layer`.")
    if wanted is not None and wanted not in listed[:, 0]:
        raise InputError(f"{file}: no layer '{wanted}'. {suggestion(wanted, layers)}")
    return wanted or layers[0]


@contextmanager
def _on_disk(content: bytes, file: str) -> Iterator[str]:
    """Yield a path that GDAL can open. It goes by extensions, so all but a shapefile is copied under the right one."""
    if content.startswith(b"\x00\x00\x27\x0a"):
        yield str(Path(file).resolve())
        return
    with tempfile.TemporaryDirectory() as temporary:
        path = Path(temporary)
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                # Flattened, since archives often hold the layer inside a folder.
                members = {Path(name).name: name for name in archive.namelist() if not name.endswith("/")}
                if any(name.endswith(".gdbtable") for name in members):
                    path /= "map.gdb"
                    path.mkdir()
                for name in (name for name in members if not name.startswith(".")):
                    (path / name).write_bytes(archive.read(members[name]))
        else:
            extensions = [extension for signature, extension in _EXTENSIONS.items() if content.startswith(signature)]
            path /= "map" + (extensions[0] if extensions else ".xml" if b"<" in content[:5] else ".json")
            path.write_bytes(content)
        yield str(path)


def read_map(content: bytes, file: str, layer: str | None, encoding: str | None) -> Table:
    """Return a layer of a vector map as a Table whose cells are a GeoDataFrame. `content` is the unpacked file."""
    if any(mark in content[:4096] for mark in (b"<OGRVRT", b"<OGRWFS", b"WFS_Capabilities", b"gdal_streamed_alg")):
        raise InputError(f"{file}: this file points to data elsewhere. Export the layer as a GeoPackage.")
    with _on_disk(content, file) as path, warnings.catch_warnings(action="ignore"):
        try:
            layer = _choose_layer(path, file, layer)
            check_area_limit(pyogrio.read_info(path, layer=layer)["features"], file)
            frame = pyogrio.read_dataframe(path, layer=layer, encoding=encoding, on_invalid="fix")
        except (RuntimeError, ValueError, OSError) as error:
            cause = str(error).split(";")[0].replace(path, file).rstrip(".")
            raise InputError(
                f"{file}: cannot be read as a map ({cause}). Use a GeoPackage, GeoJSON, GeoParquet, "
                "or a shapefile with its .dbf and .shx beside it."
            ) from None
    # GeoJSON's properties may hold lists.
    nested = [name for name, cells in frame.items() if cells.dtype == object and not cells.map(is_hashable).all()]
    return Table(file, numbered(frame.assign(**{name: frame[name].map(str) for name in nested})))
