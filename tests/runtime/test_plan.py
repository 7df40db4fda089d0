"""The lookups that the rules make in the config."""

from types import SimpleNamespace

import pytest

from ratemap.config.model import Config
from ratemap.runtime.plan import Plan


def files_if_set(key):
    study = {
        "areas": {"path": "map.gpkg", "id": "id"},
        "counts": {"path": "counts.csv", "id": "id", "cases": "cases", "population": "population"},
        "rates": {"groups": ["region"]},
    }
    return Plan(Config(studies={"demo": study})).if_set(key, "file")(SimpleNamespace(study="demo"))


@pytest.mark.parametrize(("key", "files"), [("rates.groups", ["file"]), ("rates.standard", []), ("audit.size", [])])
def test_an_optional_input_is_listed_only_if_its_key_is_set(key, files):
    assert files_if_set(key) == files


@pytest.mark.parametrize(("key", "typo"), [("cuonts", "cuonts"), ("rates.gruops", "gruops"), ("rtaes.groups", "rtaes")])
def test_a_mistyped_key_raises_and_is_not_taken_as_unset(key, typo):
    with pytest.raises(AttributeError, match=typo):
        files_if_set(key)
