import json
from pathlib import Path

from ratemap.io.results import write_text
from ratemap.report.assets import render_index
from ratemap.runtime.job import job

with job(snakemake):
    summaries = (json.loads(Path(path).read_text(encoding="utf-8")) for path in snakemake.input.summaries)
    studies = [study | summary for study, summary in zip(snakemake.params.studies, summaries, strict=True)]
    write_text(render_index(studies), snakemake.output[0])
