# In: the user's files and each stage's notes. Out: run.json and repairs.csv.


rule record:
    """Record versions, options, checksums and every repair of the inputs."""
    input:
        files=plan.files(),
        notes=plan.notes,
        areas=plan.if_set("areas", "geometry/areas.csv"),
        ledger=plan.if_set("by_area", "ledger.csv"),
    output:
        run="results/{study}/run.json",
        repairs="results/{study}/repairs.csv",
    log:
        "logs/{study}/record.log",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    threads: 1
    resources:
        mem_mb=sized(600, 0),
        runtime=sized(5, 0.01),
    params:
        config=plan.resolved,
        title=plan.title,
        fingerprint=plan.fingerprint(),
    script:
        "../scripts/record.py"
