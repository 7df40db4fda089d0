from ratemap.analyses.rates.methods.direct import rounded_for_publishing, standardised_rates, with_names
from ratemap.ingest.cells import Counts
from ratemap.ingest.standards import read_standard
from ratemap.io.results import write_csv
from ratemap.io.sources import parse_standard
from ratemap.privacy.masking import masked_strata
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_geography

with job(snakemake) as record:
    source = parse_standard(snakemake.params.standard)
    counts, standard = Counts.load(snakemake.input.counts), read_standard(source, record)
    if below := snakemake.params.hidden_below:
        table = rounded_for_publishing(
            standardised_rates(masked_strata(counts, below), standard, snakemake.params.per, record)
        )
    else:
        table = standardised_rates(counts, standard, snakemake.params.per, record)
    name = source if isinstance(source, str) else source.path
    write_csv(with_names(table, load_geography(snakemake.input.geography), name), snakemake.output.table)
