from ratemap.io.results import write_text
from ratemap.jobs.job import job
from ratemap.report.page import render_index

with job(snakemake):
    write_text(render_index(snakemake.params.studies), snakemake.output[0])
