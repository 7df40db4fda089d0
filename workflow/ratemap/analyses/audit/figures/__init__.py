"""Choose and name the figures of an audit."""

from collections.abc import Iterator, Sequence
from functools import partial

import geopandas as gpd
import pandas as pd

from ratemap.analyses.audit.figures.maps import highlight_map, hotspot_maps, size_map, triples_map
from ratemap.analyses.audit.figures.plots import XAxis, highlight_plot, pattern_heading, scorecard
from ratemap.families.registry import family_class
from ratemap.figures.basemap import Basemap
from ratemap.figures.style import Drawing, Tables, mark_unconverged
from ratemap.io.geopackage import safe_file_names
from ratemap.smoothers.interface import Method
from ratemap.smoothers.registry import method_headings

_SETTING = "{} neighbours, at most {} triples, angle over {:g}°"
_TRIPLES = XAxis("triples", "Number of triples", jitter=True, shared=False)
_RELATIVE_WEIGHT = XAxis("relative_weight", "Relative weight")
_SPREAD = XAxis("sd", "SD of estimate across replicates", shared=False)


def _paper_figures(
    areas: pd.DataFrame, summary: pd.DataFrame, basemap: Basemap | None, methods: Sequence[Method], title: str
) -> Iterator[Drawing]:
    """Yield the figures that apply to the methods, numbered up to 9 as in Gelman, Price and Lin (2000)."""
    headings = method_headings(methods)
    fair = summary.iloc[0]
    max_probability = max(summary["p_max"].max(), summary["p_max_calibrated"].max(), fair["fair_upper"])
    patterns = summary["truth"].unique().tolist()
    simulated = f"{fair['replicates']:,} simulated maps, top {fair['places']:,} of {fair['areas']:,} areas"
    by_area = dict(list(areas.groupby(["method", "truth"])))
    size_name = "expected count"
    if not family_class(fair["noise"]).is_count:
        size_name = "sample size" if pd.isna(fair["outcome"]) else "relative precision"

    sizes = by_area[methods[0].key, patterns[0]]["size"].to_numpy(float)
    if basemap:
        yield "fig1_sizes", partial(size_map, basemap, sizes, title, size_name)
        rules = {method.triple_rule: by_area[method.key, patterns[0]] for method in methods}
        if settings := {_SETTING.format(*rule): rows for rule, rows in rules.items() if rule}:
            yield "fig2_triples", partial(triples_map, basemap, settings, title)
        for key, heading in headings.items():
            maps = {pattern_heading(pattern): by_area[key, pattern]["p_highlight"].to_numpy() for pattern in patterns}
            caption = f"{title}: {heading}\n{simulated}"
            yield f"fig3_highlighted_{key}", partial(highlight_map, basemap, maps, fair, max_probability, caption)

    areas = areas[areas["p_highlight"].notna()]
    weighted = [method.key for method in methods if method.triple_rule and getattr(method, "weighted", False)]
    unweighted = [method.key for method in methods if method.triple_rule and method.key not in weighted]
    others = [method.key for method in methods if not method.triple_rule]
    size = XAxis("size", f"{size_name.capitalize()} (log scale)", log=True, jitter=bool((sizes % 1 == 0).all()))
    plots = {
        "fig4_size_unweighted": (unweighted, size, size_name),
        "fig5_size_weighted": (weighted, size, size_name),
        "fig6_size_others": (others, size, size_name),
        "fig7_triples_unweighted": (unweighted, _TRIPLES, "number of triples"),
        "fig8_triples_weighted": (weighted, _TRIPLES, "number of triples"),
        "fig9_relative_weight": (weighted, _RELATIVE_WEIGHT, "relative weight"),
        "fig10_spread": (list(headings), _SPREAD, "spread of the estimate"),
    }
    for name, (keys, x_axis, words) in plots.items():
        if keys:
            caption = f"{title}: highlighting against {words}\n{simulated}"
            panels = {key: headings[key] for key in keys}
            yield name, partial(highlight_plot, areas, panels, x_axis, fair, max_probability, caption)
    calibrated = areas.assign(p_highlight=areas["p_calibrated"])
    caption = f"{title}: highlighting after calibration\n{simulated}"
    yield "fig11_calibrated", partial(highlight_plot, calibrated, headings, size, fair, max_probability, caption)
    yield "fig12_scorecard", partial(scorecard, summary, headings, f"{title}: fairness and accuracy\n{simulated}")


def audit_figures(
    tables: Tables, outlines: gpd.GeoDataFrame, methods: Sequence[Method], title: str
) -> Iterator[Drawing]:
    """Yield each figure's name and the function that draws it, given the tables of audit/ by name.

    A figure's name ends with its outcome, if there is one. Areas without coordinates get no maps.
    """
    basemap = Basemap(outlines) if outlines.crs else None
    for outcome, name in safe_file_names(tables["summary"]["outcome"].fillna("").unique()).items():
        rows = {key: table[table["outcome"].fillna("") == outcome] for key, table in tables.items()}
        heading = f"{title}, {outcome}" if outcome else title
        suffix = f"_{name}" if outcome else ""
        for stem, draw in _paper_figures(rows["areas"], rows["summary"], basemap, methods, heading):
            yield stem + suffix, draw
        if basemap and (hotspots := rows.get("hotspots")) is not None:
            for key, words in mark_unconverged(method_headings(methods), hotspots).items():
                caption = f"{heading}: {words}\nThe top {rows['summary']['places'].iloc[0]:,} areas of the observed map"
                rankings = hotspots[hotspots["method"] == key]
                yield f"hotspots_{key}{suffix}", partial(hotspot_maps, basemap, rankings, caption)
