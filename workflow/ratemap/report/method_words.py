"""Each method as a paper would describe it."""

from collections.abc import Mapping, Sequence

from ratemap.inference.model.priors import HYPERPARAMETERS, ModelPriors, ScalePrior, SharePrior
from ratemap.ingest.measurement_source import MeasurementsSource
from ratemap.ingest.options import CountsSource
from ratemap.io.sources import StandardTable
from ratemap.report.words import series
from ratemap.smoothers.car.options import CarOptions
from ratemap.smoothers.headbang import HeadbangOptions
from ratemap.smoothers.interface import Method
from ratemap.smoothers.registry import smoother_class

_PHRASES = {
    "raw": "the raw values",
    "eb": "global empirical Bayes with a conjugate prior fitted by moments (Marshall 1991)",
    "eb_local": "local empirical Bayes (Marshall 1991)",
    "local_poisson": "locally weighted Poisson likelihood (Brillinger 1989)",
    "local_median": "the inverse-distance weighted median (Ersbøll and Ersbøll 2010)",
    "bayes": "the posterior mean under an independent normal prior",
    "spatial_bayes": "the posterior mean under a spatially correlated normal prior",
    "iid": "a model with independent normal area effects",
    "car": "a proper conditional autoregressive model (Banerjee 2016)",
    "icar": "an intrinsic conditional autoregressive model (Besag, York and Mollié 1991)",
    "bym": "the BYM model (Besag, York and Mollié 1991)",
    "dean": "Dean's model (Dean, Ugarte and Militino 2001)",
    "bym2": "the BYM2 model (Riebler et al. 2016)",
    "leroux": "Leroux's model (Leroux, Lei and Breslow 2000)",
}
_STANDARDS = {"us2000": "the US 2000", "who": "the WHO world", "europe2013": "the European 2013"}
_EFFECTS = {"sigma": "effects", "sigma_iid": "independent effects", "sigma_time": "period effects"}
_EFFECTS |= {"sigma_interaction": "interactions", "sigma_slope": "slopes"}


def _phrase(method: Method, covariates: Sequence[str]) -> str:
    if isinstance(method, HeadbangOptions):
        kind, source = ("weighted", "Mungiole, Pickle and Simonson 1999")
        if not method.weighted:
            kind, source = "unweighted", "Gelman, Price and Lin 2000"
        return (
            f"{kind} headbanging with {method.neighbours} neighbours and up to {method.max_triples} triples ({source})"
        )
    if ":" in method.method:
        return f"our own function {method.method}"
    used = method.covariates_among(covariates)
    phrase = _PHRASES.get(method.method, smoother_class(method.method).title)
    return phrase + (f" with {series(used, 99)} as covariate{'s' if len(used) > 1 else ''}" if used else "")


def name_methods(methods: Sequence[Method], covariates: Sequence[str]) -> str:
    *others, last = dict.fromkeys(_phrase(method, covariates) for method in methods)
    return "; ".join([*others, f"and {last}"]) if len(others) > 1 else " and ".join([*others, last])


def describe_measurements(source: MeasurementsSource) -> str:
    errors = "as given" if source.se else "from its sample's size" if source.size else "from its limits"
    scale = ", and standardised," if source.scale == "plain" else f" on the {source.scale} scale"
    average = "a supplied value" if source.average is not None else "the values' random-effects mean"
    return (
        f"Each value was taken as normal{scale} with a known standard error {errors} (Fay and Herriot 1979). "
        f"Areas were compared with {average}."
    )


def describe_expected(counts: CountsSource) -> str:
    if counts.trials:
        strata = f" common to the area's strata of {series(counts.strata, 99)}" if counts.strata else ""
        return f"Cases were binomial, with an odds ratio against the whole study{strata}."
    if counts.gives_expected:
        return "Expected counts were supplied with the data."
    source = "reference rates" if counts.reference else f"the study-wide rate{'s' if counts.strata else ''}"
    strata = f", by indirect standardisation for {series(counts.strata, 99)}" if counts.strata else ""
    return f"Expected counts were calculated from {source}{strata}."


def standard_words(standard: str | StandardTable) -> str:
    return f"{_STANDARDS[standard] if isinstance(standard, str) else 'a custom'} standard"


def scale_words(prior: ScalePrior) -> str:
    if prior.half_normal:
        return f"half-normal({prior.half_normal:g})"
    return "gamma({:g}, rate {:g})".format(*prior.gamma) if prior.gamma else f"exponential(rate {prior.exponential:g})"


def describe_priors(priors: ModelPriors, parameters: Sequence[str], covariates: bool) -> list[str]:
    intercept, beta = ("normal({:g}, sd {:g})".format(*prior) for prior in priors.coefficients(1))
    parts = [f"{intercept} for the intercept"]
    if covariates:
        parts.append(f"{beta} for the coefficients{' of standardised covariates' if priors.standardised else ''}")
    for name in parameters:
        if name.startswith("rho"):
            share = getattr(priors, name) or SharePrior(uniform=(0, 1))
            first, second = share.beta or share.bounds
            parts.append(f"{'beta' if share.beta else 'uniform'}({first:g}, {second:g}) for {name}")
        else:
            prior, power = priors.scale(name)
            which = "precision" if power < 0 else "standard deviation"
            parts.append(f"{scale_words(prior)} for the {_EFFECTS[name]}' {which}")
    return parts


def describe_models(methods: Sequence[Method], covariates: Sequence[str]) -> list[str]:
    """Sentences on the Bayesian methods' priors and engines."""
    sentences = []
    models = [method for method in methods if isinstance(method, CarOptions)]
    for model in models:
        priors = describe_priors(model.priors, HYPERPARAMETERS[model.method], bool(model.covariates_among(covariates)))
        sentences.append(f"Priors for {model.key} were {series(priors)}.")
    return sentences + describe_engines({model.key: model.engine for model in models})


def describe_engines(engines: Mapping[str, str]) -> list[str]:
    """For each model's engine, by its label."""
    sentences = []
    if approximated := [key for key, engine in engines.items() if engine == "laplace"]:
        sentences.append(
            f"Posteriors for {series(approximated, 99)} were found by nested Laplace approximation (Rue, Martino and "
            "Chopin 2009), corrected by expectation propagation (Minka 2001)."
        )
    if sampled := [key for key, engine in engines.items() if engine == "nuts"]:
        sentences.append(f"Posteriors for {series(sampled, 99)} were sampled by NUTS (Hoffman and Gelman 2014).")
    return sentences
