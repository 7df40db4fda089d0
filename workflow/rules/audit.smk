# In: the geography, and the expected counts or sample sizes. Out: the tables, GeoPackage and figures in audit/.


rule ingest_sizes:
    """Read and check the sample sizes of a Gaussian audit."""
    input:
        files=plan.files("areas.path"),
        counts=plan.if_set("counts", CELLS),
    output:
        sizes="<study_work>/audit/sizes.parquet",
        notes="<study_work>/audit/sizes.notes.csv",
    log:
        "<study_logs>/audit/sizes.log",
    localrule: True
    resources:
        **TABULATING,
    params:
        areas=MAP_OPTIONS,
        column=plan.option("audit.size"),
        fingerprint=plan.fingerprint("areas.path"),
    script:
        "../scripts/ingest_sizes.py"


rule audit_scenarios:
    """Settle what to simulate for each outcome."""
    input:
        geography=GEOGRAPHY,
        counts=plan.if_set("audit.uses_counts", EXPECTED),
        sizes=plan.if_set("audit.size", "<study_work>/audit/sizes.parquet"),
    output:
        "<study_work>/audit/scenarios.parquet",
    log:
        "<study_logs>/audit/scenarios.log",
    resources:
        mem_mb=sized(1500, 300),
        runtime=sized(10, 2),
    params:
        options=plan.option("audit", without=["methods", "truths", "replicates", "top", "block_size"]),
    script:
        "../scripts/audit_scenarios.py"


rule audit_draw:
    """Draw one block of simulated risks and data, which all methods share."""
    input:
        geography=GEOGRAPHY,
        scenarios="<study_work>/audit/scenarios.parquet",
    output:
        "<study_work>/audit/replicates/{first}-{last}.npy",
    log:
        "<study_logs>/audit/replicates/{first}-{last}.log",
    resources:
        mem_mb=sized(800, 100),
        runtime=sized(10, 10),
    params:
        seed=plan.config.seed,
        truths=plan.option("audit.truths"),
    script:
        "../scripts/audit_draw.py"


rule audit_smooth:
    """Apply one method to one block of replicates."""
    input:
        geography=GEOGRAPHY,
        scenarios="<study_work>/audit/scenarios.parquet",
        triples=plan.triples("audit"),
        moments=plan.moments("audit"),
        covariates=plan.if_set("audit.uses_counts", plan.covariates("audit")),
        replicates="<study_work>/audit/replicates/{first}-{last}.npy",
    output:
        estimates="<study_work>/audit/estimates/{label}/{first}-{last}.npy",
        failures="<study_work>/audit/estimates/{label}/{first}-{last}.json",
    log:
        "<study_logs>/audit/estimates/{label}/{first}-{last}.log",
    threads: plan.threads("audit")
    resources:
        mem_mb=sized(1500, 2),
        runtime=sized(30, 2),
    params:
        method=plan.method("audit"),
        code=plan.user_code("audit"),
        seed=plan.config.seed,
        truths=plan.option("audit.truths"),
    script:
        "../scripts/audit_smooth.py"


rule audit_score:
    """Calibrate one method, score it, and rank the observed counts both ways."""
    input:
        geography=GEOGRAPHY,
        scenarios="<study_work>/audit/scenarios.parquet",
        triples=plan.triples("audit"),
        moments=plan.moments("audit"),
        covariates=plan.if_set("audit.uses_counts", plan.covariates("audit")),
        counts=plan.if_set("audit.uses_counts", EXPECTED),
        drawn=plan.by_block("audit", "<study_work>/audit/replicates/{first}-{last}.npy"),
        failures=plan.by_block("audit", "<study_work>/audit/estimates/{label}/{first}-{last}.json"),
        estimates=plan.by_block("audit", "<study_work>/audit/estimates/{label}/{first}-{last}.npy"),
    output:
        **named("<study_work>/audit/scores/{label}.*.parquet", ["areas", "summary", "hotspots"]),
    log:
        "<study_logs>/audit/scores/{label}.log",
    resources:
        mem_mb=sized(1500, 1),
        runtime=sized(20, 0.05),
    params:
        method=plan.method("audit"),
        code=plan.user_code("audit"),
        seed=plan.config.seed,
        truths=plan.option("audit.truths"),
        top=plan.option("audit.top"),
    script:
        "../scripts/audit_score.py"


use rule stack_tables as audit_tables with:
    input:
        areas=plan.by_method("audit", "<study_work>/audit/scores/{label}.areas.parquet"),
        summary=plan.by_method("audit", "<study_work>/audit/scores/{label}.summary.parquet"),
    output:
        areas="<study_results>/audit/areas.csv",
        summary=in_report("<study_results>/audit/summary.csv", caption="summary"),
    log:
        "<study_logs>/audit/tables.log",
    localrule: True
    params:
        order=plan.labels("audit"),


use rule stack_tables as audit_hotspots with:
    input:
        hotspots=plan.by_method("audit", "<study_work>/audit/scores/{label}.hotspots.parquet"),
    output:
        hotspots="<study_results>/audit/hotspots.csv",
    log:
        "<study_logs>/audit/hotspots.log",
    localrule: True
    params:
        order=plan.labels("audit"),


rule audit_figures:
    """Draw the audit's maps and plots."""
    input:
        areas="<study_results>/audit/areas.csv",
        summary="<study_results>/audit/summary.csv",
        hotspots=plan.if_set("audit.uses_counts", "<study_results>/audit/hotspots.csv"),
        outlines=OUTLINES,
    output:
        figures("audit", "Audit figures"),
    log:
        "<study_logs>/audit/figures.log",
    threads: 2
    resources:
        **DRAWING,
    params:
        methods=plan.option("audit.methods"),
        title=plan.title,
    script:
        "../scripts/audit_figures.py"


use rule geopackage as audit_geopackage with:
    input:
        table="<study_results>/audit/areas.csv",
        areas=AREAS,
    output:
        "<study_results>/audit/areas.gpkg",
    log:
        "<study_logs>/audit/geopackage.log",
    localrule: True
    params:
        layer=["outcome", "truth"],
        shared=["size"],
