import geopandas as gpd

from ratemap.analyses.variogram.methods.polish import polish_points, smooth_maps
from ratemap.analyses.variogram.methods.residuals import residuals
from ratemap.analyses.variogram.options import Polish
from ratemap.io.individual_sources import PointsSource
from ratemap.io.results import write_csv, write_parquet
from ratemap.runtime.job import job

with job(snakemake) as record:
    source = PointsSource(**snakemake.params.source)
    polish = Polish(**snakemake.params.polish)
    output = snakemake.output
    points, coefficients = residuals(
        gpd.read_parquet(snakemake.input.points), source, record, snakemake.params.trend_km
    )
    points = polish_points(points, polish, source, record, snakemake.threads)
    write_parquet(points, output.points)
    write_csv(
        points.reindex(columns=["id", "residual", "trend", "polished", "pearson"]).sort_values("id"), output.table
    )
    write_parquet(smooth_maps(points, polish.radius_km), output.maps)
    write_csv(coefficients, output.regression)
