# In: the geography and the subjects. Out: the tables, GeoPackage and figures in survival/.

SURVIVAL_BY_METHOD = named("<study_work>/survival/methods/{label}.*.parquet", ["areas", "parameters", "fit", "curves"])


rule survival_fit:
    """Sample one survival model."""
    input:
        geography=GEOGRAPHY,
        subjects="<study_work>/ingest/subjects.parquet",
    output:
        **SURVIVAL_BY_METHOD,
    log:
        "<study_logs>/survival/methods/{label}.log",
    threads: 4
    resources:
        mem_mb=sized(1500, 400),
        runtime=sized(30, 120),
    params:
        method=plan.method("survival"),
        outcome=plan.option("subjects.outcome"),
        seed=plan.config.seed,
        suppress_below=plan.suppress_below,
    script:
        "../scripts/survival_fit.py"


use rule stack_tables as survival_tables with:
    input:
        **of_all_methods("survival", SURVIVAL_BY_METHOD),
    output:
        **named("<study_results>/survival/*.csv", SURVIVAL_BY_METHOD),
    log:
        "<study_logs>/survival/tables.log",
    localrule: True
    params:
        order=plan.labels("survival"),


use rule geopackage as survival_geopackage with:
    input:
        table="<study_results>/survival/areas.csv",
        areas=AREAS,
    output:
        "<study_results>/survival/areas.gpkg",
    log:
        "<study_logs>/survival/geopackage.log",
    localrule: True
    params:
        layer=["outcome"],
        shared=["subjects", "events"],


rule survival_figures:
    """Draw the frailties, the ratios and the survival curves."""
    input:
        **named("<study_results>/survival/*.csv", ["areas", "parameters", "fit", "curves"]),
        outlines=OUTLINES,
    output:
        figures("survival", "Survival figures"),
    log:
        "<study_logs>/survival/figures.log",
    threads: 2
    resources:
        **DRAWING,
    params:
        options=plan.option("survival"),
        unit=plan.option("subjects.unit"),
        title=plan.title,
    script:
        "../scripts/survival_figures.py"
