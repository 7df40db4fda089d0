# The names that all rule files share. `plan` (runtime/plan.py) looks up a job's options and optional inputs.

# These files are written once for a study, and read by many rules.
AREAS = "<study_work>/ingest/areas.parquet"
CELLS = "<study_work>/ingest/cells.npz"
EXPECTED = "<study_work>/ingest/expected.parquet"
COVARIATES = "<study_work>/ingest/covariates.parquet"
GEOGRAPHY = "<study_work>/geometry/geography.parquet"
OUTLINES = "<study_work>/geometry/outlines.parquet"
MOMENTS = "<study_work>/geometry/moments.parquet"

# A job that only reads the map should not rerun when the definition of neighbours changes.
MAP_OPTIONS = plan.option("areas", without=["neighbours", "snap_m"])

# These are the resources of the usual kinds of job. Each is a base, and an amount for each megabyte of input.
BOOKKEEPING = dict(mem_mb=sized(600, 0), runtime=sized(5, 0.01))
TABULATING = dict(mem_mb=sized(600, 30), runtime=sized(5, 0.1))
READING = dict(mem_mb=sized(1000, 40), runtime=sized(10, 0.1))
DRAWING = dict(mem_mb=sized(1500, 60), runtime=sized(20, 1))
FITTING = dict(mem_mb=sized(2000, 1000), runtime=sized(30, 60))


def named(pattern, names):
    """Return a file for each name, by that name: the pattern with the name in place of its star."""
    return {name: pattern.replace("*", name) for name in names}


def of_all_methods(analysis, files):
    """Return named inputs that each list one of the named files for every method of the analysis."""
    return {name: plan.by_method(analysis, file) for name, file in files.items()}


def in_report(file, caption, heading="Tables", **options):
    """Mark an output for `snakemake --report`, under its study. The caption names a file in workflow/report."""
    return report(file, caption=f"../report/{caption}.rst", category="{study}", subcategory=heading, **options)


def figures(analysis, heading, pattern="{name}.png"):
    """Return an analysis's folder of figures as an output. Those that match the pattern go into Snakemake's report."""
    folder = directory(f"<study_results>/{analysis}/figures")
    return in_report(folder, f"{analysis}_figures", heading, patterns=[pattern])
