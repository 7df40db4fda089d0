from ratemap.ingest.options import CountsSource
from ratemap.ingest.pipeline import read_counts
from ratemap.io.inputs.areas import read_areas
from ratemap.io.sources import AreasSource
from ratemap.privacy.masking import masked_by_cell
from ratemap.runtime.job import job

with job(snakemake) as record:
    areas = read_areas(AreasSource(**snakemake.params.areas), record)
    counts = read_counts(CountsSource(**snakemake.params.source), areas, record)
    if masking := snakemake.params.masking:
        counts = masked_by_cell(counts, masking["suppress_below"], masking["outside_expected"])
    counts.save(snakemake.output.counts)
