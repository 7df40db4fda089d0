import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ratemap.analyses.audit.methods.scenario import scenarios_in
from ratemap.analyses.audit.results import audit_tables, observed_fits
from ratemap.io.stacks import read_stack
from ratemap.runtime.job import job
from ratemap.runtime.setting import load_setting
from ratemap.runtime.stored import write_tables
from ratemap.smoothers.registry import parse_method

with job(snakemake):
    params = snakemake.params
    inputs = snakemake.input
    setting = load_setting(snakemake)
    method = parse_method(params.method)
    scenarios = scenarios_in(pd.read_parquet(inputs.scenarios), setting)
    readers = partial(read_stack, inputs.drawn), partial(read_stack, inputs.estimates)
    outcomes = [scenario.outcome for scenario in scenarios]
    observed = observed_fits(method, pd.read_parquet(inputs.counts[0]), setting, outcomes) if inputs.counts else {}
    tables = audit_tables(method, scenarios, params.truths, params.top, readers, observed)
    failures = np.sum([json.loads(Path(file).read_text()) for file in inputs.failures], axis=0)
    tables.summary["not_converged"] = failures.repeat(len(params.truths))
    write_tables(tables, snakemake)
