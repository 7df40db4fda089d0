# In: each stage's notes, and the results. Out: repairs.csv and run.json.


rule repairs:
    """Collect every repair of the inputs, and every warning about them."""
    input:
        notes=plan.notes,
        areas=plan.if_set("areas", "<study_results>/geometry/areas.csv"),
        ledger=plan.if_set("by_area", "<study_results>/ledger.csv"),
    output:
        "<study_results>/repairs.csv",
    log:
        "<study_logs>/repairs.log",
    localrule: True
    resources:
        **BOOKKEEPING,
    params:
        title=plan.title,
    script:
        "../scripts/repairs.py"


rule record:
    """Record versions, options and checksums, once every result has been made with them."""
    input:
        files=plan.files(),
        results=plan.recorded,
    output:
        "<study_results>/run.json",
    log:
        "<study_logs>/record.log",
    localrule: True
    resources:
        **BOOKKEEPING,
    params:
        config=plan.resolved,
        fingerprint=plan.fingerprint(),
    script:
        "../scripts/record.py"
