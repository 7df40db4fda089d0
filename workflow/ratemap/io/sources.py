"""The options that say where a study's input files are, and how to read them."""

from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, field_validator

from ratemap.errors import suggestion
from ratemap.options import Options, Positive, Text

Id = Text | Annotated[list[Text], Field(min_length=1)]


class Neighbours(Options):
    """Which areas are neighbours. Give one key."""

    touching: Literal["queen", "rook"] | None = None
    """`queen`: sharing a point. `rook`: sharing a stretch of border. The word alone means the same."""
    within_km: Positive | None = None
    """Centroids at most this far apart."""
    path: Text | None = None
    """A table of pairs of ids, a GAL file, or a GeoBUGS or INLA graph."""
    columns: tuple[Text, Text] | None = None
    """With `path`, the two columns of ids, if the table has others that could be."""

    def _check_keys(self) -> None:
        """Raise a ValueError unless exactly one of `touching`, `within_km` and `path` is given."""
        if sum(value is not None for value in (self.touching, self.within_km, self.path)) != 1:
            raise ValueError("give exactly one of touching, within_km and path")


def _parse_neighbour_rule(given: Any) -> Any:
    """Expand "queen" or "rook" to `{"touching": rule}`. Other text raises a ValueError, and non-text is unchanged."""
    if not isinstance(given, str):
        return given
    if given not in ("queen", "rook"):
        raise ValueError(f"'{given}' is not a neighbour rule. {suggestion(given, ['queen', 'rook'])}")
    return {"touching": given}


class Span(Options):
    """The rows from one number, age or date to another, both included. Give either end, or both."""

    least: Text | None = None
    """The lower end, such as 2015 or 2020-03-01."""
    most: Text | None = None
    """The upper end."""

    def _check_keys(self) -> None:
        """Raise a ValueError if the span has neither a lower nor an upper bound."""
        if self.least is None and self.most is None:
            raise ValueError("give `least`, `most` or both")

    def __str__(self) -> str:
        """Return the span in words, such as "from 2001 up to 2010"."""
        return " ".join(f"{word} {end}" for word, end in (("from", self.least), ("up to", self.most)) if end)


def _parse_condition(given: Any) -> Any:
    """Return a condition of `where` as a Span or a list of texts, although YAML reads some as dates or booleans."""
    if isinstance(given, dict):
        return Span.model_validate({key: end if end is None else str(end) for key, end in given.items()})
    if isinstance(given, Span):
        return given
    values = given if isinstance(given, list) else [given]
    return [value if isinstance(value, dict | list) else "" if value is None else str(value) for value in values]


_Value = str | float | bool
Condition = Annotated[
    Annotated[list[str], Field(min_length=1)] | Span,
    BeforeValidator(_parse_condition, json_schema_input_type=_Value | list[_Value] | Span),
]


class TableSource(Options):
    """What any input file takes."""

    path: Text
    """The file. Its format is told from its content."""
    sheet: Text | None = None
    """The sheet of a spreadsheet, if several could be meant."""
    layer: Text | None = None
    """The layer of a map, if the file has several."""
    encoding: Text | None = None
    """Only for text that is neither Unicode nor Windows-1252, such as `cp1251`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, if the numbers leave it open."""
    missing_as: list[Text] = []
    """Further cell values that mean missing, such as `-` or `-999`."""

    where: dict[Text, Condition] = {}
    """Use only the rows that have these values, as in `{state: Ohio, sex: [f, m], year: {least: 2015, most: 2019}}`."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        """Return the name of a text encoding unchanged, or raise a ValueError if Python does not know it."""
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f"'{encoding}' is not an encoding. Try one such as utf-8, cp1250 or cp1251") from None
        return encoding


class AreasSource(TableSource):
    """The study's areas: a map, or a table of ids. It also takes [the keys of any file](#any-file)."""

    id: Id
    """The column that identifies an area, or the columns that together do, such as `[county, state]`."""
    name: Text | None = None
    """The column with the areas' names."""
    x: Text | None = None
    """For a table, the column of longitudes or eastings. Without coordinates no map is drawn."""
    y: Text | None = None
    """For a table, the column of latitudes or northings."""
    crs: Text | None = None
    """Only if the file has none: a code such as `EPSG:4269`, or `km` or `m` for plain planar coordinates."""
    merge_parts: bool = False
    """Merge rows that share an id even when their other text columns differ, or they have no outlines."""
    neighbours: Annotated[
        Neighbours, BeforeValidator(_parse_neighbour_rule, json_schema_input_type=Literal["queen", "rook"] | Neighbours)
    ] = Neighbours(touching="queen")
    """`queen`, `rook` or a mapping."""
    snap_m: Annotated[float, Field(ge=0)] | None = None
    """Outlines this close count as touching. By default a thousandth of a typical area's width, up to 5 m."""

    def _check_keys(self) -> None:
        """Raise a ValueError if only one of the coordinate columns `x` and `y` is given."""
        if (self.x is None) != (self.y is None):
            raise ValueError("give both `x` and `y`, or neither")


def with_sidecar_files(path: str) -> list[str]:
    """Return the path, followed for a shapefile by those of its sidecar files that exist."""
    file = Path(path)
    if file.suffix.lower() != ".shp":
        return [path]
    endings = [case(ending) for ending in (".dbf", ".shx", ".prj", ".cpg") for case in (str.lower, str.upper)]
    return [path, *(str(file.with_suffix(ending)) for ending in endings if file.with_suffix(ending).exists())]


StandardName = Literal["us2000", "who", "europe2013"]


class StandardTable(TableSource):
    """Your own standard population. It also takes [the keys of any file](#any-file)."""

    age: Text
    """The column of age groups."""
    population: Text
    """The column of the standard's population in each age group, as numbers or proportions."""


def parse_standard(given: Any) -> Any:
    """Return the config's `standard` as None, a built-in standard population's name, or a StandardTable."""
    if isinstance(given, str) and given not in get_args(StandardName):
        raise ValueError(f"unknown standard '{given}'. {suggestion(given, get_args(StandardName))}")
    return given if given is None or isinstance(given, str) else StandardTable.model_validate(given)
