"""What the rules ask of the config: the targets, and each job's slice of the options.

A job reruns when its slice changes, so a slice holds nothing that the job does not use.
"""

from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

from pydantic import BaseModel

from ratemap import __version__
from ratemap.config.model import ANALYSES, Config, Study
from ratemap.io.files import checksum
from ratemap.io.sources import files_of
from ratemap.smoothers.interface import Method
from ratemap.smoothers.registry import smoother_class

Lookup = Callable[[Any], Any]
"""A function of a job's wildcards, as Snakemake takes for inputs and params."""

MASKED = "/.masked"
"""After a study's name, the folder where the same rules run it again without its small counts, for `publish`."""
# These quote the inputs, or hold checksums against which a guess at the hidden counts could be tried.
_PRIVATE = ("run.json", "repairs.csv")
# These have individuals' rows, or may give one away. They enter neither the report nor `publish`.
_OF_INDIVIDUALS = ("variogram/points.csv", "variogram/regression.csv")
# Past this, another job uses the cores better than another thread. Snakemake lowers it to --cores.
_THREADS_PER_JOB = 4
_FILE_KEYS = {
    "areas": ["areas.path"],
    "neighbours": ["areas.neighbours.path"],
    "counts": ["areas.path", "counts.path", "counts.population_table.path", "counts.reference.path"],
    "points": ["points.path"],
    "subjects": ["subjects.path"],
    "standard": ["rates.standard.path"],
    "layers": ["interpolate.zones.path", "interpolate.zones.around.path", "interpolate.fine_paths"],
    "locations": ["interpolate.locations.path"],
}


def _option(study: Study, key: str) -> Any:
    """The value at a dotted key, or None if the study lacks a block on the way."""
    try:
        return attrgetter(key)(study)
    except AttributeError:
        return None


def _has(study: Study, keys: str) -> bool:
    return all(_option(study, key) for key in keys.split())


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.model_dump(mode="json") if isinstance(value, BaseModel) else value


def study_files(study: Study, *groups: str) -> list[str]:
    """The input files of some groups in _FILE_KEYS, or of all."""
    values = (_option(study, key) or [] for group in groups or _FILE_KEYS for key in _FILE_KEYS[group])
    paths = (path for value in values for path in ([value] if isinstance(value, str) else value))
    return list(dict.fromkeys(file for path in paths for file in files_of(path)))


def _in_results(study: str, files: Iterable[str]) -> list[str]:
    return [f"results/{study}/{file}" for file in files]


def _result_files(study: Study) -> list[str]:
    files = ["geometry/areas.csv"] * bool(study.areas) + list(_PRIVATE)
    if study.counts:
        files.append("ledger.csv")
    if study.rates:
        tables = ["estimates", "parameters", "fit", "comparison", "autocorrelation", "funnel"]
        files += [f"rates/{name}.csv" for name in tables + ["standardised"] * bool(study.rates.standard)]
        files += ["rates/estimates.gpkg", "rates/figures"]
    if study.audit:
        files += [f"audit/{name}.csv" for name in ["areas", "summary"] + ["hotspots"] * study.audit.uses_counts]
        files += ["audit/areas.gpkg", "audit/figures"]
    if study.joint:
        files += [f"joint/{name}.csv" for name in ("estimates", "parameters", "fit", "comparison")]
        files += ["joint/estimates.gpkg", "joint/figures"]
    if study.survival:
        files += [f"survival/{name}.csv" for name in ("areas", "parameters", "fit", "curves")]
        files += ["survival/areas.gpkg", "survival/figures"]
    if study.surface:
        files += [f"surface/{name}" for name in ("grid.csv", "grid.tif", "fit.csv", "bandwidths.csv") if study.counts]
        files += ["surface/figures"]
    if study.variogram:
        files += [f"variogram/{name}.csv" for name in ("points", "regression", "empirical", "parameters", "sweep")]
        files += ["variogram/figures"]
    if study.interpolate:
        files += [
            f"interpolate/{name}.csv" for name in ("estimates", "fit", "nesting", "agreement", "tests", "ranking")
        ]
        files += ["interpolate/estimates.gpkg", "interpolate/figures"]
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
            targets += _in_results(name, [*_result_files(study), "report.html", *["publish"] * bool(study.publish)])
        return targets

    def results(self, wildcards: Any) -> list[str]:
        """What the report is made from."""
        files = _result_files(self._study(wildcards))
        return _in_results(
            wildcards.study, (file for file in files if not file.endswith((".gpkg", ".tif", *_OF_INDIVIDUALS)))
        )

    def publishable(self, wildcards: Any) -> list[str]:
        files = [file for file in _result_files(self._study(wildcards)) if file not in _PRIVATE + _OF_INDIVIDUALS]
        return _in_results(wildcards.study + MASKED, [*files, "report.html"])

    def hidden_below(self, wildcards: Any) -> int | None:
        """None, except in a study's run for publishing."""
        return _option(self._study(wildcards), "publish.suppress_below") if wildcards.study.endswith(MASKED) else None

    def masking(self, wildcards: Any) -> dict[str, Any] | None:
        """The options of `publish`, in a study's run for publishing."""
        return _plain(self._study(wildcards).publish) if wildcards.study.endswith(MASKED) else None

    @property
    def contents(self) -> list[dict[str, Any]]:
        """What the index says of each study."""
        return [
            {
                "name": name,
                "title": study.title or name,
                "analyses": [key for key in ANALYSES if getattr(study, key)],
                "publish": bool(study.publish),
            }
            for name, study in self.config.studies.items()
        ]

    def option(self, key: str, without: Iterable[str] = ()) -> Lookup:
        """The value at a dotted key of the study, such as `audit.top`; for a block, `without` some of its keys."""

        def lookup(wildcards: Any) -> Any:
            value = _plain(attrgetter(key)(self._study(wildcards)))
            return {name: item for name, item in value.items() if name not in without} if without else value

        return lookup

    def files(self, *groups: str) -> Lookup:
        # Snakemake reads braces in a file's name as a wildcard. The fingerprint still notices changes to such a file.
        return lambda wildcards: [
            file for file in study_files(self._study(wildcards), *groups) if "{" not in file and "}" not in file
        ]

    def fingerprint(self, *groups: str) -> Lookup:
        # Snakemake goes by dates, and would miss a file replaced by an older one, or a new version of ratemap.
        return lambda wildcards: {
            "ratemap": __version__,
            "files": {file: checksum(file) for file in study_files(self._study(wildcards), *groups)},
        }

    def title(self, wildcards: Any) -> str:
        return self._study(wildcards).title or wildcards.study.removesuffix(MASKED)

    def resolved(self, wildcards: Any) -> dict[str, Any]:
        """The study as a config of its own, with every default filled in."""
        study = {key: value for key, value in _plain(self._study(wildcards)).items() if value is not None}
        return {"seed": self.config.seed, "studies": {wildcards.study.removesuffix(MASKED): study}}

    def notes(self, wildcards: Any) -> list[str]:
        stages = {
            "ingest/areas": "areas",
            "geometry/geography": "areas",
            "ingest/counts": "counts",
            "ingest/expected": "counts",
            "ingest/covariates": "counts.covariates",
            "ingest/covariates_checked": "counts.covariates",
            "rates/standardised": "rates.standard",
            "ingest/sizes": "audit.size",
            "geometry/grid": "surface",
            "surface/areas": "counts surface",
            "ingest/points": "points",
            "ingest/subjects": "subjects",
            "variogram/points": "variogram",
            "geometry/overlay": "interpolate",
            "interpolate/estimates": "interpolate",
        }
        study = self._study(wildcards)
        return _in_results(wildcards.study, (f"{name}.notes.csv" for name, keys in stages.items() if _has(study, keys)))

    def if_set(self, key: str, file: str | Lookup) -> Lookup:
        """A result file, or the files of a lookup, that exist only when the study sets the key."""

        def lookup(wildcards: Any) -> list[str]:
            if not _has(self._study(wildcards), key):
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

    def covariates(self, analysis: str) -> Lookup:
        def lookup(wildcards: Any) -> list[str]:
            listed = _option(self._study(wildcards), "counts.covariates") or []
            without_counts = analysis == "audit" and _option(self._study(wildcards), "audit.size")
            used = not without_counts and self._method(wildcards, analysis).covariates_among(listed)
            return _in_results(wildcards.study, ["ingest/covariates.parquet"] if used else [])

        return lookup

    def triples(self, analysis: str) -> Lookup:
        def lookup(wildcards: Any) -> list[str]:
            rule = self._method(wildcards, analysis).triple_rule
            return _in_results(
                wildcards.study, [f"geometry/triples/{'_'.join(map(str, rule))}.parquet"] if rule else []
            )

        return lookup

    def moments(self, analysis: str) -> Lookup:
        return lambda wildcards: _in_results(
            wildcards.study, ["geometry/moments.parquet"] * self._method(wildcards, analysis).needs_moments
        )

    def triple_rule(self, wildcards: Any) -> list[float]:
        neighbours, max_triples, angle = wildcards.triples.split("_")
        return [int(neighbours), int(max_triples), float(angle)]

    def audit_blocks(self, folder: str, ending: str = "npy") -> Lookup:
        """A folder's files, one for each block of replicates."""
        return lambda wildcards: [
            f"results/{{study}}/audit/{folder}/{block[0]}-{block[-1]}.{ending}".format_map(dict(wildcards.items()))
            for block in _option(self._study(wildcards), "audit.blocks")
        ]
