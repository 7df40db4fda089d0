# In: the geography and the expected counts. Out: the tables, GeoPackage and figures in joint/.

JOINT_BY_METHOD = named("<study_work>/joint/methods/{label}.*.parquet", ["estimates", "parameters", "fit"])


rule joint_estimate:
    """Sample one model of several outcomes."""
    input:
        geography=GEOGRAPHY,
        expected=EXPECTED,
        covariates=plan.covariates("joint"),
    output:
        **JOINT_BY_METHOD,
    log:
        "<study_logs>/joint/methods/{label}.log",
    threads: 4
    resources:
        mem_mb=sized(1500, 6000),
        runtime=sized(30, 200),
    params:
        method=plan.method("joint"),
        seed=plan.config.seed,
        exceed=plan.option("joint.exceed"),
        per=plan.option("counts.per"),
    script:
        "../scripts/joint_estimate.py"


use rule stack_tables as joint_tables with:
    input:
        **of_all_methods("joint", JOINT_BY_METHOD),
    output:
        **named("<study_results>/joint/*.csv", JOINT_BY_METHOD),
    log:
        "<study_logs>/joint/tables.log",
    localrule: True
    params:
        order=plan.labels("joint"),


rule joint_compare:
    """Compare the joint models by WAIC and DIC."""
    input:
        estimates="<study_results>/joint/estimates.csv",
        fits="<study_results>/joint/fit.csv",
    output:
        "<study_results>/joint/comparison.csv",
    log:
        "<study_logs>/joint/compare.log",
    localrule: True
    resources:
        **TABULATING,
    script:
        "../scripts/joint_compare.py"


use rule geopackage as joint_geopackage with:
    input:
        table="<study_results>/joint/estimates.csv",
        areas=AREAS,
    output:
        "<study_results>/joint/estimates.gpkg",
    log:
        "<study_logs>/joint/geopackage.log",
    localrule: True
    params:
        layer=["outcome"],
        shared=["status", "cases", "cases_low", "cases_high", "population", "expected", "per"],


rule joint_figures:
    """Draw the raw and smoothed ratios, the correlations and the comparison."""
    input:
        **named("<study_results>/joint/*.csv", ["estimates", "parameters", "comparison"]),
        outlines=OUTLINES,
    output:
        figures("joint", "Joint figures"),
    log:
        "<study_logs>/joint/figures.log",
    threads: 2
    resources:
        **DRAWING,
    params:
        options=plan.option("joint"),
        title=plan.title,
    script:
        "../scripts/joint_figures.py"
