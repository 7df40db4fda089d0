from ratemap.analyses.rates.methods.direct import rounded_for_publishing, standardised_rates, with_names
from ratemap.ingest.cells import Counts
from ratemap.ingest.standards import read_standard
from ratemap.io.results import write_csv
from ratemap.io.sources import parse_standard
from ratemap.privacy.masking import masked_strata
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_geography

with job(snakemake) as record:
    params = snakemake.params
    source = parse_standard(params.standard)
    standard = read_standard(source, record)
    counts = Counts.load(snakemake.input.counts)
    if params.suppress_below:
        counts = masked_strata(counts, params.suppress_below)
    table = standardised_rates(counts, standard, params.per, record)
    if params.suppress_below:
        table = rounded_for_publishing(table)
    name = source if isinstance(source, str) else source.path
    write_csv(with_names(table, load_geography(snakemake.input.geography), name), snakemake.output.table)
