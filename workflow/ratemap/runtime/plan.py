"""What the rules ask of the config: the targets, and each job's input files and slice of the options.

A job reruns when its slice changes, so a slice holds nothing that the job does not use. Snakemake fills in the path
variables and wildcards of the files that a lookup returns.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ratemap.config.model import Config, Study
from ratemap.io.files import checksum
from ratemap.io.sources import with_sidecar_files
from ratemap.runtime.digests import code_digest
from ratemap.runtime.paths import MASKED, RESULTS, WORK, study_name
from ratemap.smoothers.interface import Method
from ratemap.smoothers.registry import smoother_class

Lookup = Callable[[Any], Any]
"""A function of a job's wildcards, as Snakemake takes for inputs and params."""

# These quote the inputs, or hold checksums against which a guess at the suppressed counts could be tried.
_PRIVATE_FILES = ("run.json", "repairs.csv")
# Past this, another job uses the cores better than another thread. Snakemake lowers it to --cores.
_THREADS_PER_JOB = 4
# These are the shared jobs that write notes, by the key that a study sets to have them.
_JOBS_WITH_NOTES = {
    "areas": ["ingest/areas", "geometry/geography"],
    "counts": ["ingest/counts"],
    "by_area": ["ingest/expected"],
    "listed_covariates": ["ingest/covariates", "ingest/covariates_checked"],
    "points": ["ingest/points"],
    "subjects": ["ingest/subjects"],
}


def _option(study: Study, key: str) -> Any:
    """Return the value at a dotted key, or None if the study lacks a block on the way.

    A name that its block does not have raises an AttributeError, so a mistyped key is not taken for an unset one.
    """
    return reduce(lambda block, name: block and getattr(block, name), key.split("."), study)


def _as_json(value: Any) -> Any:
    """Return options as lists and dictionaries, which Snakemake can store and compare between runs."""
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    return value.model_dump(mode="json") if isinstance(value, BaseModel) else value


def _paths(value: Any, key: str) -> Iterator[str]:
    """Yield each `path` in the value of a key, at any depth."""
    if isinstance(value, str) and key == "path":
        yield value
    elif isinstance(value, BaseModel | list):
        for name, item in value if isinstance(value, BaseModel) else enumerate(value):
            yield from _paths(item, str(name))


def study_files(study: Study, *keys: str) -> list[str]:
    """Return the study's input files at or under some dotted keys, or all of them if no key is given."""
    values = {key: _option(study, key) for key in keys} or {"": study}
    paths = (path for key, value in values.items() for path in _paths(value, key.rpartition(".")[2]))
    return list(dict.fromkeys(file for path in paths for file in with_sidecar_files(path)))


def _result_files(study: Study, individual_level: bool = False) -> list[str]:
    """Return the study's results other than its report. Individual-level files are left out unless asked for."""
    files = list(_PRIVATE_FILES)
    if study.areas:
        files.append("geometry/areas.csv")
    if study.by_area:
        files.append("ledger.csv")
    for name, analysis in study.analyses.items():
        excluded = () if individual_level else analysis.INDIVIDUAL_LEVEL_FILES
        files += [f"{name}/{file}" for file in analysis.result_files(study) if file not in excluded]
    return files


class Plan:
    """The config as the rules see it. A method either takes a job's wildcards, or returns a `Lookup` that does."""

    def __init__(self, config: Config) -> None:
        """Store the validated config from which the rules' inputs and params are looked up."""
        self.config = config

    def _study(self, wildcards: Any) -> Study:
        """Return the config of the study that a job's wildcards name."""
        return self.config.studies[study_name(wildcards)]

    def _methods(self, wildcards: Any, analysis: str) -> dict[str, Method]:
        """Return the methods of one analysis in the job's study, by label."""
        return {method.key: method for method in getattr(self._study(wildcards), analysis).methods}

    def _from_method(self, analysis: str, function: Callable[[Method], Any]) -> Lookup:
        """Return a Snakemake input function that applies `function` to the method that a job's `label` names."""
        return lambda wildcards: function(self._methods(wildcards, analysis)[wildcards.label])

    def targets(self) -> list[str]:
        """Return every result of every study."""
        targets = ["results/index.html"]
        for name, study in self.config.studies.items():
            files = [*_result_files(study, individual_level=True), "report.html"]
            targets += [f"results/{name}/{file}" for file in files + (["publish"] if study.publish else [])]
        return targets

    def reported(self, wildcards: Any) -> list[str]:
        """Return the results that the report is made from."""
        files = _result_files(self._study(wildcards))
        return [f"{RESULTS}/{file}" for file in files if not file.endswith((".gpkg", ".tif"))]

    def recorded(self, wildcards: Any) -> list[str]:
        """Return the results whose provenance run.json records."""
        return [f"{RESULTS}/{file}" for file in _result_files(self._study(wildcards)) if file != "run.json"]

    def publishable(self, wildcards: Any) -> list[str]:
        """Return the results of the study's masked run that may be shared."""
        files = [*_result_files(self._study(wildcards)), "report.html"]
        return [f"{RESULTS}{MASKED}/{file}" for file in files if file not in _PRIVATE_FILES]

    def masking(self, wildcards: Any) -> dict[str, Any] | None:
        """Return the options of `publish` if the job is in the run that suppresses small counts, and otherwise None."""
        return _as_json(self._study(wildcards).publish) if wildcards.study.endswith(MASKED) else None

    def cell_masking(self, wildcards: Any) -> dict[str, Any] | None:
        """Return the options of `publish` if the job must suppress small counts cell by cell, and otherwise None."""
        return self.masking(wildcards) if self._study(wildcards).by_cell else None

    def suppress_below(self, wildcards: Any) -> int | None:
        """Return the least positive count that the masked run may report, and None in the ordinary run."""
        return (self.masking(wildcards) or {}).get("suppress_below")

    @property
    def contents(self) -> list[dict[str, Any]]:
        """Each study's name and analyses, for the index page."""
        return [{"name": name, "analyses": list(study.analyses)} for name, study in self.config.studies.items()]

    def option(self, key: str, without: Iterable[str] = ()) -> Lookup:
        """Return a function of a job's wildcards that gives its study's value at a dotted key, `without` some keys."""

        def lookup(wildcards: Any) -> Any:
            """Return the option's value in the job's study as JSON data, without the excluded keys."""
            value = _as_json(_option(self._study(wildcards), key))
            return {name: item for name, item in value.items() if name not in without} if without else value

        return lookup

    def files(self, *keys: str) -> Lookup:
        """Return a function of a job's wildcards that lists its study's input files under some dotted keys, or all."""
        # Snakemake reads braces in a file's name as a wildcard. The fingerprint still notices changes to such a file.
        return lambda wildcards: [
            file for file in study_files(self._study(wildcards), *keys) if "{" not in file and "}" not in file
        ]

    def fingerprint(self, *keys: str) -> Lookup:
        """Return a function of a job's wildcards that gives the checksum of each input file under some dotted keys.

        Snakemake goes by dates, and would miss a file replaced by an older one.
        """
        return lambda wildcards: {file: checksum(file) for file in study_files(self._study(wildcards), *keys)}

    def digest(self, script: Path) -> Lookup:
        """Return a function of a job's wildcards that gives the hash of the code that a script could run for it."""
        return lambda wildcards: (
            code_digest(script, tuple(self._study(wildcards).analyses))
            if wildcards.get("study")
            else code_digest(script)
        )

    def title(self, wildcards: Any) -> str:
        """Return the study's title, or else its name."""
        return self._study(wildcards).title or study_name(wildcards)

    def resolved(self, wildcards: Any) -> dict[str, Any]:
        """Return a config of this study alone, with every default filled in."""
        study = {key: value for key, value in _as_json(self._study(wildcards)).items() if value is not None}
        return {"seed": self.config.seed, "studies": {study_name(wildcards): study}}

    def notes(self, wildcards: Any) -> list[str]:
        """Return the files of notes on the inputs that the study's jobs write."""
        study = self._study(wildcards)
        jobs = [job for key, shared in _JOBS_WITH_NOTES.items() if getattr(study, key) for job in shared]
        jobs += [f"{name}/{job}" for name, analysis in study.analyses.items() for job in analysis.notes(study)]
        return [f"{WORK}/{job}.notes.csv" for job in jobs]

    def if_set(self, key: str, file: str | Lookup) -> Lookup:
        """Return a function of a job's wildcards that lists the given files only if its study sets the key."""

        def lookup(wildcards: Any) -> list[str]:
            """Return the list of files if the job's study sets the key, and otherwise an empty list."""
            if not _option(self._study(wildcards), key):
                return []
            return [file] if isinstance(file, str) else file(wildcards)

        return lookup

    def method(self, analysis: str) -> Lookup:
        """Return a function of a job's wildcards that gives the options of its method."""
        return self._from_method(analysis, _as_json)

    def user_code(self, analysis: str) -> Lookup:
        """Return a function of a job's wildcards that gives the checksums of a user-written smoother's code."""
        return self._from_method(analysis, lambda method: [checksum(file) for file in method.source_files])

    def labels(self, analysis: str) -> Lookup:
        """Return a function of a job's wildcards that lists the labels of the analysis's methods, in config order."""
        return lambda wildcards: list(self._methods(wildcards, analysis))

    def by_method(self, analysis: str, file: str) -> Lookup:
        """Return a function of a job's wildcards that lists a file for each method, with `{label}` filled in."""
        return lambda wildcards: [file.replace("{label}", label) for label in self._methods(wildcards, analysis)]

    def by_block(self, analysis: str, file: str) -> Lookup:
        """Return a function of a job's wildcards that lists a file for each block `{first}-{last}` of replicates."""
        return lambda wildcards: [
            file.replace("{first}-{last}", f"{block[0]}-{block[-1]}")
            for block in getattr(self._study(wildcards), analysis).blocks
        ]

    def threads(self, analysis: str) -> Lookup:
        """Return a function of a job's wildcards that gives the number of threads that its smoother can use."""
        return self._from_method(
            analysis, lambda method: _THREADS_PER_JOB if method.samples or smoother_class(method.method).threaded else 1
        )

    def covariates(self, analysis: str, table: str = "covariates") -> Lookup:
        """Return a function of a job's wildcards that lists the stored table of covariates, if its method uses any."""

        def lookup(wildcards: Any) -> list[str]:
            """Return the path of the table of covariates in a list, which is empty if the job's method uses none."""
            listed = self._study(wildcards).listed_covariates
            used = self._methods(wildcards, analysis)[wildcards.label].covariates_among(listed)
            return [f"{WORK}/ingest/{table}.parquet"] if used else []

        return lookup

    def triples(self, analysis: str) -> Lookup:
        """Return a function of a job's wildcards that lists the file of headbanging triples that its method uses."""

        def files(method: Method) -> list[str]:
            """Return the path of the method's triples in a list, which is empty if it uses none."""
            rule = "_".join(map(str, method.triple_rule or ()))
            return [f"{WORK}/geometry/triples/{rule}.parquet"] if rule else []

        return self._from_method(analysis, files)

    def triple_rule(self, wildcards: Any) -> list[float]:
        """Return the neighbours, most triples and least angle that the name of a file of triples holds."""
        neighbours, max_triples, angle = wildcards.triples.split("_")
        return [int(neighbours), int(max_triples), float(angle)]

    def moments(self, analysis: str) -> Lookup:
        """Return a function of a job's wildcards that lists the file of polygon moments, if its method uses them."""
        file = f"{WORK}/geometry/moments.parquet"
        return self._from_method(analysis, lambda method: [file] if method.needs_moments else [])
