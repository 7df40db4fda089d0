from ratemap.io.results import write_json
from ratemap.runtime.job import job
from ratemap.runtime.provenance import provenance

with job(snakemake):
    write_json(provenance(snakemake.params.config, snakemake.params.fingerprint), snakemake.output[0])
