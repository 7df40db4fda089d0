import json
import sys
from pathlib import Path

import jsonschema
import pytest
import yaml

from ratemap.config.load import read_config_file, validate_config
from ratemap.config.reference import SCHEMA_FILE, generated_files
from ratemap.errors import InputError
from running import command
from sample_maps import ROOT

pytestmark = pytest.mark.usefixtures("here")
GOOD = """\
studies:
  mine:
    title: Côte
    areas: {path: map.gpkg, id: fips}
    audit:
      size: n
      methods:
        - raw
        - {method: headbang, neighbours: 6}
"""


def load(text, encoding="utf-8"):
    Path("mine.yaml").write_bytes(text.encode(encoding))
    return validate_config(read_config_file("mine.yaml"))


def test_defaults_are_the_papers():
    audit = load(GOOD).studies["mine"].audit
    assert (audit.replicates, audit.top, audit.tau, audit.sigma, audit.range_km) == (1000, 0.1, 1, 0.7, 50)
    assert audit.methods[1].triple_rule == (6, 10, 135)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_config_saved_on_windows_reads_the_same(encoding):
    assert load(GOOD.replace("\n", "\r\n"), encoding) == load(GOOD)


def test_a_resolved_config_loads_as_itself():
    config = validate_config(read_config_file(str(ROOT / "config.yaml")))
    assert load(yaml.safe_dump(config.model_dump(mode="json", exclude_none=True), sort_keys=False)) == config


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("audit:", "audti:", "line 5: studies.mine.audti: unknown key. Did you mean 'audit'?"),
        ("studies", "study", "line 1: study: unknown key. Did you mean 'studies'?"),
        ("neighbours", "neighbors", "line 9: studies.mine.audit.methods.1.neighbors: unknown key. Did you mean 'neigh"),
        ("- raw", "- rwa", "line 8: studies.mine.audit.methods.0: unknown method 'rwa'. Did you mean 'raw'?"),
        ("- raw", "- headbang", "'headbang' is used twice"),
        ("neighbours: 6", "neighbours: 1", "should be greater than or equal to 2 (it is 1)"),
        ("neighbours: 6", "iterations: yes", "not a yes-or-no option"),
        ("neighbours: 6", "label: ../up", "'../up' becomes a file name"),
        ("mine:", "../up:", "'../up' becomes a file name"),
        (", id: fips", "", "line 4: studies.mine.areas.id: this key is required"),
        ("id: fips", "id: fips, neighbours: quen", "Did you mean 'queen'?"),
        ("size: n", "size: n\n      size: m", "line 7: 'size' is also on line 6"),
        ("size: n", "size: n\n      tau: .nan", "finite"),
        ("      size", "\tsize", "line 6: not valid YAML"),
        (GOOD, "- a list", "expected a config that starts with `studies:`"),
    ],
)
def test_a_mistake_gets_one_message_with_its_location(old, new, message):
    with pytest.raises(InputError) as caught:
        load(GOOD.replace(old, new))
    (problem,) = caught.value.problems
    assert problem.startswith("mine.yaml")
    assert message in problem


def test_all_mistakes_are_listed_at_once():
    with pytest.raises(InputError, match=r"^3 problems"):
        load(GOOD.replace("title", "titel").replace("raw", "rwa").replace("size: n", "size: n\n      top: 10"))


def test_reading_a_config_loads_no_compiler_plotting_library_or_sampler():
    code = (
        "import sys; from ratemap.config.load import *; validate_config(read_config_file('config.yaml'));"
        "print({'numba', 'matplotlib', 'pymc', 'nutpie'} & set(sys.modules))"
    )
    assert command(sys.executable, "-c", code, cwd=ROOT).strip() == "set()"


def test_the_schema_and_the_reference_page_are_current():
    for file, text in generated_files().items():
        assert (ROOT / file).read_text(encoding="utf-8") == text, "run `make reference`"


def test_the_schema_takes_the_examples_and_refuses_a_wrong_key():
    schema = json.loads((ROOT / SCHEMA_FILE).read_text(encoding="utf-8"))
    jsonschema.validate(yaml.safe_load((ROOT / "config.yaml").read_text(encoding="utf-8")), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(GOOD.replace("neighbours", "neighbors")), schema)
