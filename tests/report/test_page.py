"""One simulated study with an audit, a smoother of the user's own and `publish`; and its report in a browser."""

import json
import re
import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from ratemap.io.results import read_csv
from running import ratemap, snakemake, write_config
from sample_maps import squares

MARKUP = "</script><img src=x onerror=alert(1)> $x^$ {{ 1 }}"
OWN = "def shrunk(cases, expected):\n    return (cases + 2) / (expected + 2)\n"
STUDY = {
    "title": "Simulated <b>$1$</b>",
    "areas": {"path": "map.gpkg", "id": "id", "name": "name"},
    "counts": {
        **{"path": "counts.csv", "cases": {"flu": "y", "<i>other</i>": "z"}, "population": "n", "strata": ["age"]},
        "drop_unmatched": True,
    },
    "rates": {"methods": ["raw", "bym2"], "standard": "who"},
    "hotspots": {"method": "eb", "replicates": 100, "false_share": 0.1},
    "scan": {"replicates": 99, "bootstraps": 20},
    "audit": {"methods": ["raw", "own:shrunk"], "outcomes": ["flu"], "truths": ["independent"], "replicates": 300},
    "publish": {"suppress_below": 10},
}
HOT, ABSENT = 14, 35
SMALL = [0, 1, 2, 8, 20]


def set_up(folder, hidden=0):
    """Only the small counts, and the few cases that match no area, depend on `hidden`."""
    grid, random, secret = squares(6, 6), np.random.default_rng(0), np.random.default_rng(hidden)
    grid.loc[HOT, "name"] = MARKUP
    people = random.integers(2000, 9000, (36, 2))
    people[SMALL] //= 8
    cases = random.poisson(people * [0.002, 0.006] * np.where(np.arange(36) == HOT, 3, 1)[:, None])
    cases[SMALL] = [secret.multinomial(total, [0.5, 0.5]) for total in secret.integers(1, 10, len(SMALL))]
    rows = pd.MultiIndex.from_product([grid["id"], ["0-49", "50+"]], names=["id", "age"]).to_frame(index=False)
    rows = rows.assign(y=cases.ravel(), z=random.poisson(people / 20).ravel(), n=people.ravel())[: 2 * ABSENT]
    rows.loc[len(rows)] = "99999", "50+", 3 + hidden, 0, 100
    write_config(folder, STUDY)
    grid.to_file(folder / "map.gpkg")
    rows.to_csv(folder / "counts.csv", index=False)
    (folder / "own.py").write_text(OWN)
    return folder


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = set_up(tmp_path_factory.mktemp("report"))
    ratemap("run", cwd=folder)
    return folder / "results/mine"


def test_the_hot_area_holds_up_and_an_area_without_a_count_is_not_ranked(results):
    hotspots = read_csv(results / "audit/hotspots.csv")
    assert set(hotspots["outcome"]) == {"flu"}
    for method in ("raw", "shrunk"):
        rows = hotspots[hotspots["method"] == method].reset_index()
        assert rows.loc[HOT, ["highlighted", "highlighted_calibrated", "verdict"]].tolist() == [1, 1, "holds"]
        assert rows.loc[ABSENT, ["highlighted", "p_highlight"]].isna().all()
        assert rows[["highlighted", "highlighted_calibrated", "p_highlight"]].sum().tolist() == pytest.approx([3] * 3)


def test_nothing_that_is_published_depends_on_a_small_count(results, tmp_path):
    ratemap("run", "config.yaml", "results/mine/publish", cwd=set_up(tmp_path, hidden=1))
    assert (tmp_path / "counts.csv").read_text() != (results.parents[1] / "counts.csv").read_text()
    ours, theirs = results / "publish", tmp_path / "results/mine/publish"
    files = [file.relative_to(ours) for file in ours.rglob("[!.]*.*")]
    assert {
        "report.html",
        "estimates.csv",
        "hotspots.csv",
        "clusters.csv",
        "errors.csv",
        "standardised.csv",
        "blind_flu.png",
    } < {f.name for f in files}
    for file in files:
        if file.suffix != ".gpkg":
            assert (ours / file).read_bytes() == (theirs / file).read_bytes(), file
            continue
        for layer in gpd.list_layers(ours / file)["name"]:
            assert gpd.read_file(ours / file, layer=layer).equals(gpd.read_file(theirs / file, layer=layer))


def test_the_published_table_keeps_large_counts_and_still_maps_every_area(results):
    full, shared = (read_csv(folder / "rates/estimates.csv") for folder in (results, results / "publish"))
    small = full["cases"].between(1, 9)
    assert small.sum() == 2 * len(SMALL)
    pd.testing.assert_series_equal(shared["cases"], full["cases"].mask(small))
    assert shared.loc[small & (shared["method"] == "raw"), ["risk", "rate", "upper"]].isna().all(axis=None)
    model = shared["method"] == "bym2"
    assert (abs(shared["risk"] - full["risk"]) / full["sd"])[model & ~small].max() < 0.5
    assert shared["risk"][model].notna().all()


@pytest.mark.slow
def test_changing_the_users_function_reruns_it_and_blocks_change_nothing(results, tmp_path):
    folder, table = shutil.copytree(results.parents[1], tmp_path / "copy"), "results/mine/audit/hotspots.csv"
    write_config(folder, STUDY | {"audit": STUDY["audit"] | {"block_size": 170}})
    ratemap("run", "config.yaml", table, "-c1", cwd=folder)
    assert (folder / table).read_bytes() == (results / "audit/hotspots.csv").read_bytes()
    (folder / "own.py").write_text(OWN.replace("(cases + 2)", "(cases[99] + 2)"))
    assert "own.py, line 2: method own:shrunk failed" in ratemap("run", "config.yaml", table, cwd=folder, fails=True)


def test_snakemakes_own_report_has_captions(results):
    snakemake("--report", "snakemake.html", cwd=results.parents[1])
    assert "before and after calibration" in (results.parents[1] / "snakemake.html").read_text()


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not program:
        pytest.skip("no Chromium or Chrome on the PATH to open the report with")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser, results):
    """Fails the test on any console message, error, dialog or request for more than the page."""
    page, trouble = browser.new_page(), []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda found: trouble.append(found))
    page.on("request", lambda request: re.match(r"data:|file:.*\.html$", request.url) or trouble.append(request))
    page.goto((results / "report.html").as_uri())
    yield page
    page.close()
    assert not trouble


def table_rows(page):
    headings = page.locator("#areas thead th").all_text_contents()
    return pd.DataFrame(
        [row.locator("th, td").all_text_contents() for row in page.locator("#areas tbody tr").all()], columns=headings
    )


def estimates(results, outcome, method):
    table = read_csv(results / "rates/estimates.csv")
    return table[(table["outcome"] == outcome) & (table["method"] == method)].reset_index()


@pytest.mark.parametrize(
    ("outcome", "method", "heading"), [("flu", "bym2", "BYM2"), ("<i>other</i>", "raw", "Raw data")]
)
def test_hover_shows_the_tables_values_which_are_those_of_the_csv(page, results, outcome, method, heading):
    page.select_option("#outcome", outcome)
    page.select_option("#method", heading)
    area = estimates(results, outcome, method).loc[9]
    page.locator("#shapes path").nth(9).hover()
    assert page.text_content("#tip strong") == f"{area['name']} ({area['id']})"
    words = page.locator("#tip span").all_text_contents()
    tip = dict(zip(words[::2], words[1::2], strict=True))
    assert float(tip["Relative risk"]) == float(f"{area['risk']:.3g}")
    assert float(tip["Cases"]) == area["cases"]
    page.fill("#search", area["id"])
    assert table_rows(page).iloc[0][list(tip)].to_dict() == tip


def test_each_area_has_the_colour_that_the_legend_gives_its_value(page, results):
    page.select_option("#layer", "p_exceed")
    assert page.locator("#legend li").all_text_contents()[0] == "Under 5%"
    legend = page.eval_on_selector_all("#legend i", "keys => keys.map(key => getComputedStyle(key).backgroundColor)")
    fills = page.eval_on_selector_all("#shapes path", "shapes => shapes.map(shape => getComputedStyle(shape).fill)")
    classes = np.digitize(estimates(results, "flu", "bym2")["p_exceed"], [0.05, 0.2, 0.8, 0.95])
    assert fills == [legend[position] for position in classes]
    page.select_option("#method", "shrunk")
    page.select_option("#layer", "verdict")
    assert {"Holds up", "No estimate"} < set(page.locator("#legend li").all_text_contents())


def test_the_table_sorts_pages_and_searches(page, results):
    cases = estimates(results, "flu", "bym2")["cases"]
    page.click("#areas th[data-key=cases] button")
    assert table_rows(page)["Cases"].astype(float).tolist() == cases.nlargest(25).tolist()
    page.click("#areas th[data-key=cases] button")
    page.click("#next")
    assert table_rows(page)["Cases"].tolist()[-2:] == [f"{cases.max():.0f}", ""]
    page.fill("#search", "AREA 33")
    assert table_rows(page)["Area"].tolist() == ["Area 33"]
    assert page.get_attribute("#found", "d") == page.locator("#shapes path").nth(33).get_attribute("d")
    page.fill("#search", "nowhere")
    expect(page.locator("#shown")).to_have_text("No area matches.")


def test_markup_and_dollars_show_as_text(page):
    assert page.text_content("h1") == page.title() == STUDY["title"]
    assert f"{MARKUP}: " in page.text_content("#findings")
    page.locator("#shapes path").nth(HOT).hover()
    assert page.text_content("#tip strong").startswith(MARKUP)
    assert table_rows(page)["Area"][0] == MARKUP
    assert page.locator("img[src=x], b, #findings i").count() == 0


def test_the_findings_warn_first_and_the_methods_cite_what_was_used(page):
    assert "Left out 3 cases" in page.text_content("#findings > .warning")
    assert "not a significance test" in page.text_content("#audit")
    assert "indirect standardisation for age" in page.text_content("#methods-text")
    cited = {text.split()[0] for text in page.locator(".references li").all_text_contents()}
    assert cited == {
        "Abrams",
        "Assunção",
        "Fay",
        "Gelman",
        "Kulldorff",
        "Marshall",
        "Minka",
        "Oliveira",
        "Riebler",
        "Rue",
    }


def test_the_list_with_a_stated_error_stands_first_and_is_the_only_word_on_high_areas(page):
    leads = page.locator(".finding strong").all_text_contents()
    assert leads[0] == "1 of 35 areas has a rate above the expected rate."
    assert "at most 10% of a list" in page.locator(".finding").first.text_content()
    assert not re.search("The estimates put|holds? up|method's doing", page.text_content("#findings"))


def test_a_cluster_is_outlined_on_its_own_outcomes_map(page):
    outline = page.locator(".outline:not([hidden]) path").first
    assert outline.bounding_box() == pytest.approx(page.locator("#shapes path").nth(HOT).bounding_box(), abs=3)
    page.select_option("#outcome", "<i>other</i>")
    expect(page.locator(".outline[data-outcome=flu]").first).to_be_hidden()


def test_every_figure_is_there_and_nothing_overflows_a_phone(page, results):
    page.set_viewport_size({"width": 360, "height": 740})
    page.locator("summary").first.click()
    widths = page.eval_on_selector_all("figure img", "images => images.map(image => image.naturalWidth)")
    assert len(widths) == len(list(results.glob("[!.]*/figures/*.png")))
    assert min(widths) > 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_index_leads_to_the_published_report_which_holds_no_small_count(page, results):
    page.goto((results.parent / "index.html").as_uri())
    page.click("text=The version for publishing")
    assert "below 10 were suppressed" in page.text_content("header")
    assert "Left out … cases" in page.text_content("#findings")
    layers = [layer for view in json.loads(page.text_content("#data"))["views"] for layer in view["layers"]]
    assert min(value for layer in layers if layer["key"] == "cases" for value in layer["values"] if value) >= 10
