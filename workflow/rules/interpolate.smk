# In: the outlines, the further layers and the counts. Out: the tables, GeoPackage and figures in interpolate/.

OVERLAY = named("<study_work>/interpolate/overlay/*.parquet", ["units", "zones", "shares", "facilities", "fine"])


rule overlay:
    """Lay the areas and any fine areas over the zones, once for all methods and outcomes."""
    input:
        outlines=OUTLINES,
        layers=plan.files("interpolate.zones", "interpolate.fine"),
    output:
        **OVERLAY,
        notes="<study_work>/interpolate/overlay.notes.csv",
    log:
        "<study_logs>/interpolate/overlay.log",
    resources:
        mem_mb=sized(1500, 80),
        runtime=sized(20, 1),
    params:
        zones=plan.option("interpolate.zones"),
        fine=plan.option("interpolate.fine"),
        with_cells=plan.option("interpolate.needs_cells"),
        areas=plan.option("areas.path"),
        fingerprint=plan.fingerprint("interpolate.zones", "interpolate.fine"),
    script:
        "../scripts/overlay.py"


rule interpolate:
    """Move the counts to the zones by each method, and score them against any known true counts."""
    input:
        **OVERLAY,
        counts=EXPECTED,
        cells=CELLS,
        locations=plan.files("interpolate.locations"),
    output:
        **named("<study_results>/interpolate/*.csv", ["estimates", "fit", "nesting", "covariance"]),
        **named("<study_results>/interpolate/*.csv", ["agreement", "tests", "ranking", "comparisons"]),
        kriged="<study_work>/interpolate/kriged.parquet",
        notes="<study_work>/interpolate/estimates.notes.csv",
    log:
        "<study_logs>/interpolate/estimates.log",
    resources:
        mem_mb=sized(2500, 60),
        runtime=sized(30, 3),
    params:
        options=plan.option("interpolate"),
        per=plan.option("counts.per"),
        seed=plan.config.seed,
        suppress_below=plan.suppress_below,
        fingerprint=plan.fingerprint("interpolate.locations"),
    script:
        "../scripts/interpolate.py"


rule interpolate_figures:
    """Draw the zones and the estimates, and write both for GIS users."""
    input:
        **named("<study_results>/interpolate/*.csv", ["estimates", "covariance"]),
        **named("<study_results>/interpolate/*.csv", ["agreement", "ranking", "comparisons"]),
        outlines=OUTLINES,
        units=OVERLAY["units"],
        zones=OVERLAY["zones"],
        facilities=OVERLAY["facilities"],
        counts=EXPECTED,
        kriged="<study_work>/interpolate/kriged.parquet",
    output:
        figures=figures("interpolate", "Zone figures"),
        geopackage="<study_results>/interpolate/estimates.gpkg",
    log:
        "<study_logs>/interpolate/figures.log",
    threads: 2
    resources:
        **DRAWING,
    params:
        methods=plan.option("interpolate.methods"),
        title=plan.title,
    script:
        "../scripts/interpolate_figures.py"
