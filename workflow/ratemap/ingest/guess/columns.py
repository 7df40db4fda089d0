"""Telling what a column holds from its name and its values."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import geopandas as gpd
import numpy as np

from ratemap.arrays import Bools, Floats
from ratemap.errors import InputError, listing
from ratemap.ingest.guess.lines import quoted
from ratemap.ingest.table.running import look_like_running_totals
from ratemap.ingest.table.shapes import column_labels
from ratemap.io.numbers import Marks, read_numbers
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.table import Table

CASES = (
    r"(num|tot)?(cases?|deaths?)|reported|observed|obs|counts?|events|injur\w*|sids?|admissions?|numerator|hospitali[sz]\w*|positives?"
    r"|casos?|casi|cas|obitos?|mortes|muertes|defunciones|fallecidos|deces|decessi|\w*falle?|\w*tote?|deceased"
)
POPULATION = (
    r"\w*population\w*|pop|popest\w*|person years?|pyrs?|people|persons|residents|inhabitants|births|bir|at risk"
    r"|denom\w*|poblacion|populacao|popolazione|nascim\w*|nascidos|\w*einwohner\w*|bevolkerung|inwoners|habitantes"
)
TRIALS = r"trials|eligible|invited|tested|examined|enrolled|surveyed"
_SUCCESSES = r"successes|screened|vaccinated|immuni[sz]ed|covered|attended|lbw|low birth ?weight"
EXPECTED = r"expected|exp|e|esperados?"
# A column so named is made from counts, and is none.
DERIVED = (
    r"rates?|ratio|percent\w*|pct|prop\w*|share|interval|limit|ci|[lu]cl|lower|upper|error|se|moe|density|rank|score"
    r"|quartile|prevalence|incidence|per|mean|average|avg|median|index|trend|taxa|tasa|taux|inzidenz|smr|sir|%"
)
ID = r"\w*fips\w*|geoid|geo id|geo|\w*code|cod\w*|id|ags|ibge|nuts\w*|\w*fp"
STRATUM = r"age|age ?(group|grp|cat|band)\w*|sexe?|sexo|gender|race|ethnic\w*|hispanic|alter\w*|geschlecht|edad|idade"
TIME = r"years?|yr|months?|weeks?|quarter|period|ano|jahr|annee|anno"
DATE = r"\w*date|day|data|fecha|\w*datum|jour"
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|%")
_DOUBTFUL_MARKS = ("-", "\u2013", "\u2014", "*", "**", "***", "c", "x", "s")


def is_named(pattern: str, column: str) -> bool:
    """Return whether the pattern matches whole words of a column's name. Capitals and digits also separate words."""
    plain = unicodedata.normalize("NFD", column).encode("ascii", "ignore").decode()
    plain = re.sub(r"/ ?(?=10*[0, .]00|10*k|pop)", " per ", plain, flags=re.I)
    return bool(re.search(rf"(?:^| )(?:{pattern})(?: |$)", " ".join(_WORDS.findall(plain)).lower()))


def named(pattern: str, columns: Iterable[str]) -> list[str]:
    """Return the columns whose names have words that match the pattern."""
    return [column for column in columns if is_named(pattern, column)]


def columns_of(table: Table) -> list[str]:
    """Return the columns that a config can name: all but the geometry and those with a repeated name."""
    geometry = table.cells.geometry.name if isinstance(table.cells, gpd.GeoDataFrame) else None
    names = table.cells.columns
    return [name for name in names[~names.duplicated(keep=False)] if name != geometry]


def numbers_in(table: Table, column: str) -> Floats | None:
    """Return a column as numbers, with NaN for any mark, or None if it holds words or no number."""
    for decimal in (None, "."):
        try:
            source = TableSource(path=table.file, decimal=decimal, missing_as=list(_DOUBTFUL_MARKS))
            values = read_numbers(table, column, source, Record(), True, Marks(stars=True)).values
        except InputError:
            continue
        return values if np.isfinite(values).any() else None
    return None


def marks_in(table: Table, columns: Iterable[str]) -> list[str]:
    """Return the marks in these columns that different sources use for different things, such as "-"."""
    return sorted({text for column in columns for text in table.distinct(column)[1] if text.lower() in _DOUBTFUL_MARKS})


class NumericColumns(NamedTuple):
    """A table's numeric columns, by what their names and values show them to be."""

    values: dict[str, Floats]
    cases: list[str]
    populations: list[str]
    expected: list[str]
    derived: list[str]
    """The columns that are named like rates or other statistics, or that have fractions or negative numbers."""
    unnamed: list[str]
    """The columns of whole numbers whose names do not say what they count."""
    trials: list[str]
    of_areas: Bools
    """The rows that are not totals or of other places."""

    @classmethod
    def of(cls, table: Table, id_columns: Iterable[str]) -> "NumericColumns":
        """Classify the numeric columns of a table, other than its ids."""
        numbers = {name: numbers_in(table, name) for name in columns_of(table) if name not in id_columns}
        values = {name: column for name, column in numbers.items() if column is not None}
        derived = named(DERIVED, values)
        plain = [name for name in values if name not in derived and not is_named(rf"{ID}|lat\w*|lon\w*", name)]
        expected = [name for name in named(EXPECTED, plain) if not (values[name] < 0).any()]
        not_cases = [name for name in plain if not is_named(f"{CASES}|{_SUCCESSES}", name)]
        trials = named(TRIALS, not_cases)
        populations = [name for name in named(POPULATION, not_cases) if name not in expected + trials]
        rest = [name for name in plain if name not in expected + populations + trials]
        integers = [name for name in rest if not ((values[name] % 1 > 0) | (values[name] < 0)).any()]
        cases = named(f"{CASES}|{_SUCCESSES}", integers)
        unnamed = [name for name in integers if name not in cases and not is_named(f"{TIME}|{DATE}|{STRATUM}", name)]
        derived += [name for name in rest if name not in integers]
        return cls(values, cases, populations, expected, derived, unnamed, trials, np.ones(len(table.cells), bool))

    def offer(self, columns: list[str]) -> str:
        """Return some columns in words, each with its total, by which the user may know it. A series is abridged."""
        series = numbered_series(columns)
        if len(series) <= 3:
            totals = (f"{quoted(name)} (sum {np.nansum(self.values[name][self.of_areas]):,.0f})" for name in columns)
            return listing(totals, 40)
        text = f'one or a list of the {len(series)} columns from "{series[0]}" to "{series[-1]}"'
        changes = np.diff([self.values[name][self.of_areas] for name in series], axis=0)
        if look_like_running_totals(changes, len(series)):
            text = f"{quoted(series[-1])}, the last of {len(series)} that look like running totals"
        rest = [name for name in columns if name not in series]
        return text + (f"; or {self.offer(rest)}" if rest else "")


def numbered_series(columns: list[str]) -> list[str]:
    """Return the largest set of two or more columns whose names differ only in their digits, or an empty list."""
    by_stem: dict[str, list[str]] = {}
    for name in columns:
        if re.search(r"\d", name):
            by_stem.setdefault(re.sub(r"\d+", "0", name.casefold()), []).append(name)
    longest = max(by_stem.values(), key=len, default=[])
    return longest if len(longest) > 1 else []


def are_years(columns: list[str]) -> bool:
    """Return whether the columns are a series with one for each year, such as cases2019 and cases2020."""
    return len(columns) > 1 and numbered_series(columns) == columns and all(map(str.isdecimal, column_labels(columns)))
