# In: the outlines, their moments and the counts. Out: the tables, GeoTIFF and figures in surface/.


rule grid:
    """Lay the nodes of the surfaces over the map, and record what is doubtful about their weights."""
    input:
        outlines=OUTLINES,
        moments=MOMENTS,
    output:
        nodes="<study_work>/surface/grid.parquet",
        notes="<study_work>/surface/grid.notes.csv",
    log:
        "<study_logs>/surface/grid.log",
    resources:
        mem_mb=sized(1500, 40),
        runtime=sized(10, 1),
    params:
        side=plan.option("surface.grid"),
        weights=plan.option("surface.kinds_of_weights"),
        areas=plan.option("areas.path"),
    script:
        "../scripts/grid.py"


rule surface_areas:
    """Split each area's cases and time between weekdays and weekends."""
    input:
        counts=plan.if_set("counts", CELLS),
        expected=EXPECTED,
    output:
        areas="<study_work>/surface/areas.parquet",
        notes="<study_work>/surface/areas.notes.csv",
    log:
        "<study_logs>/surface/areas.log",
    localrule: True
    resources:
        **TABULATING,
    params:
        weekend=plan.option("surface.weekend"),
        per=plan.option("by_area.per"),
        suppress_below=plan.suppress_below,
    script:
        "../scripts/surface_areas.py"


rule surface_fit:
    """Choose one method's bandwidth, and fit it at every node."""
    input:
        areas="<study_work>/surface/areas.parquet",
        moments=MOMENTS,
        nodes="<study_work>/surface/grid.parquet",
        covariates=plan.covariates("surface"),
    output:
        **named("<study_work>/surface/methods/{label}.*.parquet", ["nodes", "fit", "bandwidths"]),
    log:
        "<study_logs>/surface/methods/{label}.log",
    threads: 4
    resources:
        mem_mb=sized(1000, 40),
        runtime=sized(30, 10),
    params:
        method=plan.method("surface"),
    script:
        "../scripts/surface_fit.py"


use rule stack_tables as surface_tables with:
    input:
        fit=plan.by_method("surface", "<study_work>/surface/methods/{label}.fit.parquet"),
        bandwidths=plan.by_method("surface", "<study_work>/surface/methods/{label}.bandwidths.parquet"),
    output:
        fit="<study_results>/surface/fit.csv",
        bandwidths="<study_results>/surface/bandwidths.csv",
    log:
        "<study_logs>/surface/tables.log",
    localrule: True
    params:
        order=plan.labels("surface"),


rule surface_grid:
    """Write the nodes on the map as a table and a GeoTIFF."""
    input:
        nodes=plan.by_method("surface", "<study_work>/surface/methods/{label}.nodes.parquet"),
        outlines=OUTLINES,
    output:
        table="<study_results>/surface/grid.csv",
        raster="<study_results>/surface/grid.tif",
    log:
        "<study_logs>/surface/grid.log",
    resources:
        mem_mb=sized(800, 30),
        runtime=sized(10, 0.2),
    params:
        side=plan.option("surface.grid"),
        order=plan.labels("surface"),
    script:
        "../scripts/surface_grid.py"


rule surface_figures:
    """Draw the counts, the weights and the contours."""
    input:
        outlines=OUTLINES,
        moments=MOMENTS,
        areas=plan.if_set("by_area", "<study_work>/surface/areas.parquet"),
        nodes=plan.if_set("by_area", plan.by_method("surface", "<study_work>/surface/methods/{label}.nodes.parquet")),
        fit=plan.if_set("by_area", "<study_results>/surface/fit.csv"),
        bandwidths=plan.if_set("by_area", "<study_results>/surface/bandwidths.csv"),
    output:
        figures("surface", "Surface figures"),
    log:
        "<study_logs>/surface/figures.log",
    threads: 2
    resources:
        **DRAWING,
    params:
        options=plan.option("surface"),
        title=plan.title,
    script:
        "../scripts/surface_figures.py"
