"""One simulated study with an audit, a smoother of the user's own and `publish`; and its report in a browser."""

import json
import re
import shutil
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import expect

from browsing import assert_compact, barriers, chromium, opened, table_rows
from ratemap.io.results import read_csv
from running import ratemap, snakemake, write_config
from sample_maps import squares

MARKUP = "</script><img src=x onerror=alert(1)> $x^$ {{ 1 }}"
FORMULA = "=1+Évora"
CUSTOM_SMOOTHER = "def shrunk(cases, expected):\n    return (cases + 2) / (expected + 2)\n"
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
HOT = 14
ABSENT = 35
SMALL = [0, 1, 2, 8, 20]


def set_up(folder, small_count_seed=0):
    """Write the study. Only the small counts, and the few cases that match no area, depend on `small_count_seed`."""
    grid = squares(6, 6)
    random = np.random.default_rng(0)
    small_count_random = np.random.default_rng(small_count_seed)
    grid.loc[[HOT, 30], "name"] = MARKUP, FORMULA
    population = random.integers(2000, 9000, (36, 2))
    population[SMALL] //= 8
    cases = random.poisson(population * [0.002, 0.006] * np.where(np.arange(36) == HOT, 3, 1)[:, None])
    cases[SMALL] = [
        small_count_random.multinomial(total, [0.5, 0.5]) for total in small_count_random.integers(1, 10, len(SMALL))
    ]
    rows = pd.MultiIndex.from_product([grid["id"], ["0-49", "50+"]], names=["id", "age"]).to_frame(index=False)
    rows = rows.assign(y=cases.ravel(), z=random.poisson(population / 20).ravel(), n=population.ravel())[: 2 * ABSENT]
    rows.loc[len(rows)] = "99999", "50+", 3 + small_count_seed, 0, 100
    write_config(folder, STUDY)
    grid.to_file(folder / "map.gpkg")
    rows.to_csv(folder / "counts.csv", index=False)
    (folder / "own.py").write_text(CUSTOM_SMOOTHER)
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
    ratemap("run", "config.yaml", "results/mine/publish", cwd=set_up(tmp_path, small_count_seed=1))
    assert (tmp_path / "counts.csv").read_text() != (results.parents[1] / "counts.csv").read_text()
    published, republished = results / "publish", tmp_path / "results/mine/publish"
    files = [file.relative_to(published) for file in published.rglob("[!.]*.*")]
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
            assert (published / file).read_bytes() == (republished / file).read_bytes(), file
            continue
        for layer in gpd.list_layers(published / file)["name"]:
            assert gpd.read_file(published / file, layer=layer).equals(gpd.read_file(republished / file, layer=layer))


def test_the_published_table_keeps_large_counts_and_still_maps_every_area(results):
    full, masked = (read_csv(folder / "rates/estimates.csv") for folder in (results, results / "publish"))
    small = full["cases"].between(1, 9)
    assert small.sum() == 2 * len(SMALL)
    pd.testing.assert_series_equal(masked["cases"], full["cases"].mask(small))
    assert masked.loc[small & (masked["method"] == "raw"), ["risk", "rate", "upper"]].isna().all(axis=None)
    model = masked["method"] == "bym2"
    assert (abs(masked["risk"] - full["risk"]) / full["sd"])[model & ~small].max() < 0.5
    assert masked["risk"][model].notna().all()


@pytest.mark.slow
def test_changing_the_users_function_reruns_it_and_blocks_change_nothing(results, tmp_path):
    folder = shutil.copytree(results.parents[1], tmp_path / "copy")
    table = "results/mine/audit/hotspots.csv"
    write_config(folder, STUDY | {"audit": STUDY["audit"] | {"block_size": 170}})
    ratemap("run", "config.yaml", table, "-c1", cwd=folder)
    assert (folder / table).read_bytes() == (results / "audit/hotspots.csv").read_bytes()
    (folder / "own.py").write_text(CUSTOM_SMOOTHER.replace("(cases + 2)", "(cases[99] + 2)"))
    assert "own.py, line 2: method own:shrunk failed" in ratemap("run", "config.yaml", table, cwd=folder, fails=True)


def test_snakemakes_own_report_has_captions(results):
    assert "never awaited" not in snakemake("--report", "snakemake.html", cwd=results.parents[1])
    assert "before and after calibration" in (results.parents[1] / "snakemake.html").read_text()


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser, results):
    with opened(browser, results / "report.html") as page:
        yield page


def estimates(results, outcome, method):
    table = read_csv(results / "rates/estimates.csv")
    return table[(table["outcome"] == outcome) & (table["method"] == method)].reset_index()


def test_it_opens_on_the_map_and_is_short(page):
    assert "Left out 3 cases" in page.inner_text("#findings .warning")
    assert_compact(page)


def test_nothing_serious_bars_a_reader_with_a_disability(page, results):
    page.locator("#shapes path").nth(9).click()
    assert barriers(page) == []
    page.goto((results.parent / "index.html").as_uri())
    assert barriers(page) == []


@pytest.mark.parametrize(
    ("outcome", "method", "heading"), [("flu", "bym2", "BYM2"), ("<i>other</i>", "raw", "Raw data")]
)
def test_the_tip_the_card_and_the_table_have_the_numbers_of_the_csv(page, results, outcome, method, heading):
    page.select_option("#outcome", outcome)
    page.select_option("#method", heading)
    area = estimates(results, outcome, method).loc[9]
    page.locator("#shapes path").nth(9).click()
    assert page.text_content("#tip strong") == page.text_content("#card-title") == f"{area['name']} ({area['id']})"
    tip_texts = page.locator("#tip span").all_text_contents()
    tip = dict(zip(tip_texts[::2], tip_texts[1::2], strict=True))
    card = dict(zip(*(page.locator(f"#card {tag}").all_text_contents() for tag in ("dt", "dd")), strict=True))
    row = table_rows(page).set_index("Id").loc[area["id"]].drop("Area")
    assert tip.items() <= row.to_dict().items() <= card.items()
    quoted = re.findall(r"\d\.\d+", page.text_content("#card-sentence"))
    assert list(map(float, quoted)) == [float(f"{area[name]:.3g}") for name in ("risk", "lower", "upper")]
    assert (float(tip["Cases"]), tip["Relative risk"]) == (area["cases"], quoted[0])
    assert page.locator("#neighbours .row").count() == 1 + 8


def test_the_card_says_the_areas_class_and_what_could_have_been_seen(page, results):
    page.locator("#shapes path").nth(HOT).click()
    detectable = read_csv(results / "hotspots/areas.csv")["detectable_risk"][HOT]
    assert re.search(f"High.*{detectable:.3g}", page.text_content("#card-remarks"))


def test_the_map_the_table_and_the_ranks_highlight_together(page, results):
    ranked = estimates(results, "flu", "bym2").sort_values("risk")
    lowest = ranked.index[0]
    page.locator("#ranks").click(position={"x": 54, "y": 100})
    assert page.get_attribute("#selected", "d") == page.locator("#shapes path").nth(lowest).get_attribute("d")
    assert page.text_content("#areas tr.selected th") == ranked["name"][lowest]
    page.locator("#shapes path").nth(HOT).hover()
    assert page.get_attribute("#ranks .hovered", "data-area") == ranked["id"][HOT]
    page.locator("#areas tbody tr").first.hover()
    area = int(page.locator("#areas tbody tr").first.get_attribute("data-area"))
    assert page.get_attribute("#hovered", "d") == page.locator("#shapes path").nth(area).get_attribute("d")


def test_each_area_has_the_colour_that_the_legend_gives_its_value(page, results):
    areas = estimates(results, "flu", "bym2")
    shapes = page.locator("#shapes path").all()
    inconclusive = areas.index[(areas["lower"] <= 1) & (areas["upper"] >= 1)]
    assert page.get_attribute("#inconclusive", "d") == "".join(shapes[area].get_attribute("d") for area in inconclusive)
    assert page.locator("#missing-marks path").count() == 1
    page.select_option("#layer", "p_exceed")
    assert page.locator("#legend li").all_text_contents()[0] == "Under 5%"
    legend = [key.get_attribute("fill") for key in page.locator("#legend rect").all()]
    classes = np.digitize(areas["p_exceed"], [0.05, 0.2, 0.8, 0.95])
    assert [shape.get_attribute("fill") for shape in shapes] == [legend[position] for position in classes]
    page.select_option("#method", "shrunk")
    page.select_option("#layer", "verdict")
    assert {"Holds up", "No estimate"} < set(page.locator("#legend li").all_text_contents())


def test_the_table_sorts_pages_and_searches(page, results):
    cases = estimates(results, "flu", "bym2")["cases"]
    page.click("#areas th[data-key=cases] button")
    assert table_rows(page)["Cases"].astype(float).tolist() == cases.nlargest(12).tolist()
    page.press("#areas th[data-key=cases] button", "Enter")
    page.click("#next")
    page.press("#next", "Enter")
    assert table_rows(page)["Cases"].tolist()[-2:] == [f"{cases.max():.0f}", ""]
    page.click("#previous")
    expect(page.locator("#page-status")).to_have_text("Areas 13 to 24 of 36")
    page.fill("#search", "EVORA County, PT")
    assert table_rows(page)["Area"].tolist() == [FORMULA]
    assert page.get_attribute("#selected", "d") == page.locator("#shapes path").nth(30).get_attribute("d")
    page.fill("#search", "nowhere")
    expect(page.locator("#page-status")).to_have_text("No area matches.")


def test_the_keyboard_alone_works_the_controls_the_map_the_card_and_the_sections(page):
    def tab_to(selector):
        for _ in range(80):
            page.keyboard.press("Tab")
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return
        pytest.fail(f"Tab never reaches {selector}")

    for name in ("outcome", "layer", "method"):
        before = page.text_content("#map-title"), page.text_content("#table-title")
        tab_to(f"#{name}")
        page.keyboard.press("ArrowDown")
        assert (page.text_content("#map-title"), page.text_content("#table-title")) != before
    tab_to("#search")
    page.keyboard.type("area 3\n")
    expect(page.locator("#card-title")).to_contain_text("Area 3 (")
    page.keyboard.press("Escape")
    expect(page.locator("#card")).to_be_hidden()
    tab_to("#map")
    transforms = []
    for key in ("+", "ArrowRight", "0"):
        page.keyboard.press(key)
        transforms.append(page.get_attribute("#zoomed", "transform"))
    assert (len(set(transforms)), transforms[1][-8:], transforms[2]) == (3, "scale(2)", "translate(0,0) scale(1)")
    tab_to("[data-opens=inputs]")
    page.keyboard.press("Enter")
    expect(page.locator("#inputs .warning")).to_be_in_viewport()
    tab_to("#areas tbody button")
    page.keyboard.press("Enter")
    expect(page.locator("#card")).to_be_focused()


def test_the_address_keeps_the_view(page):
    page.select_option("#outcome", "<i>other</i>")
    page.select_option("#layer", "p_exceed")
    page.locator("#shapes path").nth(9).click()
    page.click("[data-zoom='+']")
    page.locator("#map").hover()
    page.mouse.down()
    page.mouse.move(300, 300)
    page.mouse.up()
    page.wait_for_timeout(300)

    def view():
        texts = [page.text_content(f"#{name}") for name in ("map-title", "table-title", "card-title")]
        return texts, [
            round(float(text)) for text in re.findall(r"-?[\d.]+", page.get_attribute("#zoomed", "transform"))
        ]

    before = view()
    page.reload()
    expect(page.locator("#card")).to_be_visible()
    assert view() == before
    page.goto(page.url.partition("#")[0] + "#outcome=gone&area=%3Cb%3E&zoom=x_1")
    expect(page.locator("#map-title")).to_have_text("flu: Relative risk.")


def download(page, kind, folder):
    with page.expect_download() as pending:
        page.press(f"#save-{kind}", "Enter")
    pending.value.save_as(folder / pending.value.suggested_filename)
    return folder / pending.value.suggested_filename


def test_the_downloads_hold_the_view_and_keep_text_as_text(page, results, tmp_path):
    table = pd.read_csv(download(page, "csv", tmp_path), dtype={"Id": str})
    areas = estimates(results, "flu", "bym2")
    assert table["Id"].tolist() == areas["id"].tolist()
    assert table["Area"][[HOT, 30]].tolist() == [MARKUP, f"'{FORMULA}"]
    np.testing.assert_allclose(table[["Cases", "Relative risk"]], areas[["cases", "risk"]], rtol=1e-4)
    picture = ElementTree.parse(download(page, "svg", tmp_path)).getroot()
    texts = [element.text for element in picture.findall(".//{*}text")]
    assert texts[0] == page.title()
    assert set(page.locator("#legend li").all_text_contents()) < set(texts)
    fills = [element.get("fill") for element in picture.find(".//*[@id='shapes']")]
    assert fills == [shape.get_attribute("fill") for shape in page.locator("#shapes path").all()]
    with Image.open(download(page, "png", tmp_path)) as image:
        assert set(fills) < {
            "#{:02x}{:02x}{:02x}".format(*colour) for _, colour in image.convert("RGB").getcolors(10**6)
        }


def test_markup_and_dollars_show_as_text(page):
    assert page.text_content("h1") == page.title() == f"Flu and <i>other</i>: {STUDY['title']}"
    assert f"{MARKUP}: " in page.text_content("#findings")
    page.locator("#shapes path").nth(HOT).click()
    assert page.text_content("#tip strong").startswith(MARKUP)
    assert page.text_content("#card-sentence").startswith(MARKUP)
    assert table_rows(page)["Area"][0] == MARKUP
    assert page.locator("img[src=x], b, i").count() == 0


def test_the_methods_cite_what_was_used(page):
    assert "not a significance test" in page.text_content("#part-audit")
    assert "indirect standardisation for age" in page.text_content("#methods-text")
    cited = " ".join(sorted({text.split()[0] for text in page.locator(".references li").all_text_contents()}))
    assert cited == "Abrams Assunção Benjamini Fay Gelman Kulldorff Marshall Minka Oliveira Riebler Rue"


def test_the_list_with_a_measured_fdr_stands_first_and_is_the_only_finding_on_high_areas(page):
    lead = "1 of 35 areas can be named as having a rate above the expected rate."
    assert page.locator(".headline strong").first.text_content() == lead
    page.locator(".headline button").first.click()
    expect(page.locator("#part-hotspots .finding").first).to_contain_text("at most 10% of a list", use_inner_text=True)
    assert "out above" not in page.text_content("main")


def test_a_cluster_is_outlined_on_its_own_outcomes_map(page):
    outline = page.locator(".outline[display=inline] path").first
    assert outline.bounding_box() == pytest.approx(page.locator("#shapes path").nth(HOT).bounding_box(), abs=4)
    page.select_option("#outcome", "<i>other</i>")
    expect(page.locator(".outline[data-outcome=flu]").first).to_be_hidden()


def test_every_figure_is_there(page, results):
    widths = page.eval_on_selector_all(
        "figure img", "all => Promise.all(all.map(image => image.decode().then(() => image.width)))"
    )
    assert len(widths) == len(list(results.glob("[!.]*/figures/*.png")))


def test_the_index_leads_to_the_published_report_which_holds_no_small_count(page, results, tmp_path):
    page.goto((results.parent / "index.html").as_uri())
    assert page.locator(".studies img").evaluate("image => image.naturalWidth") > 100
    assert "1 of 35 areas can be named" in page.inner_text(".studies")
    page.click("text=The version for publishing")
    assert "below 10 were suppressed" in page.text_content("header")
    assert "Left out … cases" in page.text_content("#findings")
    data = json.loads(page.text_content("#data"))
    columns = {layer["column"] for view in data["views"] for layer in view["layers"] if layer["key"] == "cases"}
    assert min(value for column in columns for value in data["columns"][column] if value) >= 10
    expect(page.locator("#suppressed-marks path")).to_have_count(len(SMALL))
    assert pd.read_csv(download(page, "csv", tmp_path))["Cases"][SMALL].isna().all()
