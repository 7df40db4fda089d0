from ratemap.io.results import read_csv, read_notes, write_notes
from ratemap.runtime.job import job
from ratemap.runtime.lettering import check_letters

with job(snakemake) as record:
    given, params = snakemake.input, snakemake.params
    names = [name for table in map(read_csv, given.areas) for name in table["name"].astype("str").fillna(table["id"])]
    outcomes = [name for table in map(read_csv, given.ledger) for name in table["outcome"]]
    check_letters(params.title, [*names, *outcomes], record)
    write_notes([*read_notes(given.notes), *record.notes], snakemake.output[0])
