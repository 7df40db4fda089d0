import pandas as pd

from ratemap.analyses.audit.methods.replicates import draw_replicates, replicate_shape
from ratemap.analyses.audit.methods.scenario import scenarios_in
from ratemap.io.stacks import write_stack
from ratemap.runtime.job import job
from ratemap.runtime.paths import study_name
from ratemap.runtime.setting import load_setting

with job(snakemake):
    params = snakemake.params
    scenarios = scenarios_in(pd.read_parquet(snakemake.input.scenarios), load_setting(snakemake))
    numbers = range(int(snakemake.wildcards.first), int(snakemake.wildcards.last) + 1)
    replicates = draw_replicates(scenarios, params.truths, params.seed, study_name(snakemake.wildcards), numbers)
    write_stack(replicates, (len(numbers), *replicate_shape(scenarios, params.truths)), snakemake.output[0])
