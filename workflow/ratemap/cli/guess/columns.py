"""What a column's name and values say of it."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import geopandas as gpd
import numpy as np

from ratemap.arrays import Bools, Floats
from ratemap.cli.guess.lines import choices
from ratemap.errors import InputError, listing
from ratemap.ingest.table.running import look_like_running_totals
from ratemap.ingest.table.shapes import labels_of
from ratemap.io.numbers import Marks, read_numbers
from ratemap.io.record import Record
from ratemap.io.sources import TableSource
from ratemap.io.table import Table

CASES = (
    r"(num|tot)?(cases?|deaths?)|reported|observed|obs|counts?|events|injur\w*|sids?|admissions?|numerator|hospitali[sz]\w*|positives?"
    r"|casos?|casi|cas|obitos?|mortes|muertes|defunciones|fallecidos|deces|decessi|\w*falle?|\w*tote?|deceased"
)
PEOPLE = (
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
    """Whether a whole word of the name fits. Capitals and digits also part words."""
    plain = unicodedata.normalize("NFD", column).encode("ascii", "ignore").decode()
    plain = re.sub(r"/ ?(?=10*[0, .]00|10*k|pop)", " per ", plain, flags=re.I)
    return bool(re.search(rf"(?:^| )(?:{pattern})(?: |$)", " ".join(_WORDS.findall(plain)).lower()))


def named(pattern: str, columns: Iterable[str]) -> list[str]:
    return [column for column in columns if is_named(pattern, column)]


def columns_of(table: Table) -> list[str]:
    shape = table.cells.geometry.name if isinstance(table.cells, gpd.GeoDataFrame) else None
    names = table.cells.columns
    return [name for name in names[~names.duplicated(keep=False)] if name != shape]


def numbers_in(table: Table, column: str) -> Floats | None:
    """None for a column of words."""
    for decimal in (None, "."):
        try:
            source = TableSource(path=table.file, decimal=decimal, missing_as=list(_DOUBTFUL_MARKS))
            values = read_numbers(table, column, source, Record(), True, Marks(stars=True)).values
        except InputError:
            continue
        return values if np.isfinite(values).any() else None
    return None


def marks_in(table: Table, columns: Iterable[str]) -> list[str]:
    """Those that different sources use for different things."""
    return sorted({text for column in columns for text in table.distinct(column)[1] if text.lower() in _DOUBTFUL_MARKS})


class Amounts(NamedTuple):
    """A table's numeric columns, by what their names and values show them to be."""

    values: dict[str, Floats]
    cases: list[str]
    people: list[str]
    expected: list[str]
    derived: list[str]
    unnamed: list[str]
    """Of whole numbers, with nothing to say what they count."""
    trials: list[str]
    of_areas: Bools
    """The rows that are not totals or of other places."""

    @classmethod
    def of(cls, table: Table, keys: Iterable[str]) -> "Amounts":
        found = {name: numbers_in(table, name) for name in columns_of(table) if name not in keys}
        values = {name: own for name, own in found.items() if own is not None}
        whole = [name for name, own in values.items() if not ((own % 1 > 0) | (own < 0)).any()]
        derived = named(DERIVED, values)
        plain = [name for name in values if name not in derived and not is_named(rf"{ID}|lat\w*|lon\w*", name)]
        expected = [name for name in named(EXPECTED, plain) if not (values[name] < 0).any()]
        people = [name for name in named(PEOPLE, plain) if name not in expected and not is_named(CASES, name)]
        trials = [name for name in named(TRIALS, plain) if not is_named(f"{CASES}|{_SUCCESSES}", name)]
        people = [name for name in people if name not in trials and not is_named(_SUCCESSES, name)]
        rest = [name for name in plain if name not in expected + people + trials]
        cases = [name for name in named(f"{CASES}|{_SUCCESSES}", rest) if name in whole]
        unnamed = [
            name
            for name in rest
            if name in whole and name not in cases and not is_named(f"{TIME}|{DATE}|{STRATUM}", name)
        ]
        derived += [name for name in rest if name not in whole]
        return cls(values, cases, people, expected, derived, unnamed, trials, np.ones(len(table.cells), bool))

    def offer(self, columns: list[str]) -> str:
        """With each one's total, by which a user may know it."""
        if len(series := by_period(columns)) > 3:
            rest = [name for name in columns if name not in series]
            steps = np.diff([self.values[name][self.of_areas] for name in series], axis=0)
            if look_like_running_totals(steps, len(series)):
                return f"{choices(series[-1:])}, the last of {len(series)} that look like running totals" + (
                    f"; or {self.offer(rest)}" if rest else ""
                )
            span = f'one or a list of the {len(series)} columns from "{series[0]}" to "{series[-1]}"'
            return span + (f"; or {self.offer(rest)}" if rest else "")
        return listing(
            (f"{choices([name])} (sum {np.nansum(self.values[name][self.of_areas]):,.0f})" for name in columns), 40
        )


def by_period(columns: list[str]) -> list[str]:
    """The most columns whose names differ only in their digits, if there are several."""
    families: dict[str, list[str]] = {}
    for name in columns:
        if re.search(r"\d", name):
            families.setdefault(re.sub(r"\d+", "0", name.casefold()), []).append(name)
    longest = max(families.values(), key=len, default=[])
    return longest if len(longest) > 1 else []


def are_years(columns: list[str]) -> bool:
    return len(columns) > 1 and by_period(columns) == columns and all(map(str.isdecimal, labels_of(columns)[0]))
