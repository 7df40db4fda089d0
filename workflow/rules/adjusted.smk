# In: the geography, the cells and any groups. Out: the tables, GeoPackage, figures and any draws in adjusted/.

ADJUSTED_TABLE = "<study_work>/adjusted/*.table.parquet"
ADJUSTED_RATES = named(ADJUSTED_TABLE, ["estimates", "by_age", "overall", "parameters", "fit"])
ADJUSTED_GROUPS = named(ADJUSTED_TABLE, ["groups", "inequality"])
ADJUSTED_CHECKS = named(ADJUSTED_TABLE, ["checks", "left_out"])


rule adjusted_estimate:
    """Fit the rates by age, and adjust them on joint draws."""
    input:
        geography=GEOGRAPHY,
        counts=CELLS,
        groups=plan.if_set("adjusted.groups", "<study_work>/adjusted/groups.parquet"),
        standard=plan.files("adjusted.standard"),
    output:
        **ADJUSTED_RATES,
        **ADJUSTED_GROUPS,
        **ADJUSTED_CHECKS,
        draws="<study_work>/adjusted/draws.npz",
        notes="<study_work>/adjusted/estimates.notes.csv",
    log:
        "<study_logs>/adjusted/estimate.log",
    threads: 4
    resources:
        **FITTING,
    params:
        options=plan.option("adjusted"),
        time=plan.option("counts.time"),
        date=plan.option("counts.date"),
        per=plan.option("counts.per"),
        seed=plan.config.seed,
        fingerprint=plan.fingerprint("adjusted.standard"),
    script:
        "../scripts/adjusted_estimate.py"


use rule stack_tables as adjusted_tables with:
    input:
        **ADJUSTED_RATES,
    output:
        **named("<study_results>/adjusted/*.csv", ADJUSTED_RATES),
    log:
        "<study_logs>/adjusted/tables.log",
    localrule: True


use rule stack_tables as adjusted_group_tables with:
    input:
        **ADJUSTED_GROUPS,
    output:
        **named("<study_results>/adjusted/*.csv", ADJUSTED_GROUPS),
    log:
        "<study_logs>/adjusted/group_tables.log",
    localrule: True


use rule stack_tables as adjusted_check_tables with:
    input:
        **ADJUSTED_CHECKS,
    output:
        **named("<study_results>/adjusted/*.csv", ADJUSTED_CHECKS),
    log:
        "<study_logs>/adjusted/check_tables.log",
    localrule: True


rule adjusted_draws:
    """Write the joint draws for ArviZ."""
    input:
        "<study_work>/adjusted/draws.npz",
    output:
        "<study_results>/adjusted/draws.nc",
    log:
        "<study_logs>/adjusted/draws.log",
    resources:
        mem_mb=sized(1000, 4),
        runtime=sized(5, 0.1),
    script:
        "../scripts/adjusted_draws.py"


use rule geopackage as adjusted_geopackage with:
    input:
        table="<study_results>/adjusted/estimates.csv",
        areas=AREAS,
    output:
        "<study_results>/adjusted/estimates.gpkg",
    log:
        "<study_logs>/adjusted/geopackage.log",
    localrule: True
    params:
        layer=["outcome", "stratum", "ages", "period"],
        shared=[],


rule adjusted_figures:
    """Map the rates and the weight of each area's data, and draw the ages, the periods and any groups."""
    input:
        **named("<study_results>/adjusted/*.csv", ["estimates", "by_age", "overall", "fit"]),
        groups=plan.if_set("adjusted.groups", "<study_results>/adjusted/groups.csv"),
        left_out=plan.if_set("adjusted.checks", "<study_results>/adjusted/left_out.csv"),
        outlines=OUTLINES,
    output:
        figures("adjusted", "Figures of adjusted rates"),
    log:
        "<study_logs>/adjusted/figures.log",
    threads: 2
    resources:
        **DRAWING,
    params:
        title=plan.title,
    script:
        "../scripts/adjusted_figures.py"
