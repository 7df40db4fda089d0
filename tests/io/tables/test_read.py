"""Each form of a table gives the clean file's values, or a message that names the cause."""

import contextlib
import gzip
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratemap.errors import InputError
from ratemap.io.record import Record
from sample_maps import counts_of, said

pytestmark = pytest.mark.usefixtures("here")
CLEAN = "fips,name,deaths,people\n01001,Doña Ana,12,1500\n01003,Baldwin,0,2345678\n01005,Barbour,3.5,900\n"
FRAME = pd.DataFrame(
    {"fips": ["01001", "01003", "01005"], "name": list("ñbc"), "deaths": [12, 0, 3.5], "people": [1500, 2345678, 900]}
)
SEMICOLONS = CLEAN.replace(",", ";")


def read(content=None, record=None, **options):
    Path("areas.csv").write_text("id\n01001\n01003\n01005\n")
    if content is not None:
        Path("table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    source = {"path": "table.csv", "id": "fips", "cases": "deaths", "population": "people", **options}
    table = counts_of({"path": "areas.csv", "id": "id"}, record, **source)[1]
    return table[["low", "population"]].to_numpy().tolist()


TEXTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": "sep=;\n" + SEMICOLONS.replace(".", ","),
    "thousands commas": CLEAN.replace("1500", '"1,500"').replace("2345678", '"2,345,678"'),
    "thousands points": SEMICOLONS.replace("3.5", "3,5").replace("1500", "1.500"),
    "thousands spaces": CLEAN.replace("2345678", "2\u202f345\xa0678"),
    "stray spaces": CLEAN.replace(",", " , "),
    "spaces before quotes": CLEAN.replace("Baldwin,0", ' "Baldwin, AL", "0"'),
    "line break in a cell": CLEAN.replace("Baldwin", '"Bald\nwin"'),
    "upper-case header": CLEAN.replace("deaths", "DEATHS"),
    "title rows": "Deaths, by county\nMade in 2020,,,\n\n" + CLEAN,
    "footnotes": CLEAN + "\nSource: a registry, 2020\n* provisional,,,\n",
    "empty rows and columns": "".join(f",{line},\n,,,,,\n\n" for line in CLEAN.splitlines()),
    "trailing delimiter in the rows": CLEAN.replace("0\n", "0,\n"),
    "total row": CLEAN + "Total,,15.5,2348078\n",
    "total row named in another column": CLEAN + ",Grand total,15.5,2348078\n",
    "header repeated": CLEAN.replace("01005", "fips,name,deaths,people\n01005"),
    "ids without zeros": CLEAN.replace("\n0", "\n"),
    "ids as floats": CLEAN.replace("01001", "1001.0"),
    "census ids": CLEAN.replace("\n0", "\n0500000US0"),
    "unreliable": CLEAN.replace(",12,", ",12 (Unreliable),"),
    "gzipped": gzip.compress(CLEAN.encode(), mtime=0),
}
CLEAN_VALUES = [[12, 1500], [0, 2345678], [3.5, 900]]


@pytest.mark.parametrize("form", TEXTS)
def test_a_form_of_text_gives_the_clean_values(form):
    assert read(TEXTS[form]) == CLEAN_VALUES


def write_workbook(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["These are made-up numbers"]}).to_excel(book, sheet_name="Notes")
        FRAME.assign(fips=[1001, 1003, 1005], people=["1,500", 2345678, 900]).to_excel(book, startrow=3, startcol=1)


@pytest.mark.parametrize("packed", [False, True], ids=["plain", "gzipped"])
@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.xlsx", write_workbook),
        ("a.parquet", FRAME.set_index("fips").to_parquet),
        ("a.dta", FRAME.to_stata),
        ("b.dta", lambda path: FRAME.to_stata(path, version=118)),
        ("a.dbf", lambda path: pyogrio.write_dataframe(FRAME, path)),
        ("a.zip", FRAME.to_csv),
    ],
)
def test_a_format_is_known_by_its_content(name, write, packed):
    write(name)
    content = Path(name).read_bytes()
    assert read(gzip.compress(content) if packed else content) == CLEAN_VALUES


def test_repairs_are_recorded_and_the_file_is_untouched():
    record, content = Record(), ("A title\n" + CLEAN.replace("\n0", "\n") + "Total,,1,1\n").encode("cp1252")
    read(content, record)
    for phrase in ("as cp1252", "1 row above the header", "totals (line 6)", "'1001' as '01001'", "fractional"):
        assert phrase in said(record)
    assert Path("table.csv").read_bytes() == content


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",12,", ",twelve,"), "column 'deaths', line 2: 'twelve' cannot be read as a number"),
        ("Title\n\n" + CLEAN.replace(",0,", ",-,"), "line 5: '-' cannot be read.*`missing_as`"),
        (CLEAN.replace(",0,", ",-999,"), "line 3: -999 is negative"),
        (CLEAN.replace(",0,", ",inf,"), "line 3: 'inf' cannot be read"),
        (CLEAN.replace("1500", "0"), "column 'people', line 2: the value is 0, but the row has cases"),
        (CLEAN.replace("1500", "1,500"), "line 2: the number of cells differs"),
        (CLEAN.replace("Baldwin,", ""), "line 3: the number of cells differs"),
        (CLEAN.replace("1500", '"1500'), "line 2: a quote opens and does not close"),
        (CLEAN + "1001,Again,1,10\n", "lines 2, 5: these rows repeat one key"),
        (CLEAN.replace("01003", ""), "line 3: the id is empty"),
        (CLEAN.replace("name", "deaths"), "2 columns are called 'deaths'"),
        (CLEAN.replace("people", "peopel"), r"no column 'people' \(counts.population\). Did you mean 'peopel'"),
        (SEMICOLONS.replace("3.5", "3").replace("1500", "1.500"), "line 2: '1.500' could have a decimal mark"),
        (SEMICOLONS.replace(";12;", ";1,5;"), "different decimal marks"),
        (CLEAN.replace(",0,", ",Suppressed,"), r"line 3: counts are suppressed.*`suppressed: \[1, 9\]`"),
        (CLEAN.replace("Doña Ana", "Москва").encode("cp1251"), "line 2: the text's encoding"),
        (CLEAN.replace("01003", "1.00E+03").replace(",0,", ",1,"), "A spreadsheet has rounded ids"),
        (CLEAN.replace("0100", "99"), "no id matches"),
        (CLEAN.splitlines()[0], "no rows"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cannot be unpacked|past the limit"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not a table"),
    ],
)
def test_a_doubtful_table_gets_a_message_with_the_place_and_cause(content, message):
    with pytest.raises(InputError, match=f"^table.csv.*({message})"):
        read(content)


def test_options_settle_what_is_ambiguous():
    assert read(SEMICOLONS.replace("3.5", "3").replace("1500", "1.500"), decimal=",")[0] == [12, 1500]
    assert read(CLEAN.replace("Doña Ana", "Москва").encode("cp1251"), encoding="cp1251") == CLEAN_VALUES
    assert np.isnan(read(CLEAN.replace(",0,", ",-999,"), missing_as=[-999])[1][0])


def test_input_past_a_limit_is_refused(monkeypatch):
    monkeypatch.setattr("ratemap.io.files.MAX_ROWS", 10)
    with pytest.raises(InputError, match="past the limit of 10"):
        read(CLEAN * 5)
    monkeypatch.setattr("ratemap.io.files.MAX_BYTES", 5000)
    with zipfile.ZipFile("a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", " " * 6000)
    for content in (b" " * 6000, gzip.compress(b" " * 6000), Path("a.zip").read_bytes()):
        with pytest.raises(InputError, match="unpacked size is past the limit"):
            read(content)


@given(
    st.lists(st.tuples(st.integers(1, 10**6), st.integers(1, 10**11)), min_size=3, max_size=3),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("", "."), ("", ",")]),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.permutations(range(3)),
)
def test_numbers_survive_any_locale_and_row_order(rows, marks, delimiter, encoding, order):
    def written(number, decimals):
        return f"{number:,.{decimals}f}".translate({ord(","): marks[0], ord("."): marks[1]})

    frame = FRAME.assign(deaths=[written(y, 0) for y, _ in rows], people=[written(n / 100, 2) for _, n in rows])
    assert read(frame.iloc[order].to_csv(sep=delimiter).encode(encoding)) == [[y, n / 100] for y, n in rows]


@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.binary(max_size=2) | st.sampled_from([b'"', b",", b"\n"]))))
def test_a_damaged_table_is_read_or_refused_and_never_crashes(edits):
    content = CLEAN.encode()
    for position, replacement in edits:
        content = content[:position] + replacement + content[position + 1 :]
    with contextlib.suppress(InputError):
        assert len(read(content)) == 3
