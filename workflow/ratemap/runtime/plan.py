"""What the rules ask of the config: the targets, and each job's slice of the options.

A job reruns when its slice changes, so a slice holds nothing that the job does not use.
"""

from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter
from typing import Any

from pydantic import BaseModel

from ratemap.config.model import Config, Study
from ratemap.io.files import checksum
from ratemap.io.sources import files_of
from ratemap.smoothers.interface import Method
from ratemap.smoothers.registry import smoother_class

Lookup = Callable[[Any], Any]
"""A function of a job's wildcards, as Snakemake takes for inputs and params."""

WORK = ".work"
"""In a study's results, the folder of the files that only the workflow reads."""
MASKED = f"/{WORK}/masked"
"""After a study's name, the folder where the same rules run it again without its small counts, for `publish`."""
# These quote the inputs, or hold checksums against which a guess at the hidden counts could be tried.
_PRIVATE = ("run.json", "repairs.csv")
# Past this, another job uses the cores better than another thread. Snakemake lowers it to --cores.
_THREADS_PER_JOB = 4
# The shared jobs that write notes, and the key that a study sets to have each.
_NOTES = {
    "ingest/areas": "areas",
    "geometry/geography": "areas",
    "ingest/counts": "counts",
    "ingest/expected": "by_area",
    "ingest/covariates": "by_area.covariates",
    "ingest/covariates_checked": "by_area.covariates",
    "ingest/points": "points",
    "ingest/subjects": "subjects",
}


def _option(study: Study, key: str) -> Any:
    """The value at a dotted key, or None if the study lacks a block on the way."""
    try:
        return attrgetter(key)(study)
    except AttributeError:
        return None


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.model_dump(mode="json") if isinstance(value, BaseModel) else value


def _paths(value: Any, key: str) -> Iterator[str]:
    """Each `path` of some options, at any depth."""
    if isinstance(value, str) and key == "path":
        yield value
    elif isinstance(value, BaseModel | list):
        for name, item in value if isinstance(value, BaseModel) else enumerate(value):
            yield from _paths(item, str(name))


def study_files(study: Study, *keys: str) -> list[str]:
    """The input files at or under some dotted keys, or all."""
    values = {key: _option(study, key) for key in keys} or {"": study}
    paths = (path for key, value in values.items() for path in _paths(value, key.rpartition(".")[2]))
    return list(dict.fromkeys(file for path in paths for file in files_of(path)))


def _in_results(study: str, files: Iterable[str]) -> list[str]:
    return [f"results/{study}/{file}" for file in files]


def _result_files(study: Study, of_individuals: bool = False) -> list[str]:
    files = list(_PRIVATE)
    if study.areas:
        files.append("geometry/areas.csv")
    if study.by_area:
        files.append("ledger.csv")
    for name, analysis in study.analyses.items():
        own = [file for file in analysis.result_files(study) if of_individuals or file not in analysis.OF_INDIVIDUALS]
        files += [f"{name}/{file}" for file in own]
    return files


class Plan:
    def __init__(self, config: Config) -> None:
        self.config = config

    def _study(self, wildcards: Any) -> Study:
        return self.config.studies[wildcards.study.removesuffix(MASKED)]

    def _method(self, wildcards: Any, analysis: str) -> Method:
        methods = getattr(self._study(wildcards), analysis).methods
        return {method.key: method for method in methods}[wildcards.label]

    def targets(self) -> list[str]:
        targets = ["results/index.html"]
        for name, study in self.config.studies.items():
            targets += _in_results(name, [*_result_files(study, of_individuals=True), "report.html"])
            if study.publish:
                targets.append(f"results/{name}/publish")
        return targets

    def results(self, wildcards: Any) -> list[str]:
        """What the report is made from."""
        files = [file for file in _result_files(self._study(wildcards)) if not file.endswith((".gpkg", ".tif"))]
        return _in_results(wildcards.study, files)

    def recorded(self, wildcards: Any) -> list[str]:
        """What run.json speaks for."""
        return _in_results(
            wildcards.study, [file for file in _result_files(self._study(wildcards)) if file != "run.json"]
        )

    def publishable(self, wildcards: Any) -> list[str]:
        files = [file for file in _result_files(self._study(wildcards)) if file not in _PRIVATE]
        return _in_results(wildcards.study + MASKED, [*files, "report.html"])

    def hidden_below(self, wildcards: Any) -> int | None:
        """None, except in a study's run for publishing."""
        return _option(self._study(wildcards), "publish.suppress_below") if wildcards.study.endswith(MASKED) else None

    def masking(self, wildcards: Any) -> dict[str, Any] | None:
        """The options of `publish`, in a study's run for publishing."""
        return _plain(self._study(wildcards).publish) if wildcards.study.endswith(MASKED) else None

    def cell_masking(self, wildcards: Any) -> dict[str, Any] | None:
        """The same, if an analysis needs the cells masked as they are read."""
        return self.masking(wildcards) if self._study(wildcards).by_cell else None

    @property
    def contents(self) -> list[dict[str, Any]]:
        """What the index says of each study."""
        return [{"name": name, "analyses": list(one.analyses)} for name, one in self.config.studies.items()]

    def option(self, key: str, without: Iterable[str] = ()) -> Lookup:
        """The value at a dotted key of the study, such as `counts.per`; for a block, `without` some of its keys."""

        def lookup(wildcards: Any) -> Any:
            value = _plain(attrgetter(key)(self._study(wildcards)))
            return {name: item for name, item in value.items() if name not in without} if without else value

        return lookup

    def files(self, *keys: str) -> Lookup:
        # Snakemake reads braces in a file's name as a wildcard. The fingerprint still notices changes to such a file.
        return lambda wildcards: [
            file for file in study_files(self._study(wildcards), *keys) if "{" not in file and "}" not in file
        ]

    def fingerprint(self, *keys: str) -> Lookup:
        # Snakemake goes by dates, and would miss a file replaced by an older one.
        return lambda wildcards: {file: checksum(file) for file in study_files(self._study(wildcards), *keys)}

    def title(self, wildcards: Any) -> str:
        return self._study(wildcards).title or wildcards.study.removesuffix(MASKED)

    def resolved(self, wildcards: Any) -> dict[str, Any]:
        """The study as a config of its own, with every default filled in."""
        study = {key: value for key, value in _plain(self._study(wildcards)).items() if value is not None}
        return {"seed": self.config.seed, "studies": {wildcards.study.removesuffix(MASKED): study}}

    def notes(self, wildcards: Any) -> list[str]:
        study = self._study(wildcards)
        jobs = [job for job, key in _NOTES.items() if _option(study, key)]
        jobs += [f"{name}/{job}" for name, analysis in study.analyses.items() for job in analysis.notes(study)]
        return _in_results(wildcards.study, (f"{WORK}/{job}.notes.csv" for job in jobs))

    def if_set(self, key: str, file: str | Lookup) -> Lookup:
        """A result file, or the files of a lookup, that exist only when the study sets the key."""

        def lookup(wildcards: Any) -> list[str]:
            if not _option(self._study(wildcards), key):
                return []
            return _in_results(wildcards.study, [file]) if isinstance(file, str) else file(wildcards)

        return lookup

    def method(self, analysis: str) -> Lookup:
        return lambda wildcards: _plain(self._method(wildcards, analysis))

    def code(self, analysis: str) -> Lookup:
        """The checksums of a user's own smoother, so that changing it reruns it."""
        return lambda wildcards: [checksum(file) for file in self._method(wildcards, analysis).source_files]

    def labels(self, analysis: str) -> Lookup:
        return lambda wildcards: [method.key for method in getattr(self._study(wildcards), analysis).methods]

    def by_method(self, analysis: str, file: str) -> Lookup:
        """A result file of each method, with `{label}` filled in."""
        return lambda wildcards: _in_results(
            wildcards.study, (file.format(label=label) for label in self.labels(analysis)(wildcards))
        )

    def threads(self, analysis: str) -> Lookup:
        def lookup(wildcards: Any) -> int:
            method = self._method(wildcards, analysis)
            return _THREADS_PER_JOB if method.samples or smoother_class(method.method).threaded else 1

        return lookup

    def covariates(self, analysis: str, file: str = "covariates") -> Lookup:
        def lookup(wildcards: Any) -> list[str]:
            listed = _option(self._study(wildcards), "by_area.covariates") or []
            used = self._method(wildcards, analysis).covariates_among(listed)
            return _in_results(wildcards.study, [f"{WORK}/ingest/{file}.parquet"] if used else [])

        return lookup

    def triples(self, analysis: str) -> Lookup:
        def lookup(wildcards: Any) -> list[str]:
            rule = "_".join(map(str, self._method(wildcards, analysis).triple_rule or ()))
            return _in_results(wildcards.study, [f"{WORK}/geometry/triples/{rule}.parquet"] if rule else [])

        return lookup

    def moments(self, analysis: str) -> Lookup:
        def lookup(wildcards: Any) -> list[str]:
            needed = self._method(wildcards, analysis).needs_moments
            return _in_results(wildcards.study, [f"{WORK}/geometry/moments.parquet"] if needed else [])

        return lookup

    def triple_rule(self, wildcards: Any) -> list[float]:
        neighbours, max_triples, angle = wildcards.triples.split("_")
        return [int(neighbours), int(max_triples), float(angle)]

    def by_block(self, analysis: str, file: str) -> Lookup:
        """A result file of each of the analysis's `blocks` of replicates, with `{first}` and `{last}` filled in."""
        return lambda wildcards: [
            f"results/{wildcards.study}/{file.format(first=block[0], last=block[-1], **dict(wildcards.items()))}"
            for block in getattr(self._study(wildcards), analysis).blocks
        ]
