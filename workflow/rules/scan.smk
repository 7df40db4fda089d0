# In: the geography, the cells and the expected counts. Out: the tables, GeoPackage and figures in scan/.


rule scan_clusters:
    """Find the likeliest clusters, and test them by simulation."""
    input:
        geography=GEOGRAPHY,
        counts=CELLS,
        expected=EXPECTED,
    output:
        **named("<study_results>/scan/*.csv", ["clusters", "areas", "fit"]),
        notes="<study_work>/scan/clusters.notes.csv",
    log:
        "<study_logs>/scan/clusters.log",
    threads: 4
    resources:
        mem_mb=sized(2500, 1000),
        runtime=sized(120, 60),
    params:
        options=plan.option("scan"),
        suppress_below=plan.suppress_below,
        seed=plan.config.seed,
    script:
        "../scripts/scan_clusters.py"


use rule geopackage as scan_geopackage with:
    input:
        table="<study_results>/scan/areas.csv",
        areas=AREAS,
    output:
        "<study_results>/scan/areas.gpkg",
    log:
        "<study_logs>/scan/geopackage.log",
    localrule: True
    params:
        layer=["outcome"],
        shared=[],


rule scan_figures:
    """Map the clusters of each outcome."""
    input:
        areas="<study_results>/scan/areas.csv",
        clusters="<study_results>/scan/clusters.csv",
        outlines=OUTLINES,
    output:
        figures("scan", "Scan figures"),
    log:
        "<study_logs>/scan/figures.log",
    threads: 2
    resources:
        **DRAWING,
    params:
        title=plan.title,
    script:
        "../scripts/scan_figures.py"
