# In: the geography and the expected counts. Out: the tables, GeoPackage and figures in rates/.

RATES_BY_METHOD = named("<study_work>/rates/methods/{label}.*.parquet", ["estimates", "parameters", "fit"])


rule rates_estimate:
    """Estimate each area's risk with one method."""
    input:
        geography=GEOGRAPHY,
        expected=EXPECTED,
        triples=plan.triples("rates"),
        moments=plan.moments("rates"),
        covariates=plan.covariates("rates"),
    output:
        **RATES_BY_METHOD,
    log:
        "<study_logs>/rates/methods/{label}.log",
    threads: plan.threads("rates")
    resources:
        **FITTING,
    params:
        method=plan.method("rates"),
        code=plan.user_code("rates"),
        seed=plan.config.seed,
        exceed=plan.option("rates.exceed"),
        per=plan.option("by_area.per"),
    script:
        "../scripts/rates_estimate.py"


use rule stack_tables as rates_tables with:
    input:
        **of_all_methods("rates", RATES_BY_METHOD),
    output:
        estimates=in_report("<study_results>/rates/estimates.csv", caption="estimates"),
        parameters="<study_results>/rates/parameters.csv",
        fit="<study_results>/rates/fit.csv",
    log:
        "<study_logs>/rates/tables.log",
    localrule: True
    params:
        order=plan.labels("rates"),


rule rates_compare:
    """Compare the Bayesian models by WAIC and DIC."""
    input:
        estimates="<study_results>/rates/estimates.csv",
        fits="<study_results>/rates/fit.csv",
    output:
        "<study_results>/rates/comparison.csv",
    log:
        "<study_logs>/rates/compare.log",
    localrule: True
    resources:
        **TABULATING,
    script:
        "../scripts/compare_models.py"


rule rates_describe:
    """Find Moran's I and the funnel plot's limits."""
    input:
        geography=GEOGRAPHY,
        expected=EXPECTED,
    output:
        autocorrelation="<study_results>/rates/autocorrelation.csv",
        funnel="<study_results>/rates/funnel.csv",
    log:
        "<study_logs>/rates/describe.log",
    localrule: True
    resources:
        mem_mb=sized(600, 100),
        runtime=sized(10, 2),
    params:
        seed=plan.config.seed,
    script:
        "../scripts/rates_describe.py"


rule rates_standardise:
    """Standardise directly for age."""
    input:
        geography=GEOGRAPHY,
        counts=CELLS,
        # The job that writes this refuses counts that cannot be published.
        expected=EXPECTED,
        standard=plan.files("rates.standard"),
    output:
        table="<study_results>/rates/standardised.csv",
        notes="<study_work>/rates/standardised.notes.csv",
    log:
        "<study_logs>/rates/standardise.log",
    localrule: True
    resources:
        **TABULATING,
    params:
        standard=plan.option("rates.standard"),
        per=plan.option("counts.per"),
        suppress_below=plan.suppress_below,
        fingerprint=plan.fingerprint("rates.standard"),
    script:
        "../scripts/rates_standardise.py"


rule rates_groups:
    """Compare groups of areas, and each area with a benchmark."""
    input:
        geography=GEOGRAPHY,
        expected=EXPECTED,
        covariates=plan.if_set("listed_covariates", COVARIATES),
        counts=CELLS,
        groups=plan.if_set("rates.groups", "<study_work>/rates/groups.parquet"),
        standard=plan.files("rates.standard"),
    output:
        **named("<study_work>/rates/*.table.parquet", ["groups", "inequality", "benchmarks"]),
    log:
        "<study_logs>/rates/groups.log",
    threads: 2
    resources:
        **FITTING,
    params:
        options=plan.option("rates", without=["exceed", "draws", "checks"]),
        per=plan.option("counts.per"),
        seed=plan.config.seed,
        suppress_below=plan.suppress_below,
        fingerprint=plan.fingerprint("rates.standard"),
    script:
        "../scripts/rates_groups.py"


use rule stack_tables as rates_group_tables with:
    input:
        groups="<study_work>/rates/groups.table.parquet",
        inequality="<study_work>/rates/inequality.table.parquet",
    output:
        groups="<study_results>/rates/groups.csv",
        inequality="<study_results>/rates/inequality.csv",
    log:
        "<study_logs>/rates/group_tables.log",
    localrule: True


use rule stack_tables as rates_benchmark_table with:
    input:
        benchmarks="<study_work>/rates/benchmarks.table.parquet",
    output:
        benchmarks="<study_results>/rates/benchmarks.csv",
    log:
        "<study_logs>/rates/benchmark_table.log",
    localrule: True


rule rates_draws:
    """Write the Bayesian models' joint draws, and whether each fit behind them converged."""
    input:
        geography=GEOGRAPHY,
        expected=EXPECTED,
        covariates=plan.if_set("listed_covariates", COVARIATES),
    output:
        draws="<study_results>/rates/draws.nc",
        fits="<study_results>/rates/draws.csv",
    log:
        "<study_logs>/rates/draws.log",
    threads: 2
    resources:
        **FITTING,
    params:
        methods=plan.option("rates.methods"),
        seed=plan.config.seed,
    script:
        "../scripts/rates_draws.py"


rule rates_checks:
    """Check each Bayesian model by replicates, and by leaving each count out."""
    input:
        geography=GEOGRAPHY,
        expected=EXPECTED,
        covariates=plan.if_set("listed_covariates", COVARIATES),
    output:
        checks="<study_results>/rates/checks.csv",
        left_out="<study_results>/rates/left_out.csv",
    log:
        "<study_logs>/rates/checks.log",
    threads: 2
    resources:
        **FITTING,
    params:
        methods=plan.option("rates.methods"),
        seed=plan.config.seed,
    script:
        "../scripts/rates_checks.py"


use rule geopackage as rates_geopackage with:
    input:
        table="<study_results>/rates/estimates.csv",
        standardised=plan.if_set("rates.standard", "<study_results>/rates/standardised.csv"),
        areas=AREAS,
    output:
        "<study_results>/rates/estimates.gpkg",
    log:
        "<study_logs>/rates/geopackage.log",
    localrule: True
    params:
        layer=["outcome"],
        shared=["status", "cases", "cases_low", "cases_high", "population", "expected", "per"],


rule rates_figures:
    """Draw the maps, the funnel plot and the model comparison of each outcome."""
    input:
        **named("<study_results>/rates/*.csv", ["estimates", "fit", "parameters", "comparison", "funnel"]),
        standardised=plan.if_set("rates.standard", "<study_results>/rates/standardised.csv"),
        groups=plan.if_set("rates.groups", "<study_results>/rates/groups.csv"),
        left_out=plan.if_set("rates.checks", "<study_results>/rates/left_out.csv"),
        outlines=OUTLINES,
    output:
        figures("rates", "Rates figures"),
    log:
        "<study_logs>/rates/figures.log",
    threads: 2
    resources:
        **DRAWING,
    params:
        methods=plan.option("rates.methods"),
        title=plan.title,
        exceed=plan.option("rates.exceed"),
    script:
        "../scripts/rates_figures.py"
