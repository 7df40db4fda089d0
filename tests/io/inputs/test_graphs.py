"""Reading neighbour files, and areas that are given as a table."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratemap.errors import InputError
from ratemap.io.record import Record
from sample_maps import geography_of, said

pytestmark = pytest.mark.usefixtures("here")


def named_links(text, record=None, ids=("30", "10", "20", "40")):
    Path("areas.csv").write_text("\n".join(["id", *ids]))
    Path("graph").write_text(text)
    geography = geography_of("areas.csv", record=record, neighbours={"path": "graph"})
    return {(geography.ids[a], geography.ids[b]) for a, b in geography.links}


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n10,20\n30,10\n",
        "10,20\n30,10\n40,\n",
        "from\tname\tto\n10\tx\t20\n10\ty\t30\n",
        "4\n10 2\n20 30\n20 1\n10\n40 0\n\n30 1\n10\n",
        "0 4 layer id\n40 0\n10 2\n20 30\n20 1\n10\n30 1\n10\n",
        "4\n0 1\n1\n1 2\n0 2\n2 1\n1\n3 0\n\n",
        "4\n1 1 2\n2 2 1 3\n3 1 2\n4 0\n",
        "4\n0 1 1\n1 2 0 2\n2 1 1\n3 0\n",
        "list(num = c(1, 2, 1, 0),\nadj = c(2,\n1, 3, 2\n), sumNumNeigh = 4)",
    ],
    ids=["pairs", "no header", "more columns", "gal", "new gal", "gal by row", "inla", "inla from 0", "geobugs"],
)
def test_every_format_gives_the_same_graph(text):
    assert named_links(text) == {("10", "20"), ("10", "30")}


def test_self_links_are_dropped_and_one_way_links_mirrored_with_a_note():
    record = Record()
    assert named_links("a,b\n10,10\n10,20\n20,10\n30,40\n", record) == {("10", "20"), ("30", "40")}
    assert "Dropped 1 link" in said(record)
    assert "Mirrored 1 link given one way only (30 to 40)" in said(record)


@given(st.sets(st.tuples(st.integers(0, 5), st.integers(0, 5))), st.permutations("abcdef"))
def test_positions_follow_the_rows_of_the_areas_file(pairs, ids):
    neighbours = [[str(b + 1) for a, b in pairs if a == area] for area in range(6)]
    text = "6\n" + "".join(f"{area} {len(others)} {' '.join(others)}\n" for area, others in enumerate(neighbours, 1))
    assert named_links(text, ids=ids) == {tuple(sorted([ids[a], ids[b]])) for a, b in pairs if a != b}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n10,99\n", r"1 id is not in areas.csv \(99\)"),
        ("2\n1 1 2\n2 1 1\n", "the graph has 2 areas, but areas.csv has 4"),
        ("4\n10 3\n20\n", "not as long as its count"),
        ("list(num=c(1,1,0,0), adj=c(2))", "adds up to 2"),
        ("a,b,c\n10,20,30\n", "cannot tell which two"),
    ],
)
def test_a_bad_graph_gets_a_message(text, message):
    with pytest.raises(InputError, match=f"^graph.*{message}"):
        named_links(text)


def located(rows, record=None, **options):
    Path("areas.csv").write_text("id,a,b\n" + rows)
    return geography_of("areas.csv", record=record, **{"x": "a", "y": "b", "crs": "EPSG:4326", **options})


def test_a_table_with_coordinates_has_distances_and_keeps_repeated_locations():
    record = Record()
    geography = located("p,0,50\nq,0,51\nr,0,51\n", record, neighbours={"within_km": 50})
    assert np.ptp(geography.xy_km[:, 1]) == pytest.approx(111.24, abs=0.05)
    assert geography.links.tolist() == [[1, 2]]
    assert "1 row at the same location" in said(record)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("p,36,-120\nq,37,-121\n", "look swapped"),
        ("p,36,-86\nq,37,-85\n", "are swapped"),
        ("p,-86,36\nq,,37\n", "line 3: the coordinates are empty"),
        ("p,-86,36\nq,0,0\nr,-85,37\n", "line 3: 0, 0 looks like a missing location"),
        ("p,-86,36\np,-85,37\n", "repeated id p"),
    ],
)
def test_bad_coordinates_get_a_message(rows, message):
    with pytest.raises(InputError, match=message):
        located(rows)
