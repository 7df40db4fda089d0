# In: the geography and the expected counts. Out: the tables, GeoPackage and figures in hotspots/.

HOTSPOTS_BY_METHOD = named("<study_work>/hotspots/{label}.*.parquet", ["areas", "errors"])


rule hotspots_find:
    """Set the thresholds by simulation, and classify the areas."""
    input:
        geography=GEOGRAPHY,
        expected=EXPECTED,
        covariates=plan.covariates("hotspots"),
    output:
        **HOTSPOTS_BY_METHOD,
    log:
        "<study_logs>/hotspots/methods/{label}.log",
    threads: plan.threads("hotspots")
    resources:
        mem_mb=sized(2000, 1000),
        runtime=sized(240, 600),
    params:
        options=plan.option("hotspots"),
        internally_standardised=plan.option("internally_standardised"),
        per=plan.option("by_area.per"),
        seed=plan.config.seed,
    script:
        "../scripts/hotspots_find.py"


use rule stack_tables as hotspots_tables with:
    input:
        **of_all_methods("hotspots", HOTSPOTS_BY_METHOD),
    output:
        **named("<study_results>/hotspots/*.csv", HOTSPOTS_BY_METHOD),
    log:
        "<study_logs>/hotspots/tables.log",
    localrule: True
    params:
        order=plan.labels("hotspots"),


use rule geopackage as hotspots_geopackage with:
    input:
        table="<study_results>/hotspots/areas.csv",
        areas=AREAS,
    output:
        "<study_results>/hotspots/areas.gpkg",
    log:
        "<study_logs>/hotspots/geopackage.log",
    localrule: True
    params:
        layer=["outcome"],
        shared=[],


rule hotspots_figures:
    """Draw the classes, the blind spots and the measured error of each outcome."""
    input:
        **named("<study_results>/hotspots/*.csv", ["areas", "errors"]),
        outlines=OUTLINES,
    output:
        figures("hotspots", "Hotspots figures"),
    log:
        "<study_logs>/hotspots/figures.log",
    threads: 2
    resources:
        **DRAWING,
    params:
        options=plan.option("hotspots"),
        title=plan.title,
    script:
        "../scripts/hotspots_figures.py"
