# In: the points. Out: the tables and figures in variogram/.


rule variogram_polish:
    """Take the covariates and the regional trend out of the points' responses."""
    input:
        points="<study_work>/ingest/points.parquet",
    output:
        points="<study_work>/variogram/points.parquet",
        table="<study_results>/variogram/points.csv",
        maps="<study_work>/variogram/maps.parquet",
        regression="<study_results>/variogram/regression.csv",
        notes="<study_work>/variogram/points.notes.csv",
    log:
        "<study_logs>/variogram/polish.log",
    threads: 4
    resources:
        mem_mb=sized(800, 40),
        runtime=sized(10, 0.5),
    params:
        source=plan.option("points"),
        polish=plan.option("variogram.polish"),
        trend_km=plan.option("variogram.trend_km"),
    script:
        "../scripts/variogram_polish.py"


rule variogram_fit:
    """Find and fit the variograms, before and after the polish, for the whole map and each region."""
    input:
        points="<study_work>/variogram/points.parquet",
    output:
        empirical="<study_results>/variogram/empirical.csv",
        parameters=in_report("<study_results>/variogram/parameters.csv", caption="ranges"),
    log:
        "<study_logs>/variogram/fit.log",
    threads: 4
    resources:
        mem_mb=sized(800, 20),
        runtime=sized(10, 1),
    params:
        options=plan.option("variogram", without=["sweep", "estimator"]),
        status=plan.option("points.status"),
        seed=plan.config.seed,
        suppress_below=plan.suppress_below,
    script:
        "../scripts/variogram_fit.py"


rule variogram_sweep:
    """Find the range again after other polishes."""
    input:
        points="<study_work>/variogram/points.parquet",
    output:
        "<study_results>/variogram/sweep.csv",
    log:
        "<study_logs>/variogram/sweep.log",
    threads: 4
    resources:
        mem_mb=sized(800, 20),
        runtime=sized(20, 3),
    params:
        options=plan.option("variogram", without=["estimator"]),
        seed=plan.config.seed,
    script:
        "../scripts/variogram_sweep.py"


rule variogram_figures:
    """Draw the points, the trend and the variograms."""
    input:
        **named("<study_results>/variogram/*.csv", ["empirical", "parameters", "sweep"]),
        points="<study_work>/variogram/points.parquet",
        maps="<study_work>/variogram/maps.parquet",
    output:
        # The map of the points shows individuals, so the pattern leaves it out.
        figures("variogram", "Variogram figures", pattern="{name,regions|maps|polished|sweep}.png"),
    log:
        "<study_logs>/variogram/figures.log",
    threads: 2
    resources:
        **DRAWING,
    params:
        options=plan.option("variogram"),
        source=plan.option("points"),
        title=plan.title,
        suppress_below=plan.suppress_below,
    script:
        "../scripts/variogram_figures.py"
