# In: the user's files. Out: checked tables in the work folder, each with its notes.


rule ingest_areas:
    """Read and check the areas, and keep those that the counts set out to cover."""
    input:
        files=plan.files("areas.path"),
        counts=plan.if_set("counts", CELLS),
    output:
        areas=AREAS,
        outside="<study_work>/ingest/outside.parquet",
        notes="<study_work>/ingest/areas.notes.csv",
    log:
        "<study_logs>/ingest/areas.log",
    resources:
        **READING,
    params:
        areas=MAP_OPTIONS,
        fingerprint=plan.fingerprint("areas.path"),
    script:
        "../scripts/ingest_areas.py"


rule ingest_counts:
    """Read and check the counts, and complete their cells."""
    input:
        plan.files("areas.path", "counts"),
    output:
        counts=CELLS,
        notes="<study_work>/ingest/counts.notes.csv",
    log:
        "<study_logs>/ingest/counts.log",
    threads: 2
    resources:
        **READING,
    params:
        areas=MAP_OPTIONS,
        source=plan.option("counts", without=["per", "covariates"]),
        masking=plan.cell_masking,
        fingerprint=plan.fingerprint("areas.path", "counts"),
    script:
        "../scripts/ingest_counts.py"


rule expected_counts:
    """Pool each area's cells and standardise indirectly; or read measurements into the same columns."""
    input:
        counts=plan.if_set("counts", CELLS),
        files=plan.if_set("measurements", plan.files("areas.path", "measurements")),
    output:
        expected=EXPECTED,
        ledger="<study_results>/ledger.csv",
        notes="<study_work>/ingest/expected.notes.csv",
    log:
        "<study_logs>/ingest/expected.log",
    localrule: True
    resources:
        **TABULATING,
    params:
        masking=plan.masking,
        areas=plan.if_set("measurements", MAP_OPTIONS),
        measurements=plan.option("measurements"),
        fingerprint=plan.if_set("measurements", plan.fingerprint("areas.path", "measurements")),
    script:
        "../scripts/expected_counts.py"


rule ingest_covariates:
    """Read each area's covariates."""
    input:
        files=plan.files("areas.path", "by_area"),
        counts=plan.if_set("counts", CELLS),
    output:
        covariates=COVARIATES,
        by_period="<study_work>/ingest/covariates_by_period.parquet",
        notes="<study_work>/ingest/covariates.notes.csv",
    log:
        "<study_logs>/ingest/covariates.log",
    resources:
        **READING,
    params:
        areas=MAP_OPTIONS,
        source=plan.option("by_area", without=["per"]),
        fingerprint=plan.fingerprint("areas.path", "by_area"),
    script:
        "../scripts/ingest_covariates.py"


rule check_covariates:
    """Record what is doubtful about the covariates that the methods use."""
    input:
        covariates=COVARIATES,
        expected=EXPECTED,
    output:
        notes="<study_work>/ingest/covariates_checked.notes.csv",
    log:
        "<study_logs>/ingest/covariates_checked.log",
    localrule: True
    resources:
        **TABULATING,
    params:
        sets=plan.option("covariate_sets"),
        by_period=plan.option("period_covariates"),
    script:
        "../scripts/check_covariates.py"


rule ingest_points:
    """Read and check the points."""
    input:
        plan.files("points"),
    output:
        points="<study_work>/ingest/points.parquet",
        notes="<study_work>/ingest/points.notes.csv",
    log:
        "<study_logs>/ingest/points.log",
    resources:
        **READING,
    params:
        source=plan.option("points", without=["density_km"]),
        fingerprint=plan.fingerprint("points"),
    script:
        "../scripts/ingest_points.py"


rule ingest_subjects:
    """Read and check the subjects."""
    input:
        files=plan.files("subjects"),
        areas=AREAS,
    output:
        subjects="<study_work>/ingest/subjects.parquet",
        notes="<study_work>/ingest/subjects.notes.csv",
    log:
        "<study_logs>/ingest/subjects.log",
    resources:
        **READING,
    params:
        source=plan.option("subjects", without=["unit"]),
        areas=plan.option("areas.path"),
        fingerprint=plan.fingerprint("subjects"),
    script:
        "../scripts/ingest_subjects.py"


rule ingest_groups:
    """Read the groups of areas that an analysis compares."""
    input:
        files=plan.files("areas.path"),
        counts=plan.if_set("counts", CELLS),
    output:
        groups="<study_work>/{analysis}/groups.parquet",
        notes="<study_work>/{analysis}/groups.notes.csv",
    log:
        "<study_logs>/{analysis}/read_groups.log",
    wildcard_constraints:
        analysis=r"\w+",
    resources:
        **READING,
    params:
        areas=MAP_OPTIONS,
        groups=lambda wildcards: plan.option(f"{wildcards.analysis}.groups")(wildcards),
        fingerprint=plan.fingerprint("areas.path"),
    script:
        "../scripts/ingest_groups.py"
