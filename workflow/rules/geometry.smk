# In: the areas and any neighbour file. Out: projected outlines, centroids, neighbours and triples.


rule geography:
    """Project the areas, then find their centroids and neighbours."""
    input:
        areas=AREAS,
        neighbours=plan.files("areas.neighbours"),
    output:
        geography=GEOGRAPHY,
        outlines=OUTLINES,
        table="<study_results>/geometry/areas.csv",
        notes="<study_work>/geometry/geography.notes.csv",
    log:
        "<study_logs>/geometry/geography.log",
    resources:
        **READING,
    params:
        source=plan.option("areas"),
        fingerprint=plan.fingerprint("areas.neighbours"),
    script:
        "../scripts/geography.py"


rule triples:
    """Find headbanging's triples for one setting, which several methods may share."""
    input:
        geography=GEOGRAPHY,
    output:
        "<study_work>/geometry/triples/{triples}.parquet",
    log:
        "<study_logs>/geometry/triples/{triples}.log",
    localrule: True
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
        outlines=OUTLINES,
    output:
        moments=MOMENTS,
    log:
        "<study_logs>/geometry/moments.log",
    localrule: True
    resources:
        **TABULATING,
    script:
        "../scripts/moments.py"
