import geopandas as gpd

from ratemap.analyses.variogram.methods.polish import polish_points, smooth_maps
from ratemap.analyses.variogram.methods.residuals import regression_residuals
from ratemap.analyses.variogram.options import Polish
from ratemap.io.individual_sources import PointsSource
from ratemap.runtime.job import job
from ratemap.runtime.stored import write_tables

with job(snakemake) as record:
    params = snakemake.params
    source = PointsSource(**params.source)
    polish = Polish(**params.polish)
    points, coefficients = regression_residuals(
        gpd.read_parquet(snakemake.input.points), source, record, params.trend_km
    )
    points = polish_points(points, polish, source, record, snakemake.threads)
    table = points.reindex(columns=["id", "residual", "trend", "polished", "pearson"]).sort_values("id")
    maps = smooth_maps(points, polish.radius_km)
    write_tables({"points": points, "table": table, "maps": maps, "regression": coefficients}, snakemake)
