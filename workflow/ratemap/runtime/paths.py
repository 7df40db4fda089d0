"""The folders of a study's files. The names in angle brackets are path variables, which the Snakefile defines."""

from typing import Any

RESULTS = "<study_results>"
WORK = "<study_work>"
"""The folder, inside a study's results, of the files that only the workflow reads."""
MASKED = "/.work/masked"
"""The ending of the `study` wildcard in the masked run, which repeats a study for `publish` without small counts."""


def study_name(wildcards: Any) -> str:
    """Return the name of a job's study in the config. The masked run has the same name, and so the same seeds."""
    return wildcards.study.removesuffix(MASKED)
