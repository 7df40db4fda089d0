import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from auditing import audit_of, gaussian
from ratemap.analyses.audit.figures import audit_figures
from ratemap.figures.insets import with_insets
from ratemap.figures.style import save_figures
from ratemap.smoothers.registry import parse_method
from sample_maps import US_COUNTIES, design_on, squares


def drawings(outlines, methods, title="Grid"):
    design = design_on(outlines.centroid.get_coordinates() / 1000, outlines["n"])
    scores = [audit_of(gaussian(design), method, replicates=20) for method in methods]
    tables = {
        name: pd.concat(getattr(method_scores, name) for method_scores in scores) for name in ("areas", "summary")
    }
    outlines = outlines.assign(id=design.geography.ids)
    return dict(audit_figures(tables, outlines, list(map(parse_method, methods)), title)), tables["areas"]


def test_only_the_figures_that_apply_are_drawn():
    assert list(drawings(squares(), ["raw"])[0]) == [
        "fig1_sizes",
        "fig3_highlighted_raw",
        "fig6_size_others",
        "fig10_spread",
        "fig11_calibrated",
        "fig12_scorecard",
    ]


def test_the_marks_are_the_tables_values():
    figures, areas = drawings(squares(), ["headbang"])
    assert len(figures["fig1_sizes"]().axes[0].collections[1].get_offsets()) == squares()["n"].sum()
    assert [int(text.get_text()) for text in figures["fig2_triples"]().axes[0].texts[1:]] == areas["triples"].tolist()
    circles = figures["fig3_highlighted_headbang"]().axes[0].collections[1].get_sizes()
    np.testing.assert_allclose(circles / circles.sum(), areas["p_highlight"] / 2)
    plotted = np.concatenate([marks.get_offsets() for marks in figures["fig10_spread"]().axes[0].collections])
    assert sorted(map(tuple, plotted)) == sorted(zip(areas["sd"], areas["p_highlight"], strict=True))


@pytest.mark.parametrize(
    "outlines",
    [squares(70, 40, 1000), squares(2, 12).assign(geometry=lambda grid: grid.centroid)],
    ids=["many", "points"],
)
@pytest.mark.filterwarnings("error")
def test_crowded_maps_points_and_dollar_signs_are_drawn(tmp_path, outlines):
    figures, _ = drawings(outlines, ["headbang"], r"Costs in $ and $\frac")
    maps = list(figures.items())[:3]
    save_figures(maps, tmp_path, "figures")
    assert sorted(path.stem for path in tmp_path.glob("*.png")) == [name for name, _ in maps]


def test_alaska_and_hawaii_become_insets_and_the_rest_stays_put():
    counties = gpd.read_parquet(US_COUNTIES).to_crs(5070)
    shapes, insets = with_insets(counties.geometry.to_numpy())
    moved = ~shapely.equals_exact(shapes, counties.geometry.to_numpy())
    assert set(counties["state"][moved]) == {"Alaska", "Hawaii"}
    assert len(insets) == 2
    assert with_insets(squares().geometry.to_numpy())[1] == []
