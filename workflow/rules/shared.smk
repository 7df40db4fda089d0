# An analysis takes these rules with `use rule`, and gives its own files. It repeats `localrule`, which is not inherited.


rule stack_tables:
    """Write each output as CSV, by stacking the Parquet tables of the input that has its name."""
    log:
        "logs/stack_tables.log",
    localrule: True
    resources:
        **TABULATING,
    script:
        "../scripts/stack_tables.py"


rule geopackage:
    """Write the per-area results for GIS users."""
    log:
        "logs/geopackage.log",
    localrule: True
    resources:
        **TABULATING,
    script:
        "../scripts/geopackage.py"
