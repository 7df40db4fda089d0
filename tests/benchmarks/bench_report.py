"""The report of a simulated national study over 20 years: its size, and how soon it answers."""

import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from browsing import chromium, opened
from running import ratemap, write_config
from sample_maps import US_COUNTIES

# Both scripts wait until the browser has drawn the change.
SWITCH = """async ([id, event, values]) => {
  const [control, times] = [document.getElementById(id), []];
  for (const value of values) {
    const start = performance.now();
    control.value = value;
    control.dispatchEvent(new Event(event));
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    times.push(performance.now() - start);
  }
  return times;
}"""
DRAWN = "new Promise((done) => requestAnimationFrame(() => setTimeout(() => done(performance.now()))))"


def make_report(folder):
    counties = gpd.read_parquet(US_COUNTIES)
    random = np.random.default_rng(0)
    rows = counties[["fips"]].assign(population=counties["population_2010"])
    rows = rows.merge(pd.DataFrame({"year": range(2000, 2020)}), how="cross")
    levels, slopes = (random.normal(0, sd, len(counties)).repeat(20) for sd in (0.2, 0.01))
    rows["deaths"] = random.poisson(rows["population"] * 0.001 * np.exp(levels + slopes * (rows["year"] - 2010)))
    counts = {"path": "counts.csv", "cases": "deaths", "population": "population", "time": "year"}
    study = {"title": "Simulated", "areas": {"path": str(US_COUNTIES), "id": "fips"}, "counts": counts}
    write_config(folder, study | {"trends": {"methods": ["raw", "linear"]}})
    rows.to_csv(folder / "counts.csv", index=False)
    ratemap("run", cwd=folder)
    return folder / "results/mine/report.html"


def measure(report):
    print(f"3,142 counties x 20 periods, two methods: {report.stat().st_size / 1e6:.1f} MB")
    with chromium() as browser, opened(browser, report) as page:
        print(f"First map after {page.evaluate(DRAWN) / 1000:.2f} s")
        layers = page.eval_on_selector_all("#layer option", "all => all.map(option => option.value)")
        for name, event, values in (("layer", "change", 3 * layers), ("period", "input", list(range(20)))):
            times = page.evaluate(SWITCH, [name, event, values])
            print(f"To switch a {name}: a median of {np.median(times):.0f} ms, at most {max(times):.0f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        measure(make_report(Path(folder)))
