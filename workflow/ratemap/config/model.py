"""The one definition of the config. Defaults, validation, the JSON schema and the reference come from it."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, create_model, field_validator

from ratemap.analyses import ANALYSES
from ratemap.analyses.declaration import Analysis, Sources
from ratemap.analyses.loader import analysis_module
from ratemap.families.registry import family_class
from ratemap.options import Name, Options, Text, require_distinct
from ratemap.smoothers.registry import require_family

ANALYSIS_OPTIONS: dict[str, type[Analysis]] = {
    name: getattr(analysis_module(name, "options"), name.capitalize()) for name in ANALYSES
}
"""Each analysis's class of options, by its key in a study."""
_FIELDS: dict[str, Any] = {name: (block | None, None) for name, block in ANALYSIS_OPTIONS.items()}
_Analysed: Any = create_model("Analysed", __base__=Sources, **_FIELDS)


class Publish(Options):
    """Writes `publish/`: tables, figures and a report that give no small count away."""

    suppress_below: Annotated[int, Field(ge=1, le=1000)] = 10
    """Counts from 1 to one less than this are suppressed."""
    outside_expected: bool = False
    """The `expected` counts or `reference` rates were not made from these cases, though their totals are close."""


class Study(_Analysed):
    """Some data, and the analyses whose keys are present."""

    publish: Publish | None = None
    """A copy of the results for sharing."""

    @field_validator(*ANALYSES, "publish", mode="before")
    @classmethod
    def _fill_defaults(cls, content: Any, info: ValidationInfo) -> Any:
        """Read a key without a value as a block of defaults, and add the defaults that follow from the study."""
        content = {} if content is None else content
        block = ANALYSIS_OPTIONS.get(str(info.field_name))
        return block.with_defaults(content, info.data) if block and isinstance(content, dict) else content

    def _check_keys(self) -> None:
        """Refuse a study that lacks the data that its analyses need, or has data that they do not take."""
        if not self.areas and (self.by_area or self.subjects or not self.points):
            raise ValueError("the key `areas` is required")
        if self.counts and self.measurements:
            raise ValueError("give either `counts` or `measurements`. For both, make two studies")
        family = self.family
        for name, analysis in self.analyses.items():
            if family not in analysis.FAMILIES:
                raise ValueError(f"`{name}` does not take {family_class(family).wording.refusal}")
            if not getattr(self, "by_area" if analysis.NEEDS == "counts" else analysis.NEEDS):
                raise ValueError(f"`{name}` needs `{analysis.NEEDS}`")
            analysis.check_against(self)
            require_family(analysis.count_methods, family)

    @property
    def analyses(self) -> dict[str, Analysis]:
        """The options of each analysis that the study asks for, by name."""
        return {name: block for name in ANALYSES if (block := getattr(self, name))}

    @property
    def covariate_sets(self) -> list[tuple[str, list[str]]]:
        """The sets of covariates that some method fits together, each with its outcome or "" for all outcomes."""
        return [pair for block in self.analyses.values() for pair in block.covariate_sets(self.listed_covariates)]

    @property
    def period_covariates(self) -> list[str]:
        """The covariates that some analysis takes period by period."""
        return [name for block in self.analyses.values() for name in block.period_covariates(self.listed_covariates)]

    @property
    def by_cell(self) -> bool:
        """Whether some analysis reports on parts of an area's count, so that `publish` must mask each cell."""
        return any(analysis.by_cell for analysis in self.analyses.values())


def _in_folder(folder: str, block: Any) -> Any:
    """Return a copy of the options with the folder before each `path`, at any depth."""
    if isinstance(block, list):
        return [_in_folder(folder, item) if isinstance(item, Options) else item for item in block]
    changed = {key: _in_folder(folder, value) for key, value in block if isinstance(value, Options | list)}
    if path := getattr(block, "path", None):
        changed["path"] = str(Path(folder).expanduser() / path)
    return block.model_copy(update=changed)


class Config(Options):
    """The top of the file."""

    seed: Annotated[int, Field(ge=0)] = 1
    """Every random stream derives from this, the study's name, the analysis and the replicate's number."""
    data: Text | None = None
    """A folder to put before every relative `path`. `--config data=FOLDER` sets it from the command line."""
    studies: Annotated[dict[Name, Study], Field(min_length=1)]
    """Studies by name. Each writes to `results/<name>/`."""

    @field_validator("studies")
    @classmethod
    def _settle_studies(cls, studies: dict[str, Study], info: ValidationInfo) -> dict[str, Study]:
        """Refuse names that differ only in case, and put the `data` folder before the studies' paths."""
        require_distinct(studies, "Rename one of the studies")
        folder = info.data.get("data")
        return {name: _in_folder(folder, study) for name, study in studies.items()} if folder else studies
