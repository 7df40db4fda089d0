"""Draw what calibration changes: fairness, accuracy and the highlighted areas of the observed map."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ratemap.analyses.audit.figures.plots import pattern_heading
from ratemap.figures.basemap import Basemap
from ratemap.figures.style import BLUE, GREY, INK, ORANGE, PALE, new_figure, wrapped

# Each `verdict` of audit/hotspots.csv has a label and a colour.
VERDICTS = {
    "holds": ("Holds up", "#a50f15"),
    "artefact": ("Likely the method's doing", "#f0b429"),
    "overlooked": ("Only after calibration", "#3690c0"),
    "tied": ("Tied for the last places", "#cbc9e2"),
    "none": ("Not highlighted", PALE),
}
# Each ranking has a suffix of its columns, a colour, a vertical shift and a marker.
_RANKINGS = {"Plain ranking": ("", ORANGE, -0.15, "s"), "Calibrated": ("_calibrated", BLUE, 0.15, "o")}


def scorecard(summary: pd.DataFrame, headings: Mapping[str, str], title: str) -> Figure:
    """Plot each method's range of highlight probabilities, hit rate and RMSE, in a row for each spatial pattern."""
    patterns = summary["truth"].unique().tolist()
    positions = np.arange(len(headings))
    figure = new_figure(title, len(patterns) * (0.55 + 0.3 * len(headings)) + 0.6)
    grid = figure.subplots(len(patterns), 3, sharex="col", sharey=True, squeeze=False, width_ratios=[2, 1.2, 1])
    for (fairness, hits, errors), pattern in zip(grid, patterns, strict=True):
        rows = summary[summary["truth"] == pattern].set_index("method").loc[list(headings)]
        fairness.axvline(rows["p_fair"].iloc[0], color=INK, linewidth=0.6, linestyle="--")
        for suffix, colour, shift, marker in _RANKINGS.values():
            fairness.hlines(
                positions + shift, rows[f"p_min{suffix}"], rows[f"p_max{suffix}"], color=colour, linewidth=3
            )
            hits.plot(rows[f"hit_rate{suffix}"], positions + shift, marker, color=colour, markersize=3.5)
        errors.barh(positions, rows["rmse"], 0.4, color=GREY)
        fairness.set_title(pattern_heading(pattern), loc="left")
        fairness.set_yticks(positions, [wrapped(heading, 1.7, 7) for heading in headings.values()])
        fairness.set_ylim(len(positions) - 0.5, -0.5)
    labels = "Least to most often highlighted area\n(narrower is fairer)", "Hit rate\n(higher is better)"
    for axes, label in zip(grid[-1], labels, strict=False):
        axes.set(xlabel=label, xlim=(0, 1.05 * axes.get_xlim()[1]))
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0 if axes.get_xlim()[1] > 0.05 else 1))
    grid[-1, 2].set_xlabel("RMSE\n(lower is better)")
    handles = [Line2D([], [], color=colour, linewidth=3, label=name) for name, (_, colour, *_) in _RANKINGS.items()]
    handles.append(Line2D([], [], color=INK, linewidth=0.6, linestyle="--", label="Fair share"))
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return figure


def hotspot_maps(basemap: Basemap, hotspots: pd.DataFrame, title: str) -> Figure:
    """Map the highlighted areas before and after calibration, from one method's rows of hotspots.csv."""
    figure, panels = basemap.panels(title, ["Before calibration", "After calibration"], 0.5)
    verdicts = hotspots["verdict"].fillna("unranked")
    for axes, column in zip(panels, ("highlighted", "highlighted_calibrated"), strict=True):
        fills = verdicts.where(hotspots[column] > 0, "none").map(lambda verdict: VERDICTS[verdict][1])
        basemap.draw(axes, facecolor=fills.tolist())
        if (verdicts == "unranked").any():
            basemap.draw(axes, (verdicts == "unranked").to_numpy(), facecolor="w", hatch="//////", hatchcolor=GREY)
    handles = [
        Patch(facecolor=colour, edgecolor=GREY, linewidth=0.4, label=words)
        for verdict, (words, colour) in VERDICTS.items()
        if verdict in set(verdicts)
    ]
    if (verdicts == "unranked").any():
        handles.append(Patch(facecolor="w", edgecolor=GREY, linewidth=0.4, hatch="//////", label="Not ranked"))
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
    return figure
