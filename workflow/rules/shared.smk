# Rules that an analysis takes with `use rule`, giving its own files.


rule stack_tables:
    """Put the methods' tables together: each output from the input of its name."""
    log:
        "logs/stack_tables.log",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    threads: 1
    resources:
        mem_mb=sized(600, 30),
        runtime=sized(5, 0.1),
    script:
        "../scripts/stack_tables.py"


rule geopackage:
    """Write the per-area results for GIS users."""
    log:
        "logs/geopackage.log",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    threads: 1
    resources:
        mem_mb=sized(600, 30),
        runtime=sized(5, 0.1),
    script:
        "../scripts/geopackage.py"
