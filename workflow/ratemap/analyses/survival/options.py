"""The `survival` block of the config."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from ratemap.analyses.declaration import Analysis, Sources
from ratemap.inference.model.priors import BoundedPrior, ModelPriors, NormalPrior
from ratemap.inference.options import Sampling
from ratemap.options import MethodEntry, Text, method_list_annotations

BASELINES = {"weibull": "Weibull", "loglogistic": "log-logistic", "lognormal": "log-normal", "piecewise": "piecewise"}
FRAILTIES = {"none": "no", "iid": "independent", "icar": "ICAR", "car": "CAR", "bym2": "BYM2"}
_SHAPES = {"common": "", "car": ", CAR shape", "bivariate": " and shape, bivariate"}


class SurvivalPriors(ModelPriors):
    """The priors of a survival model. `intercept` is for an average subject, with a typical event at time 1."""

    cure_fraction: BoundedPrior | None = None
    """Only for `cure`, and for an average subject; by default `{uniform: [0, 1]}`."""
    cure_beta: NormalPrior | None = None
    """Only for `cure_covariates`; by default `{normal: [0, 2.5]}`."""

    @property
    def of_cure_fraction(self) -> tuple[float, float]:
        """The two shapes of the cure fraction's beta prior."""
        return (self.cure_fraction or BoundedPrior(uniform=(0, 1))).shapes

    @property
    def of_cure_beta(self) -> tuple[float, float]:
        """The mean and standard deviation of the normal prior of each coefficient of cure."""
        return self.cure_beta.normal if self.cure_beta else (0.0, 2.5)


class SurvivalMethod(MethodEntry):
    """An entry of `survival.methods`. The name alone will do."""

    TITLES = {
        "ph": "Proportional hazards",
        "po": "Proportional odds",
        "aft": "Accelerated failure time",
        "cure": "Cure",
    }

    method: Literal["ph", "po", "aft", "cure"]
    """The method's name."""
    baseline: Literal["weibull", "loglogistic", "lognormal", "piecewise"] = "weibull"
    """An average subject's distribution. For `po` the default is `loglogistic`, and `cure` takes only `weibull`."""
    pieces: Annotated[int, Field(ge=1, le=40)] = 8
    """For `piecewise`: the stretches of time, each with a Weibull shape of its own and about as many events. The
    first 3% of the events have one more."""
    frailty: Literal["none", "iid", "icar", "car", "bym2"] = "bym2"
    """The areas' effects. With a `shape` that varies, the default is `car`."""
    covariates: list[Text] | None = None
    """Which of `subjects.covariates` to use; by default all."""
    latent: Literal["bernoulli", "poisson"] = "bernoulli"
    """Only for `cure`: the distribution of a subject's number of causes."""
    cure_covariates: list[Text] = []
    """Only for `cure`: those of `subjects.covariates` that the cure fraction depends on."""
    cure_frailty: Literal["none", "iid", "icar", "car", "bym2"] = "none"
    """Only for `cure`: the areas' effects on the cure fraction."""
    shape: Literal["common", "car", "bivariate"] = "common"
    """Only for `cure`: the log shape varies by area under a `car` of its own, or a `bivariate` one with the frailty."""
    priors: SurvivalPriors = Field(default_factory=SurvivalPriors)
    """Priors that differ from the defaults."""
    sampling: Sampling | None = None
    """In place of `survival.sampling`."""

    @model_validator(mode="before")
    @classmethod
    def _natural_defaults(cls, given: Any) -> Any:
        """Default a raw method block to a log-logistic baseline for `po`, or to CAR frailties if its shape varies."""
        if isinstance(given, dict) and given.get("method") == "po":
            return {"baseline": "loglogistic"} | given
        if isinstance(given, dict) and given.get("shape", "common") != "common":
            return {"frailty": "car"} | given
        return given

    def _check_keys(self) -> None:
        """Raise a ValueError if a survival method's cure, baseline, shape and frailty options conflict.

        The options of cure need `method: cure`, which takes only a Weibull baseline and a beta prior for the cure
        fraction. A prior for `cure_beta` needs `cure_covariates`, and a bivariate shape needs CAR frailties.
        """
        of_cure = self.latent != "bernoulli" or self.cure_covariates or self.shape != "common" or self.cure_varies
        if (of_cure or self.priors.cure_fraction) and self.method != "cure":
            raise ValueError(
                "`latent`, `cure_covariates`, `cure_frailty`, `shape` and a prior for `cure_fraction` are only for cure"
            )
        if self.priors.cure_beta and not self.cure_covariates:
            raise ValueError("a prior for `cure_beta` needs `cure_covariates`")
        if self.method == "cure" and self.baseline != "weibull":
            raise ValueError("cure takes only `baseline: weibull`")
        if self.priors.cure_fraction and self.priors.cure_fraction.bounds != (0, 1):
            raise ValueError("give the prior for `cure_fraction` as a `beta`")
        if self.shape == "bivariate" and self.frailty != "car":
            raise ValueError("`shape: bivariate` needs `frailty: car`")

    @property
    def title(self) -> str:
        """The method in a few words, for headings."""
        kind = self.latent.capitalize() if self.method == "cure" else BASELINES[self.baseline]
        cure = f", {FRAILTIES[self.cure_frailty]} cure" if self.cure_varies else ""
        return f"{self.TITLES[self.method]} ({kind}), {FRAILTIES[self.frailty]} frailty{_SHAPES[self.shape]}{cure}"

    @property
    def cure_varies(self) -> bool:
        """Whether the cure fraction has an effect of area."""
        return self.cure_frailty != "none"

    @property
    def ignores_neighbours(self) -> int:
        """A rank among models: 0 for a spatial one, 1 for independent areas, and 2 for no effect of area."""
        return min({"iid": 1, "none": 2}.get(frailty, 0) for frailty in (self.frailty, self.cure_frailty))

    @property
    def earlier_sign(self) -> int:
        """The sign of an effect that makes events come earlier: -1 under accelerated failure time, and otherwise 1."""
        return -1 if self.method == "aft" else 1

    @property
    def ratio(self) -> str:
        """The name of the ratio that the exponential of a coefficient or of a frailty is."""
        return {"po": "odds ratio", "aft": "time ratio"}.get(self.method, "hazard ratio")


_Methods = Annotated[list[SurvivalMethod], *method_list_annotations(SurvivalMethod)]


class Survival(Analysis):
    """Models the `subjects`' times, with a frailty for each area."""

    NEEDS = "subjects"
    METHODS_INHERIT = ("sampling",)
    TABLES = ("areas", "parameters", "fit", "curves")
    OTHER_FILES = ("areas.gpkg", "figures")

    methods: _Methods = Field(["ph"], validate_default=True)
    """Of `ph`, `po`, `aft` and `cure`."""
    sampling: Sampling = Sampling()
    """How long the sampler runs."""

    def check_against(self, study: Sources) -> None:
        """Raise ValueError if a method names a covariate that the subjects lack."""
        for method in self.methods:
            study.require_covariates("subjects", method.key, [*(method.covariates or []), *method.cure_covariates])
