# In: each analysis's tables and figures. Out: report.html, publish/, and results/index.html.


rule report:
    """Put the study on one page."""
    input:
        files=plan.reported,
        outlines=plan.if_set("areas", OUTLINES),
        geography=plan.if_set("areas", GEOGRAPHY),
        outside=plan.if_set("areas", "<study_work>/ingest/outside.parquet"),
        counts=plan.if_set("counts", CELLS),
    output:
        page=in_report("<study_results>/report.html", caption="report", heading="Report"),
        summary="<study_work>/summary.json",
    log:
        "<study_logs>/report.log",
    resources:
        mem_mb=sized(1000, 30),
        runtime=sized(10, 0.5),
    params:
        title=plan.title,
        suppress_below=plan.suppress_below,
    script:
        "../scripts/report.py"


rule publish:
    """Copy out the results of the study's masked run, which never saw its small counts."""
    input:
        plan.publishable,
    output:
        directory("<study_results>/publish"),
    log:
        "<study_logs>/publish.log",
    wildcard_constraints:
        study=NAME_PATTERN,
    localrule: True
    resources:
        **BOOKKEEPING,
    params:
        source=lambda wildcards: f"results/{wildcards.study}{MASKED}",
    script:
        "../scripts/publish.py"


rule index:
    """Show each study's small map and headline."""
    input:
        pages=expand("results/{study}/report.html", study=plan.config.studies),
        summaries=expand("results/{study}/.work/summary.json", study=plan.config.studies),
    output:
        "results/index.html",
    log:
        "logs/index.log",
    localrule: True
    resources:
        mem_mb=sized(600, 0),
        runtime=sized(5, 0),
    params:
        studies=plan.contents,
    script:
        "../scripts/index.py"
