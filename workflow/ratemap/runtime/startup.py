"""What the Snakefile does before any job: settle the config, and stop on bad input with a plain message."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ratemap.checkout import EXAMPLES
from ratemap.config.load import ConfigFile, read_config_file, validate_config
from ratemap.config.model import Config
from ratemap.errors import InputError, plain_errors
from ratemap.io.files import require_file
from ratemap.io.record import Record
from ratemap.runtime.folder import claim_folder, give_python_a_plain_path
from ratemap.runtime.plan import MASKED, Plan, study_files


def _check(config: Config, names: Iterable[str]) -> Record:
    # Imported here because a run with nothing to do should not wait for the geographic libraries.
    from ratemap.runtime.check import check_study

    record = Record()
    for name in names:
        _, found = check_study(config.studies[name])
        record.notes += found.notes
        record.problems += found.problems
    return record


def _check_or_stop(plan: Plan, names: Iterable[str]) -> None:
    record = _check(plan.config, names)
    record.stop_on_problems()
    for note in record.notes:
        if note.level == "warning":
            print(note, file=sys.stderr)


def make_plan(given: Mapping[str, Any], files: Sequence[str | Path]) -> Plan:
    """The plan for Snakemake's `config`, which it read from `files` and its command line.

    Snakemake's own `configfile:` would merge the user's studies into the examples. Here they replace them.
    """
    with plain_errors():
        # Reading the files again finds repeated keys, which Snakemake lets pass, and each key's line.
        written = [read_config_file(str(file)) for file in files]
        if not written and "studies" not in given:
            default = read_config_file("config.yaml" if Path("config.yaml").exists() else str(EXAMPLES))
            written = [default]
            given = {**default.content, **given} if isinstance(default.content, dict) else default.content
        source = written[0] if len(written) == 1 else ConfigFile("config", given)
        config = validate_config(replace(source, content=given))
        try:
            for study in config.studies.values():
                for file in study_files(study):
                    require_file(file)
        except InputError as error:
            raise InputError(*error.problems, *_check(config, config.studies).problems) from None
    return Plan(config)


def start(workflow: Any, given: Mapping[str, Any]) -> Plan:
    """Called each time that Snakemake reads the Snakefile, which it does again in each job on a cluster."""
    own = workflow.modifier.is_main_snakefile()
    plan = make_plan(given, workflow.configfiles if own else [])
    with plain_errors():
        if own and workflow.is_main_process and not workflow.dryrun:
            claim_folder()
        elif not own and workflow.is_main_process:
            # Snakemake does not run a module's `onstart`.
            _check_or_stop(plan, plan.config.studies)
    if own:
        give_python_a_plain_path()
    return plan


def check_before_jobs(plan: Plan, jobs: Iterable[Any]) -> None:
    """Read the inputs of the studies that have work to do, so that no job starts on bad input."""
    pending = {job.wildcards.get("study", "").removesuffix(MASKED) for job in jobs}
    with plain_errors():
        _check_or_stop(plan, (name for name in plan.config.studies if name in pending))
