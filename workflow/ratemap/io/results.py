"""Writing and reading result files. Writes are atomic: a file appears under its name only when it is complete."""

import glob
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from ratemap.io.record import Note

TEXT_COLUMNS = (
    *("id", "resisted_id", "name", "outcome", "method", "parameter", "truth", "kind", "status", "engine", "warning"),
    *("zone", "other", "verdict", "level", "file", "message", "values", "region", "estimator", "ratio_of", "step"),
    *("class", "direction", "first", "last", "data", "unit", "scale", "period"),
    *("by", "group", "reference", "benchmark", "ages", "age", "age_span", "stratum", "check"),
)
# A spreadsheet runs such a cell as a formula. Plain numbers are harmless, and ids such as -1 must still join.
_FORMULA = re.compile(r"'*(?![+-]\d+(\.\d+)?$)[=+\-@\t\r]")
Tables = TypeVar("Tables", bound=tuple)


@contextmanager
def atomic_file(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path, and move it to `path` if the block finishes."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    # A job that outlived a killed run may still be writing, so each process has a name of its own.
    for stale in path.parent.glob(f".partial.{'[0-9]' * 8}.{glob.escape(path.name)}"):
        stale.unlink(missing_ok=True)
    partial = path.with_name(f".partial.{os.getpid():08}.{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _escape_formula(cell: Any) -> Any:
    """Return the cell with a leading apostrophe if it is text that a spreadsheet would run as a formula."""
    return "'" + cell if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _unescape_formula(cell: Any) -> Any:
    """Return the cell without the leading apostrophe that was added to stop a spreadsheet running it as a formula."""
    return cell[1:] if isinstance(cell, str) and cell.startswith("'") and _FORMULA.match(cell) else cell


def write_csv(table: pd.DataFrame, path: str | Path) -> None:
    """Write a table as UTF-8 CSV at full precision. Text that a spreadsheet would run gets a leading apostrophe."""
    escaped = {column: table[column].map(_escape_formula) for column in table.select_dtypes(["object", "string"])}
    with atomic_file(path) as partial:
        table.assign(**escaped).to_csv(partial, index=False, lineterminator="\n", encoding="utf-8")


def read_csv(path: str | Path) -> pd.DataFrame:
    """Read a table that `write_csv` wrote. The `TEXT_COLUMNS` stay text, and only an empty cell is missing."""
    table = pd.read_csv(path, dtype=dict.fromkeys(TEXT_COLUMNS, str), keep_default_na=False, na_values=[""])
    texts = {name: table[name].map(_unescape_formula).astype("str") for name in TEXT_COLUMNS if name in table}
    return table.assign(**texts)


def write_parquet(table: pd.DataFrame, path: str | Path) -> None:
    """Write a table as Parquet, without its index."""
    with atomic_file(path) as partial:
        table.to_parquet(partial, index=False)


def write_text(text: str, path: str | Path) -> None:
    """Write text as UTF-8."""
    with atomic_file(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_json(content: Any, path: str | Path) -> None:
    """Write indented JSON as UTF-8."""
    write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", path)


def copy_results(paths: Iterable[str], source: str, folder: str) -> None:
    """Copy files and folders from under `source` to the same places under `folder`."""
    for path in map(Path, paths):
        for file in sorted(path.glob("[!.]*")) if path.is_dir() else [path]:
            with atomic_file(folder / file.relative_to(source)) as partial:
                shutil.copyfile(file, partial)


def write_notes(notes: Iterable[Note], path: str | Path) -> None:
    """Write notes as a CSV file with the columns `level`, `file` and `message`."""
    write_csv(pd.DataFrame(list(notes), columns=list(Note._fields)), path)


def read_notes(paths: Iterable[str | Path]) -> list[Note]:
    """Return the distinct notes in files that `write_notes` wrote, in order."""
    rows = (Note(*row) for path in paths for row in read_csv(path).itertuples(index=False))
    return list(dict.fromkeys(rows))


def select_outcome(tables: Mapping[str, pd.DataFrame], outcome: str) -> dict[str, pd.DataFrame]:
    """Return each table's rows for one outcome. A table with no column `outcome` is returned whole."""
    return {name: table[table["outcome"] == outcome] if "outcome" in table else table for name, table in tables.items()}


def concat_tables(parts: Sequence[Tables]) -> Tables:
    """Concatenate named tuples of tables field by field, into one named tuple of the same type."""
    return type(parts[0])(*(pd.concat(tables, ignore_index=True) for tables in zip(*parts, strict=True)))
