"""Finding the user's table of counts among a file's sheets, and the part of the map that it is for."""

from contextlib import suppress
from typing import NamedTuple

from ratemap.errors import InputError, listing
from ratemap.ingest.guess.columns import NumericColumns, columns_of, named
from ratemap.ingest.guess.ids import Candidate, Match, best_match, candidate_ids, id_texts
from ratemap.ingest.guess.lines import choices, quoted
from ratemap.ingest.table.columns import columns_in
from ratemap.io.id_column import id_name, with_id_column
from ratemap.io.ids import positions_of
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.table import Table
from ratemap.io.tables.formats import unpack
from ratemap.io.tables.read import read_table
from ratemap.io.tables.workbook import sheet_names

_MAX_STATES = 60


class Files(NamedTuple):
    """The files that the user names. `sheet` is that of the counts, which without `counts` are in the file of areas."""

    areas: str
    counts: str | None = None
    population: str | None = None
    sheet: str | None = None


class MatchedTable(NamedTuple):
    """A table whose ids are those of the map."""

    table: Table
    sheet: str | None
    match: Match
    amounts: NumericColumns

    @property
    def id_column(self) -> str:
        """The column of `table` that holds the ids."""
        return id_name(self.match.table_key)


class StudyTables(NamedTuple):
    """The tables of a study."""

    areas: Table
    where: dict[str, str]
    """The condition that chose those areas from their file, if any did."""
    counts: MatchedTable
    sheets: list[MatchedTable]
    """Every table in the file of counts that has the ids. It is empty if the counts are in the file of areas."""


def _tables_in(file: str) -> dict[str | None, Table]:
    """Return the file's one table under None, or each readable sheet of a workbook that has several."""
    kind, content = unpack(file)
    if kind != "workbook" or len(sheets := sheet_names(content, file)) < 2:
        return {None: read_table(TableSource(path=file), Record())}
    tables: dict[str | None, Table] = {}
    for sheet in sheets:
        with suppress(InputError):
            tables[sheet] = read_table(TableSource(path=file, sheet=sheet), Record())
    return tables


def tables_with_ids(candidates: list[Candidate], file: str, areas: Table) -> list[MatchedTable]:
    """Return the file's tables that hold the ids of one of the candidates, and refuse a file that has none."""
    tables = _tables_in(file)
    matched = []
    for sheet, table in tables.items():
        if match := best_match(candidates, table):
            ids = next(ids for key, ids in candidates if key == match.area_key)
            table = with_id_column(table, match.table_key, "id", ids, Record())
            codes, texts = table.distinct(id_name(match.table_key))
            amounts = NumericColumns.of(table, [id_name(match.table_key), *columns_in(match.table_key)])
            amounts = amounts._replace(of_areas=(positions_of(texts, ids) >= 0)[codes])
            matched.append(MatchedTable(table, sheet, match, amounts))
    if not matched:
        columns = listing(name for table in tables.values() for name in columns_of(table))
        raise InputError(
            f"{file}: none of its columns ({columns}) holds the ids of {areas.file} ({listing(columns_of(areas))}). "
            "Check that the two files are for the same areas, and see docs/your-data.md if each area is a column."
        )
    return matched


def _choose_sheet(tables: list[MatchedTable], sheet: str | None, file: str) -> MatchedTable:
    """Return the table on the named sheet, or else the only likely table of counts, or raise an InputError."""
    likely = [table for table in tables if table.amounts.cases] or tables
    cause = "several sheets could have the counts"
    if sheet:
        likely = [table for table in tables if table.sheet in (sheet, None)]
        cause = f"sheet '{sheet}' is not there, or lacks the areas' ids"
    if len(likely) != 1:
        sheets = choices([str(table.sheet) for table in likely or tables])
        raise InputError(f"{file}: {cause}. Choose one of {sheets} with --sheet.")
    return likely[0]


def _states(areas: Table) -> list[tuple[Table, dict[str, str]]]:
    """Return each state's part of a national map, with the `where` that chooses it."""
    columns = named("state", columns_of(areas))
    if not columns or len(areas.distinct(columns[0])[1]) > _MAX_STATES:
        return []
    codes, states = areas.distinct(columns[0])
    return [(areas.subset(codes == code), {columns[0]: state}) for code, state in enumerate(states)]


def state_covered(areas: Table, matched: MatchedTable, ids: list[str]) -> dict[str, str]:
    """Return the `where` for one state of a national map, if the table has no areas of any other."""
    states = _states(areas)
    texts = matched.table.distinct(matched.id_column)[1]
    for part, where in states if len(states) > 1 else []:
        if (positions_of(texts, id_texts(part, matched.match.area_key, ids)) >= 0).sum() >= matched.match.area_count:
            return where
    return {}


def _state_by_names(areas: Table, file: str) -> tuple[Table, dict[str, str]] | None:
    """Return the state whose areas the file names best. Names repeat across a nation, so they match only one state."""
    tables = _tables_in(file).values()
    best = None
    most = 0
    for part, where in _states(areas):
        candidates = [(key, ids) for key, ids in candidate_ids(part) if isinstance(key, str)]
        count = max((match.area_count for table in tables if (match := best_match(candidates, table))), default=0)
        if count > max(most, 0.7 * len(part.cells)):
            best = part, where
            most = count
    return best


def _candidates_in(file: str, candidates: list[Candidate]) -> list[Candidate]:
    """Return the candidate keys of the areas whose ids match those of some table in the file."""
    tables = _tables_in(file).values()
    return [candidate for candidate in candidates if any(best_match([candidate], table) for table in tables)]


def find_tables(files: Files) -> StudyTables:
    """Read the areas and the counts, and find the keys by which they match."""
    areas = read_table(TableSource(path=files.areas, sheet=None if files.counts else files.sheet), Record())
    if not (candidates := candidate_ids(areas)):
        raise InputError(f"{areas.file}: none of its columns ({listing(columns_of(areas))}) has an id for each area.")
    if not files.counts:
        key = candidates[0][0]
        table = with_id_column(areas, key, "id", [], Record())
        counts = MatchedTable(table, None, Match(0, key, key), NumericColumns.of(areas, [id_name(key)]))
        return StudyTables(areas, {}, counts, [])
    if files.population:
        # One key of the areas must serve both tables.
        for_population, for_counts = (_candidates_in(file, candidates) for file in (files.population, files.counts))
        if for_population and for_counts and not any(candidate in for_population for candidate in for_counts):
            raise InputError(
                f"{files.counts} matches the map's {quoted(id_name(for_counts[0][0]))}, and {files.population} its "
                f"{quoted(id_name(for_population[0][0]))}. The two tables must name the areas in the same way."
            )
        candidates = for_population or candidates
    where: dict[str, str] = {}
    try:
        sheets = tables_with_ids(candidates, files.counts, areas)
    except InputError:
        if not (state := _state_by_names(areas, files.counts)):
            raise
        areas, where = state
        sheets = tables_with_ids(candidate_ids(areas), files.counts, areas)
    return StudyTables(areas, where, _choose_sheet(sheets, files.sheet, files.counts), sheets)
