import geopandas as gpd

from ratemap.io.results import write_text
from ratemap.jobs.job import job
from ratemap.jobs.stored import load_results
from ratemap.report.page import render_report

with job(snakemake):
    outlines = next(map(gpd.read_parquet, snakemake.input.outlines), None)
    write_text(render_report(*load_results(snakemake), outlines), snakemake.output[0])
