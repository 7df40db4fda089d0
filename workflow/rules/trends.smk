# In: the geography and the cells. Out: the tables, GeoPackage and figures in trends/.

TRENDS_TABLES = ["estimates", "areas", "overall", "parameters", "fit"]
TRENDS_BY_METHOD = named("<study_work>/trends/methods/{label}.*.parquet", TRENDS_TABLES)


rule trends_periods:
    """Record the periods that get no estimate."""
    input:
        CELLS,
    output:
        notes="<study_work>/trends/periods.notes.csv",
    log:
        "<study_logs>/trends/periods.log",
    localrule: True
    resources:
        **TABULATING,
    script:
        "../scripts/trends_periods.py"


rule trends_estimate:
    """Estimate each area's risk in each period, and its trend, by one method."""
    input:
        geography=GEOGRAPHY,
        counts=CELLS,
        by_area=plan.covariates("trends"),
        by_period=plan.covariates("trends", "covariates_by_period"),
    output:
        **TRENDS_BY_METHOD,
    log:
        "<study_logs>/trends/methods/{label}.log",
    threads: 4
    resources:
        mem_mb=sized(2000, 1000),
        runtime=sized(30, 200),
    params:
        method=plan.method("trends"),
        seed=plan.config.seed,
        options=plan.option("trends", without=["methods"]),
        per=plan.option("counts.per"),
    script:
        "../scripts/trends_estimate.py"


use rule stack_tables as trends_tables with:
    input:
        **of_all_methods("trends", TRENDS_BY_METHOD),
    output:
        **named("<study_results>/trends/*.csv", TRENDS_TABLES),
    log:
        "<study_logs>/trends/tables.log",
    localrule: True
    params:
        order=plan.labels("trends"),


rule trends_compare:
    """Compare the models by WAIC and DIC."""
    input:
        estimates="<study_results>/trends/estimates.csv",
        fits="<study_results>/trends/fit.csv",
    output:
        "<study_results>/trends/comparison.csv",
    log:
        "<study_logs>/trends/compare.log",
    localrule: True
    resources:
        **TABULATING,
    script:
        "../scripts/compare_models.py"


use rule geopackage as trends_geopackage with:
    input:
        table="<study_results>/trends/areas.csv",
        areas=AREAS,
    output:
        "<study_results>/trends/areas.gpkg",
    log:
        "<study_logs>/trends/geopackage.log",
    localrule: True
    params:
        layer=["outcome"],
        shared=["p_own_change", "p_own_excess"],


rule trends_figures:
    """Draw the overall trend, the maps of periods and of change, and the unusual areas."""
    input:
        **named("<study_results>/trends/*.csv", ["estimates", "areas", "overall", "comparison"]),
        outlines=OUTLINES,
    output:
        figures("trends", "Trend figures"),
    log:
        "<study_logs>/trends/figures.log",
    threads: 2
    resources:
        **DRAWING,
    params:
        options=plan.option("trends"),
        title=plan.title,
    script:
        "../scripts/trends_figures.py"
