"""The GeoTIFF, as GDAL reads it."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from pyproj import CRS

from ratemap.io.crs import PLANES
from ratemap.io.geotiff import write_geotiff

CUSTOM_CRS = "+proj=laea +lat_0=52.3 +lon_0=-106.1 +datum=WGS84"


@pytest.mark.parametrize("crs", ["EPSG:32616", "EPSG:2264", CUSTOM_CRS, PLANES["km"]])
def test_gdal_finds_the_values_names_and_coordinate_system(tmp_path, crs):
    nodes = pd.DataFrame({"row": [0, 1], "column": [1, 0], "rate": [1.5, 2.5], "converged": True})
    outlines = gpd.GeoDataFrame(geometry=[shapely.box(100, 200, 140, 220)], crs=crs)
    write_geotiff(
        nodes.assign(outcome="d\u00e9c\u00e8s <5 & &amp;", method="m"), ["rate"], 2, outlines, tmp_path / "a.tif"
    )
    with rasterio.open(tmp_path / "a.tif") as raster:
        np.testing.assert_array_equal(raster.read(1), [[2.5, np.nan], [np.nan, 1.5]])
        assert (raster.descriptions[0], tuple(raster.bounds)) == (
            "d\u00e9c\u00e8s <5 & &amp;/m/rate",
            (100, 200, 140, 220),
        )
        stored_crs = CRS(raster.crs.to_wkt())
    assert stored_crs.axis_info[0].unit_conversion_factor == pytest.approx(
        outlines.crs.axis_info[0].unit_conversion_factor
    )
    if not stored_crs.is_engineering:
        reprojected = outlines.to_crs(stored_crs).total_bounds
        assert reprojected == pytest.approx(outlines.total_bounds, abs=1e-3)
