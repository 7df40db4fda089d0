from ratemap.ingest.cells import Counts
from ratemap.ingest.expected import warn_of_empty_ends
from ratemap.runtime.job import job

with job(snakemake) as record:
    warn_of_empty_ends(Counts.load(snakemake.input[0]), record)
