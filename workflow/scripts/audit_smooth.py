import pandas as pd

from ratemap.analyses.audit.methods.replicates import DATA, replicate_shape, smooth_replicates
from ratemap.analyses.audit.methods.scenario import scenarios_in
from ratemap.io.results import write_json
from ratemap.io.stacks import read_stack, write_stack
from ratemap.progress import Progress
from ratemap.runtime.job import job
from ratemap.runtime.setting import load_setting
from ratemap.smoothers.registry import prepare_smoother

with job(snakemake):
    params = snakemake.params
    wildcards = snakemake.wildcards
    scenarios = scenarios_in(pd.read_parquet(snakemake.input.scenarios), load_setting(snakemake))
    smoothers = [prepare_smoother(params.method, scenario.design) for scenario in scenarios]
    count = int(wildcards.last) - int(wildcards.first) + 1
    progress = Progress(f"{wildcards.study}: {wildcards.label}, replicates from {wildcards.first}", count)
    data = read_stack([snakemake.input.replicates], (DATA,))
    estimates = smooth_replicates(smoothers, data, snakemake.threads, progress)
    write_stack(estimates, (count, *replicate_shape(scenarios, params.truths)[1:]), snakemake.output.estimates)
    write_json([len(smoother.failures) for smoother in smoothers], snakemake.output.failures)
