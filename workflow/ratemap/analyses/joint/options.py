"""The `joint` block of the config."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ratemap.analyses.declaration import COUNT_FAMILIES, Analysis
from ratemap.errors import listing, suggestion
from ratemap.inference.model.priors import ModelPriors, NormalPrior, ScalePrior
from ratemap.inference.options import Sampling
from ratemap.options import MethodEntry, Positive, Text, method_list_annotations, refuse_repeats

_MAX_OUTCOMES = 30
# Each order of a GMCAR's outcomes is a different model, and past this number there are too many orders.
_MAX_GMCAR_OUTCOMES = 3
_FORMS = {"full": "", "separable": ", one rho", "unlinked": ", no link", "nonspatial": ", no spatial term"}


class JointPriors(ModelPriors):
    """The priors of a joint model. For `gmcar` the default is on `tau`: `{gamma: [1, 0.1]}`."""

    eta: NormalPrior | None = None
    """Only for `gmcar`'s eta0 and eta1; by default `{normal: [0, 10]}`."""
    lkj: Positive | None = None
    """Only for `mcar`: the shape of the LKJ prior on its correlations; by default 1, which is uniform."""

    @property
    def of_eta(self) -> tuple[float, float]:
        """The mean and standard deviation of each eta's normal prior."""
        return self.eta.normal if self.eta else (0.0, 10.0)


class JointMethod(MethodEntry):
    """An entry of `joint.methods`. The name alone will do."""

    TITLES = {"gmcar": "GMCAR", "mcar": "Order-free MCAR", "sanova": "Smoothed ANOVA", "separate": "Separate CARs"}

    method: Literal["gmcar", "mcar", "sanova", "separate"]
    """The method's name."""
    order: list[Text] | None = None
    """Only for `gmcar`: `[a, b]` models a given b, and `[a, b, c]` a given b and c, and b given c. By default the
    study's outcomes in their own order."""
    form: Literal["full", "separable", "unlinked", "nonspatial"] = "full"
    """For `gmcar`. `separable`: one rho, and eta1 = 0. `unlinked`: both etas 0. `nonspatial`: rho and eta1 0. `mcar`
    also takes `separable`."""
    contrasts: list[dict[Text, float]] | None = None
    """Only for `sanova`: orthogonal contrasts, one fewer than the outcomes, such as `[{lung: 1, larynx: -1}]`. By
    default each outcome against those listed after it."""
    covariates: list[Text] | dict[Text, list[Text]] | None = None
    """Which of `counts.covariates` to use, or a list for each outcome that has any; by default all."""
    priors: JointPriors = Field(default_factory=JointPriors)
    """Priors that differ from the defaults."""
    engine: Literal["laplace", "nuts"] | None = None
    """`laplace` is a fast approximation, for all but `gmcar`; `nuts` samples. By default a model is sampled if it has
    `sampling`, or if [the approximation cannot serve](joint.md#engines)."""
    sampling: Sampling | None = None
    """In place of `joint.sampling`."""

    def _check_keys(self) -> None:
        """Raise a ValueError if an option does not suit the joint model, or `order` or `covariates` is invalid."""
        owners = {"order": "gmcar", "form": "gmcar", "eta": "gmcar", "contrasts": "sanova", "lkj": "mcar"}
        special = self.form != "full" and (self.method, self.form) != ("mcar", "separable")
        given = self.order, special, self.priors.eta, self.contrasts, self.priors.lkj
        for (key, owner), value in zip(owners.items(), given, strict=True):
            if value and self.method != owner:
                raise ValueError(f"`{key}` is only for {owner}")
        if self.engine == "laplace" and self.method == "gmcar":
            raise ValueError("gmcar is always sampled, so it takes no `engine: laplace`")
        if self.order is not None and not 2 <= len(self.order) == len(set(self.order)) <= _MAX_GMCAR_OUTCOMES:
            raise ValueError("gmcar takes two or three different outcomes in `order`. For more, use `mcar` or `sanova`")
        for names in self.covariates.values() if isinstance(self.covariates, dict) else [self.covariates or []]:
            refuse_repeats(names)

    @property
    def title(self) -> str:
        """The method in a few words, for headings."""
        if not self.order:
            return super().title + _FORMS[self.form]
        return f"GMCAR, {self.order[0]} given {' given '.join(self.order[1:])}{_FORMS[self.form]}"

    @property
    def samples(self) -> bool:
        """Whether the method must be sampled: it is `gmcar`, asks for `nuts`, or sets `sampling` without an engine."""
        return self.engine == "nuts" or self.method == "gmcar" or bool(self.sampling and not self.engine)

    @property
    def scale_prior(self) -> tuple[ScalePrior, int]:
        """The prior of each field's standard deviation, and the power of it that the prior is on."""
        if self.method == "gmcar" and not (self.priors.sigma or self.priors.tau):
            return ScalePrior(gamma=(1, 0.1)), -2
        return self.priors.scale("sigma")

    def covariates_of(self, outcome: str, available: Iterable[str]) -> list[str]:
        """Return the covariates that the method uses for one outcome."""
        if isinstance(self.covariates, dict):
            return self.covariates.get(outcome, [])
        return list(available if self.covariates is None else self.covariates)

    def covariates_among(self, available: Iterable[str]) -> list[str]:
        """Return the covariates that the method uses for any outcome."""
        if isinstance(self.covariates, dict):
            return list(dict.fromkeys(name for names in self.covariates.values() for name in names))
        return self.covariates_of("", available)

    def contrast_matrix(self, outcomes: Sequence[str]) -> np.ndarray:
        """Return the matrix of outcomes x (their mean, then each contrast), with columns of length 1."""
        count = len(outcomes)
        helmert = [[0] * at + [count - at - 1] + [-1] * (count - at - 1) for at in range(count - 1)]
        given = [[contrast.get(name, 0) for name in outcomes] for contrast in self.contrasts or []]
        columns = np.array([[1] * count, *(given or helmert)], float).T
        return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)

    def objection(self, outcomes: Sequence[str]) -> str | None:
        """Return why the method cannot run on a study with these outcomes, if it cannot."""
        if len(outcomes) < 2:
            return f"needs two outcomes or more, and there is only {outcomes[0]}. For one, use `car` under `rates`."
        named = {"order": self.order or []}
        named["contrasts"] = [name for contrast in self.contrasts or [] for name in contrast]
        named["covariates"] = list(self.covariates) if isinstance(self.covariates, dict) else []
        for key, names in named.items():
            if unknown := [name for name in names if name not in outcomes]:
                return f"has '{unknown[0]}' in `{key}`, which is not an outcome. {suggestion(unknown[0], outcomes)}"
        if self.method == "gmcar" and not self.order and len(outcomes) > _MAX_GMCAR_OUTCOMES:
            return (
                f"takes two or three outcomes, and there are {len(outcomes)} ({listing(outcomes)}). Use `mcar` or "
                "`sanova` for them all, or name some in `order`."
            )
        if len(self.order or outcomes) > _MAX_OUTCOMES:
            return f"takes at most {_MAX_OUTCOMES} outcomes, and there are {len(outcomes)}."
        columns = self.contrast_matrix(outcomes)
        if columns.shape[1] != len(outcomes) or not np.allclose(columns.T @ columns, np.eye(len(outcomes)), atol=1e-9):
            return f"needs {len(outcomes) - 1} `contrasts`, each summing to 0 and orthogonal to the others."
        return None


_Methods = Annotated[list[JointMethod], *method_list_annotations(JointMethod)]


class Joint(Analysis):
    """Fits several outcomes together, so that each borrows from the others."""

    FAMILIES = COUNT_FAMILIES
    NEEDS = "counts"
    METHODS_INHERIT = ("sampling",)
    TABLES = ("estimates", "parameters", "fit", "comparison")
    OTHER_FILES = ("estimates.gpkg", "figures")

    methods: _Methods = Field(["mcar", "sanova", "separate"], validate_default=True)
    """Of `gmcar`, `mcar`, `sanova` and `separate`. If `counts.cases` maps two outcomes, the default also has `gmcar`
    in both orders."""
    exceed: Positive = 1.0
    """`p_exceed` is the probability that the relative risk, or a share's ratio to the study's, is above this."""
    sampling: Sampling | None = None
    """How long the sampler runs. With this key, it fits every model that has no `engine`."""

    @classmethod
    def with_defaults(cls, block: dict[str, Any], study: Mapping[str, Any]) -> dict[str, Any]:
        """Return the `joint` config block, adding `gmcar` in both orders to the default methods for two outcomes."""
        cases = study["counts"].cases if study.get("counts") else None
        if not isinstance(cases, dict) or len(cases) != 2:
            return block
        orders = {"gmcar": list(cases), "gmcar_reversed": list(cases)[::-1]}
        both = [{"method": "gmcar", "label": label, "order": order} for label, order in orders.items()]
        return {"methods": [*both, *cls.model_fields["methods"].default]} | block

    @property
    def nonspatial(self) -> list[str]:
        """The keys of the methods that ignore the neighbours."""
        return [method.key for method in self.methods if method.form == "nonspatial"]

    def covariate_sets(self, listed: list[str]) -> list[tuple[str, list[str]]]:
        """Return each outcome with each set of covariates that is fitted to it. An empty name stands for them all."""
        sets = []
        for method in self.methods:
            outcomes = method.order or (list(method.covariates) if isinstance(method.covariates, dict) else [""])
            sets += [(outcome, method.covariates_of(outcome, listed)) for outcome in outcomes]
        return sets
