"""Reading any file that a user may name into a Table."""

import io
import struct
import tempfile
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from ratemap.errors import InputError
from ratemap.io.files import check_row_limit
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.table import Table
from ratemap.io.tables.delimited import read_delimited
from ratemap.io.tables.formats import Format, unpack
from ratemap.io.tables.layout import numbered
from ratemap.io.tables.selection import selected_rows
from ratemap.io.tables.workbook import read_workbook

_READING_ERRORS = (ValueError, RuntimeError, OSError, LookupError, struct.error, StopIteration, pa.ArrowException)
_IN_MEMORY: ContextVar[dict[str, pd.DataFrame]] = ContextVar("in_memory")


@contextmanager
def frame_as_file(path: str, frame: pd.DataFrame) -> Iterator[None]:
    """Make `frame` stand in for the file at `path` within the block, so that calls from Python use the same readers."""
    token = _IN_MEMORY.set({path: frame})
    try:
        yield
    finally:
        _IN_MEMORY.reset(token)


def _read_binary_table(kind: Format, content: bytes, source: TableSource) -> pd.DataFrame:
    """Return the rows of a Stata, dBase or Parquet file. GeoParquet gives a GeoDataFrame."""
    if kind == "stata":
        return pd.read_stata(io.BytesIO(content))
    # The geographic libraries are slow to import, and most tables do not need them.
    if kind == "dbase":
        import pyogrio

        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder) / "table.dbf"
            copy.write_bytes(content)
            if (code_page := Path(source.path).with_suffix(".cpg")).exists():
                copy.with_suffix(".cpg").write_bytes(code_page.read_bytes())
            return pyogrio.read_dataframe(copy, read_geometry=False, encoding=source.encoding)
    parquet = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
    check_row_limit(parquet.metadata.num_rows, source.path)
    if b"geo" in (parquet.schema_arrow.metadata or {}):
        import geopandas as gpd

        frame = gpd.read_parquet(io.BytesIO(content))
    else:
        frame = parquet.read().to_pandas()
    return frame.reset_index(drop=not any(frame.index.names))


def read_all_rows(
    source: TableSource, record: Record, wanted: Collection[str] = (), only_wanted: bool = False
) -> Table:
    """Return the file's whole table, without applying `where`. The cells of a map are a GeoDataFrame.

    The `wanted` column names help to find the header. With `only_wanted`, a long text table keeps only their values.
    """
    file = source.path
    wanted = [*wanted, *source.where] if wanted else []
    if (frame := _IN_MEMORY.get({}).get(file)) is not None:
        return Table(file, numbered(frame.copy(), 0))
    kind, content = unpack(file)
    if kind == "text":
        table = read_delimited(content, file, source.encoding, wanted, record, only_wanted)
    elif kind == "workbook":
        table = read_workbook(content, file, source.sheet, wanted, record)
    elif kind == "map":
        from ratemap.io.tables.maps import read_map

        table = read_map(content, file, source.layer, source.encoding)
    else:
        try:
            with warnings.catch_warnings(action="ignore"):
                table = Table(file, numbered(_read_binary_table(kind, content, source)))
        except _READING_ERRORS as error:
            raise InputError(f"{file}: cannot be read as a {kind} file ({error}). Export it again.") from None
    check_row_limit(len(table.cells), file)
    if table.cells.empty:
        raise InputError(f"{file}: the table has no rows.")
    return table


def read_table(source: TableSource, record: Record, wanted: Collection[str] = ()) -> Table:
    """Return the rows of the file that the source's `where` selects. The `wanted` names help to find the header."""
    table = read_all_rows(source, record, wanted)
    return table.subset(selected_rows(table, source.where, record))
