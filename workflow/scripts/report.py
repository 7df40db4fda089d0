import geopandas as gpd

from ratemap.io.results import write_json, write_text
from ratemap.report.explorer import StudyMap
from ratemap.report.page import render_report
from ratemap.runtime.job import job
from ratemap.runtime.reporting import load_results, report_sections
from ratemap.runtime.stored import load_geography

with job(snakemake):
    inputs = snakemake.input
    places = None
    if inputs.outlines:
        outlines = gpd.read_parquet(inputs.outlines[0])
        places = StudyMap(outlines, load_geography(inputs.geography[0]), gpd.read_parquet(inputs.outside[0]))
    results = load_results(snakemake)
    report = render_report(results, report_sections(results), places)
    write_text(report.html, snakemake.output.page)
    write_json(report.summary, snakemake.output.summary)
