from ratemap.io.results import read_csv, read_notes, write_notes
from ratemap.runtime.job import job
from ratemap.runtime.lettering import check_letters

with job(snakemake) as record:
    names = []
    for areas in map(read_csv, snakemake.input.areas):
        names += areas["name"].astype("str").fillna(areas["id"]).tolist()
    for ledger in map(read_csv, snakemake.input.ledger):
        names += ledger["outcome"].tolist()
    check_letters(snakemake.params.title, names, record)
    write_notes([*read_notes(snakemake.input.notes), *record.notes], snakemake.output[0])
