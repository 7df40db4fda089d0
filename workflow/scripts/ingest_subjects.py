import pandas as pd

from ratemap.io.individual_sources import SubjectsSource
from ratemap.io.inputs.subjects import read_subjects
from ratemap.io.results import write_parquet
from ratemap.runtime.job import job

with job(snakemake) as record:
    ids = pd.read_parquet(snakemake.input.areas, columns=["id"])["id"].tolist()
    subjects = read_subjects(SubjectsSource(**snakemake.params.source), ids, snakemake.params.areas, record)
    write_parquet(subjects, snakemake.output.subjects)
