"""What the Snakefile does before any job: it settles the config, and stops on bad input with a plain message."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ratemap.checkout import EXAMPLES, ROOT
from ratemap.config.load import ConfigFile, read_config_file, validate_config
from ratemap.config.model import Study
from ratemap.errors import InputError, plain_errors
from ratemap.io.files import require_file
from ratemap.io.record import Record
from ratemap.runtime.folder import claim_folder, wrap_unquotable_python
from ratemap.runtime.paths import MASKED
from ratemap.runtime.plan import Plan, study_files


def _check(studies: Iterable[Study]) -> Record:
    """Read the studies' inputs, and return all their notes and problems."""
    # This is imported here because a run with nothing to do should not wait for the geographic libraries.
    from ratemap.runtime.check import check_study

    record = Record()
    for study in studies:
        _, study_record = check_study(study)
        record.notes += study_record.notes
        record.problems += study_record.problems
    return record


def _check_or_stop(studies: Iterable[Study]) -> None:
    """End the process if the studies' inputs have problems, and otherwise print their warnings."""
    with plain_errors():
        record = _check(studies)
        record.stop_on_problems()
    for note in record.notes:
        if note.level == "warning":
            print(note, file=sys.stderr)


def _make_plan(content: Mapping[str, Any], files: Sequence[str | Path]) -> Plan:
    """Return the plan for Snakemake's `config`, whose content it read from `files` and from its command line.

    Snakemake's own `configfile:` would merge the user's studies into the examples. Here they replace them.
    """
    # Reading the files again finds repeated keys, which Snakemake lets pass, and each key's line.
    sources = [read_config_file(str(file)) for file in files]
    if not sources and "studies" not in content:
        default = read_config_file("config.yaml" if Path("config.yaml").exists() else str(EXAMPLES))
        sources = [default]
        content = {**default.content, **content} if isinstance(default.content, dict) else default.content
    source = sources[0] if len(sources) == 1 else ConfigFile("config", content)
    config = validate_config(replace(source, content=content))
    try:
        for study in config.studies.values():
            for file in study_files(study):
                require_file(file)
    except InputError as error:
        raise InputError(*error.problems, *_check(config.studies.values()).problems) from None
    return Plan(config)


def start(workflow: Any, config: Mapping[str, Any]) -> Plan:
    """Validate the config, claim the working directory, and return the plan.

    This runs each time that Snakemake reads the Snakefile, which it does again in each job on a cluster.
    """
    is_module = not workflow.modifier.is_main_snakefile()
    with plain_errors():
        plan = _make_plan(config, [] if is_module else workflow.configfiles)
        if not is_module and workflow.is_main_process and not workflow.dryrun:
            claim_folder()
    if not is_module:
        wrap_unquotable_python()
    elif workflow.is_main_process:
        # Snakemake does not run a module's `onstart`.
        _check_or_stop(plan.config.studies.values())
    return plan


def complete_rules(workflow: Any, plan: Plan, conda: str) -> None:
    """Give each rule that runs a script the digest of its code as a param, and a conda environment if it has none.

    The rules of a workflow that uses ratemap as a module are left alone.
    """
    for rule in workflow.rules:
        if rule.script and rule.module_globals is workflow.globals:
            rule.conda_env = rule.conda_env or conda
            rule.set_params(digest=plan.digest(ROOT / "workflow/rules" / rule.script))


def check_before_jobs(plan: Plan, jobs: Iterable[Any]) -> None:
    """Read the inputs of the studies that have work to do, so that no job starts on bad input."""
    pending = {job.wildcards.get("study", "").removesuffix(MASKED) for job in jobs}
    _check_or_stop(study for name, study in plan.config.studies.items() if name in pending)
