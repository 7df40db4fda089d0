"""Matching the spellings of area ids between files."""

from ratemap.io.ids import explain_unmatched, known_recodes, positions_of


def test_ids_that_differ_only_in_zeros_are_not_confused():
    assert positions_of(["01", "1", "001", "na", "2.0"], ["1", "01", "NA", "2"]).tolist() == [1, 0, -1, 2, 3]


def test_known_changes_to_us_counties_are_explained_both_ways():
    assert known_recodes(["46113", "2270", "02201"], ["46102", "02158"]) == {"2270": "02158", "46113": "46102"}
    assert known_recodes(["46102"], ["46113"]) == {"46102": "46113"}
    assert "planning regions" in explain_unmatched(["09110"], ["09001"])
    assert explain_unmatched(["46113"], ["A", "B"]) == ""
