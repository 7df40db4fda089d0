from ratemap.geometry.triples import TripleRule, find_triples
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_geography

with job(snakemake):
    geography = load_geography(snakemake.input.geography)
    triples = find_triples(geography.xy_km, TripleRule(*snakemake.params.rule))
    write_parquet(triples.to_table(), snakemake.output[0])
