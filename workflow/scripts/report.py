import geopandas as gpd

from ratemap.io.results import write_json, write_text
from ratemap.report.explorer import Places
from ratemap.report.page import render_report
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_geography, load_results

with job(snakemake):
    given, places = snakemake.input, None
    if given.outlines:
        outlines, outside = (gpd.read_parquet(paths[0]) for paths in (given.outlines, given.outside))
        places = Places(outlines, load_geography(given.geography[0]), outside)
    report = render_report(*load_results(snakemake), places)
    write_text(report.html, snakemake.output.page)
    write_json(report.summary, snakemake.output.summary)
