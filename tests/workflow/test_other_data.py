"""Proportions and measurements through the whole workflow."""

import re

import numpy as np
import pandas as pd
import yaml

from ratemap.io.results import read_csv
from running import ratemap
from sample_maps import US_COUNTIES, geography_of, squares

QUICK = {
    "hotspots": {"method": "iid", "replicates": 50, "false_share": 0.1},
    "audit": {"replicates": 20, "truths": ["independent"]},
}


def findings(folder):
    page = (folder / "report.html").read_text()
    assert '<svg id="map"' not in page
    return " ".join(re.findall(r'<div class="finding">(.*?)</div>', page, re.S))


def test_a_plain_table_with_neighbours_gets_its_tables_and_a_report_in_its_own_units(here):
    random = np.random.default_rng(0)
    hot = np.arange(25) == 12
    squares(5, 5).to_file("map.gpkg")
    geography = geography_of("map.gpkg")
    pd.DataFrame(np.array(geography.ids)[geography.links], columns=["a", "b"]).to_csv("pairs.csv", index=False)
    table = {"id": geography.ids, "n": [4, *[400] * 24], "z": random.normal(-2 + 4 * hot, 0.3).round(2)}
    table["y"] = random.binomial(table["n"], np.where(hot, 0.9, 0.7))
    pd.DataFrame(table).to_csv("areas.csv", index=False)
    study = {
        "areas": {"path": "areas.csv", "id": "id", "neighbours": {"path": "pairs.csv"}},
        "rates": {"methods": ["raw", "bym2"]},
    }
    measurements = {"value": "z", "size": "n", "sd": 6, "unit": "mm"}
    studies = {
        "share": study | QUICK | {"counts": {"cases": "y", "trials": "n", "per": 1}},
        "measured": study | QUICK | {"measurements": measurements},
        "published": study | {"measurements": measurements, "publish": {}},
    }
    (here / "config.yaml").write_text(yaml.safe_dump({"studies": studies}))
    ratemap("run", cwd=here)

    raw = read_csv("results/share/rates/estimates.csv").query("method == 'raw'")
    np.testing.assert_allclose(raw["rate"], table["y"] / np.array(table["n"]))
    for name, words in (("share", r"share above the study&#39;s 7\d\.\d%"), ("measured", r"average of -1\.\d+ mm")):
        assert read_csv(f"results/{name}/hotspots/areas.csv").query("`class` == 'high'").index.tolist() == [12]
        assert re.search(words, text := findings(here / "results" / name))
        assert not re.search("risk|expected", text)
    withheld = read_csv("results/published/publish/rates/estimates.csv").query("id == '01001'")
    assert withheld["value"].isna().all()
    assert withheld["predicted"].tolist() == [False, True]


def test_iowas_cancer_rates_go_from_init_to_a_smoothed_map(here, data):
    ratemap(
        "init", "iowa", "--areas", US_COUNTIES, "--counts", data / "exports/state_cancer_profiles_iowa.csv", cwd=here
    )
    ratemap("run", "iowa/config.yaml", cwd=here)
    (folder,) = here.glob("iowa/results/*/rates")
    raw, smoothed = (
        rows.set_index("id") for _, rows in read_csv(folder / "estimates.csv").groupby("method", sort=False)
    )
    assert (len(raw), raw["rate"]["19029"].round(1)) == (99, 581.9)
    assert abs(raw["average"].iloc[0] / raw["rate"].median() - 1) < 0.01
    assert raw["average"].iloc[0] < smoothed["rate"]["19029"] < 581.9
    assert list(folder.glob("figures/risk_*.png"))
