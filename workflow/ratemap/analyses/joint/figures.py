"""Draw the figures of `joint`, after Figures 1 and 2 of Banerjee (2016)."""

from collections.abc import Iterator, Mapping
from functools import partial

import geopandas as gpd
import pandas as pd

from ratemap.analyses.joint.methods.comparison import ALL_OUTCOMES, lead_model
from ratemap.analyses.joint.methods.links import links_in
from ratemap.analyses.joint.options import Joint
from ratemap.figures.basemap import Basemap
from ratemap.figures.comparisons import comparison_plot, parameter_plot
from ratemap.figures.quantity import Quantity
from ratemap.figures.risk_maps import estimate_maps, exceedance_maps
from ratemap.figures.style import Drawing, Tables, mark_unconverged
from ratemap.options import entry_headings

_OUTCOMES_IN_FIGURE = 4
_LINKS_IN_FIGURE = 12


def _raw_and_smoothed(estimates: Mapping[str, pd.DataFrame], quantity: Quantity) -> dict[str, pd.DataFrame]:
    """Return two panels for each outcome, by heading, with the values to show in the column `risk`."""
    panels = {}
    for outcome, rows in estimates.items():
        ratios = rows["cases"] / rows["expected"].where(rows["expected"] > 0)
        raw = rows.assign(risk=ratios, rate=rows["per"] * rows["cases"] / rows["population"])
        panels[f"{outcome}: raw"] = quantity.displayed(raw)
        panels[f"{outcome}: smoothed"] = quantity.displayed(rows)
    return panels


def joint_figures(tables: Tables, outlines: gpd.GeoDataFrame, options: Joint, title: str) -> Iterator[Drawing]:
    """Yield each figure's name and a function that draws it, from the `estimates`, `parameters` and `comparison`."""
    comparison = tables["comparison"]
    names = mark_unconverged(entry_headings(options.methods), tables["estimates"])
    if len(together := comparison[comparison["outcome"] == ALL_OUTCOMES]) > 1:
        yield "comparison", partial(comparison_plot, together, names, f"{title}: all outcomes")
    if len(links := links_in(tables["parameters"])):
        first_links = links[links["parameter"].isin(links["parameter"].unique()[:_LINKS_IN_FIGURE])]
        note = "The models' links between outcomes: posterior median and 95% interval"
        yield "correlations", partial(parameter_plot, first_links, names, title, note)
    if not outlines.crs:
        return
    basemap = Basemap(outlines)
    # Relative risks share a scale. Any other quantity's is centred on one outcome's own average.
    in_figure = _OUTCOMES_IN_FIGURE if Quantity.of(tables["estimates"]).is_risk else 1
    for key, rows in tables["estimates"].groupby("method", sort=False):
        by_outcome = [(str(outcome), part) for outcome, part in rows.groupby("outcome", sort=False)]
        heading = f"{title}\n{names[str(key)]}"
        for first in range(0, len(by_outcome), in_figure):
            panels = dict(by_outcome[first : first + in_figure])
            quantity = Quantity.of(by_outcome[first][1])
            ending = f"{key}_part{first // in_figure + 1}" if first else key
            pairs = _raw_and_smoothed(panels, quantity)
            yield f"risk_{ending}", partial(estimate_maps, basemap, pairs, heading, quantity, columns=2)
            if key == lead_model(comparison, options):
                draw = partial(exceedance_maps, basemap, panels, heading, options.exceed, quantity)
                yield f"exceedance_{ending}", draw
