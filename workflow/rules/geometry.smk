# In: the areas and any neighbour file. Out: projected outlines, centroids, neighbours and triples.


rule geography:
    """Project the areas, then find their centroids and neighbours."""
    input:
        areas="results/{study}/.work/ingest/areas.parquet",
        neighbours=plan.files("areas.neighbours"),
    output:
        geography="results/{study}/.work/geometry/geography.parquet",
        outlines="results/{study}/.work/geometry/outlines.parquet",
        table="results/{study}/geometry/areas.csv",
        notes="results/{study}/.work/geometry/geography.notes.csv",
    log:
        "logs/{study}/geometry/geography.log",
    conda:
        "../../envs/environment.yaml"
    threads: 1
    resources:
        mem_mb=sized(1000, 40),
        runtime=sized(10, 0.1),
    params:
        source=plan.option("areas"),
        fingerprint=plan.fingerprint("areas.neighbours"),
    script:
        "../scripts/geography.py"


rule triples:
    """Find headbanging's triples for one setting, which several methods may share."""
    input:
        geography="results/{study}/.work/geometry/geography.parquet",
    output:
        "results/{study}/.work/geometry/triples/{triples}.parquet",
    log:
        "logs/{study}/geometry/triples/{triples}.log",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    threads: 1
    resources:
        mem_mb=sized(600, 100),
        runtime=sized(10, 2),
    params:
        rule=plan.triple_rule,
    script:
        "../scripts/triples.py"


rule moments:
    """Find the mean and covariance of each outline."""
    input:
        outlines="results/{study}/.work/geometry/outlines.parquet",
    output:
        moments="results/{study}/.work/geometry/moments.parquet",
    log:
        "logs/{study}/geometry/moments.log",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    threads: 1
    resources:
        mem_mb=sized(600, 30),
        runtime=sized(5, 0.1),
    script:
        "../scripts/moments.py"
