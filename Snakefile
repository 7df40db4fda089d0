# ratemap: ingest -> geometry -> estimate or simulate -> summarise -> figures -> report.

import re

from snakemake.utils import min_version

min_version("9.27")

from ratemap.analyses import ANALYSES
from ratemap.runtime.digests import add_digests
from ratemap.runtime.folder import own_locks
from ratemap.runtime.plan import MASKED
from ratemap.runtime.resources import sized
from ratemap.runtime.startup import check_before_jobs, start
from ratemap.runtime.warm import start_warm
from ratemap.options import NAME_PATTERN

plan = start(workflow, config)


report: "workflow/report/workflow.rst"


wildcard_constraints:
    study=f"{NAME_PATTERN}(?:{re.escape(MASKED)})?",
    label=NAME_PATTERN,
    first=r"\d+",
    last=r"\d+",


rule all:
    input:
        plan.targets(),


include: "workflow/rules/ingest.smk"
include: "workflow/rules/geometry.smk"
include: "workflow/rules/shared.smk"
include: "workflow/rules/record.smk"
include: "workflow/rules/report.smk"


for analysis in ANALYSES:

    include: f"workflow/rules/{analysis}.smk"


add_digests(workflow.rules)


onstart:
    own_locks(workflow.persistence)
    start_warm(workflow, shell)
    check_before_jobs(plan, workflow.dag.needrun_jobs())
