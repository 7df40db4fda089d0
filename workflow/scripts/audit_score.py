import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ratemap.analyses.audit.methods.scenario import scenarios_in
from ratemap.analyses.audit.results import audit_tables, observed_fits
from ratemap.io.results import write_parquet
from ratemap.io.stacks import read_stack
from ratemap.runtime.job import job
from ratemap.runtime.stored import load_setting
from ratemap.smoothers.registry import parse_method

with job(snakemake):
    params, given, setting = snakemake.params, snakemake.input, load_setting(snakemake)
    method, scenarios = parse_method(params.method), scenarios_in(pd.read_parquet(given.scenarios), setting)
    stored = partial(read_stack, given.drawn), partial(read_stack, given.estimates)
    outcomes = [scenario.outcome for scenario in scenarios]
    observed = observed_fits(method, pd.read_parquet(given.counts[0]), setting, outcomes) if given.counts else {}
    tables = audit_tables(method, scenarios, params.truths, params.top, stored, observed)
    failures = np.sum([json.loads(Path(file).read_text()) for file in given.failures], axis=0)
    tables.summary["not_converged"] = failures.repeat(len(params.truths))
    for name, table in tables._asdict().items():
        write_parquet(table, snakemake.output[name])
