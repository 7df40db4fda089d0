"""Opening and checking reports in Chromium."""

import re
import shutil
from contextlib import contextmanager

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from sample_maps import ROOT


@contextmanager
def chromium():
    """Yield a browser, or skip the test if none is installed."""
    executable = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not executable:
        pytest.skip("no Chromium or Chrome on the PATH to open the report with")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable)


@contextmanager
def opened(browser, file):
    """Yield the page, and fail the test on any console message, error, dialog or request beyond the page."""
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    problems = []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda payload: problems.append(payload))
    page.on("request", lambda request: re.match(r"data:|blob:|file:.*\.html", request.url) or problems.append(request))
    page.set_default_timeout(15_000)
    page.goto(file.as_uri())
    if page.locator("#data").count():
        page.wait_for_selector("#areas tbody tr")
    yield page
    page.close()
    assert not problems


def table_rows(page):
    """Return the visible page of the report's table of areas, as text."""
    rows = page.eval_on_selector_all("#areas tr", "rows => rows.map(row => [...row.cells].map(td => td.textContent))")
    return pd.DataFrame(rows[1:], columns=rows[0])


def _open_every_section(page):
    page.eval_on_selector_all("details", "sections => sections.forEach(section => { section.open = true })")


def assert_compact(page):
    """Assert that the map and findings come first, and that the page is short, on paper and on a phone too."""
    assert page.locator("#map").bounding_box()["y"] <= 400
    assert 1 <= page.locator(".headline:visible").count() <= 3
    assert len(page.inner_text("body").split()) <= 900
    assert page.evaluate("document.documentElement.scrollHeight") <= 4000
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) <= 2
    page.set_viewport_size({"width": 390, "height": 740})
    _open_every_section(page)
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def barriers(page):
    """Return the serious or critical accessibility violations that axe finds, with every section open."""
    axe = ROOT / "node_modules/axe-core/axe.min.js"
    if not axe.exists():
        pytest.skip("`make lint` installs axe-core")
    _open_every_section(page)
    page.evaluate(axe.read_text())
    violations = page.evaluate("axe.run()")["violations"]
    serious = [violation for violation in violations if violation["impact"] in ("serious", "critical")]
    return [(violation["id"], violation["nodes"][0]["html"][:200]) for violation in serious]
