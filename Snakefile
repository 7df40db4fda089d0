# ratemap: ingest -> geometry -> estimate or simulate -> summarise -> figures -> report.

import re

from snakemake.utils import min_version

min_version("9.27")

from ratemap.analyses import ANALYSES
from ratemap.options import NAME_PATTERN
from ratemap.runtime.folder import track_locks
from ratemap.runtime.paths import MASKED
from ratemap.runtime.resources import sized
from ratemap.runtime.startup import check_before_jobs, complete_rules, start
from ratemap.runtime.warm import use_warm_server

plan = start(workflow, config)


report: "workflow/report/workflow.rst"


pathvars:
    study_results="results/{study}",
    study_work="<study_results>/.work",
    study_logs="logs/{study}",


wildcard_constraints:
    study=f"{NAME_PATTERN}(?:{re.escape(MASKED)})?",
    label=NAME_PATTERN,
    first=r"\d+",
    last=r"\d+",


rule all:
    input:
        plan.targets(),


include: "workflow/rules/common.smk"
include: "workflow/rules/ingest.smk"
include: "workflow/rules/geometry.smk"
include: "workflow/rules/shared.smk"
include: "workflow/rules/record.smk"
include: "workflow/rules/report.smk"


for analysis in ANALYSES:

    include: f"workflow/rules/{analysis}.smk"


# Every script runs in one environment, and reruns when the library code that it runs changes.
complete_rules(workflow, plan, conda="../../envs/environment.yaml")


onstart:
    track_locks(workflow.persistence)
    use_warm_server(workflow, shell)
    check_before_jobs(plan, workflow.dag.needrun_jobs())
