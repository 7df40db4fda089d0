"""Sentences that describe each method as the methods section of a paper would."""

from collections.abc import Mapping, Sequence

from ratemap.families.wording import Wording
from ratemap.inference.model.priors import HYPERPARAMETERS, BoundedPrior, ModelPriors, ScalePrior
from ratemap.ingest.measurement_source import MeasurementsSource
from ratemap.ingest.options import CountsSource
from ratemap.io.sources import StandardTable
from ratemap.report.formatting import prose_list
from ratemap.smoothers.car.options import CarOptions
from ratemap.smoothers.headbang import HeadbangOptions
from ratemap.smoothers.interface import Method
from ratemap.smoothers.registry import smoother_class

_METHOD_PHRASES = {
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


def _describe_method(method: Method, covariates: Sequence[str]) -> str:
    """Return a noun phrase for one method, with its citation and the covariates that it uses."""
    if isinstance(method, HeadbangOptions):
        phrase = f"headbanging with {method.neighbours} neighbours and up to {method.max_triples} triples"
        if method.weighted:
            return f"weighted {phrase} (Mungiole, Pickle and Simonson 1999)"
        return f"unweighted {phrase} (Gelman, Price and Lin 2000)"
    if ":" in method.method:
        return f"our own function {method.method}"
    used = method.covariates_among(covariates)
    phrase = _METHOD_PHRASES.get(method.method, smoother_class(method.method).title)
    return phrase + (f" with {prose_list(used, 99)} as covariate{'s' if len(used) > 1 else ''}" if used else "")


def name_methods(methods: Sequence[Method], covariates: Sequence[str]) -> str:
    """Return the distinct methods as a list in prose, each with its citation and the `covariates` that it uses."""
    *others, last = dict.fromkeys(_describe_method(method, covariates) for method in methods)
    return "; ".join([*others, f"and {last}"]) if len(others) > 1 else " and ".join([*others, last])


def describe_measurements(source: MeasurementsSource) -> str:
    """Return sentences on the model for measurements, and on the level that areas are compared with."""
    errors = "as given" if source.se else "from its sample's size" if source.size else "from its limits"
    scale = ", and standardised," if source.scale == "plain" else f" on the {source.scale} scale"
    average = "a supplied value" if source.average is not None else "the values' random-effects mean"
    return (
        f"Each value was taken as normal{scale} with a known standard error {errors} (Fay and Herriot 1979). "
        f"Areas were compared with {average}."
    )


def describe_expected(counts: CountsSource, wording: Wording) -> str:
    """Return a sentence on how the expected counts were obtained, or the family's own sentence in its place."""
    if wording.model_note:
        strata = f" common to the area's strata of {prose_list(counts.strata, 99)}" if counts.strata else ""
        return wording.model_note.format(strata=strata)
    if counts.gives_expected:
        return "Expected counts were supplied with the data."
    source = "reference rates" if counts.reference else f"the study-wide rate{'s' if counts.strata else ''}"
    strata = f", by indirect standardisation for {prose_list(counts.strata, 99)}" if counts.strata else ""
    return f"Expected counts were calculated from {source}{strata}."


def describe_standard(standard: str | StandardTable) -> str:
    """Return a standard population's name for a sentence, such as 'the US 2000 standard'."""
    return f"{_STANDARDS[standard] if isinstance(standard, str) else 'a custom'} standard"


def describe_scale_prior(prior: ScalePrior) -> str:
    """Return the prior of a standard deviation or precision as text, such as 'half-normal(1)'."""
    if prior.half_normal:
        return f"half-normal({prior.half_normal:g})"
    return "gamma({:g}, rate {:g})".format(*prior.gamma) if prior.gamma else f"exponential(rate {prior.exponential:g})"


def describe_priors(priors: ModelPriors, parameters: Sequence[str], covariates: bool) -> list[str]:
    """Return a phrase for the prior of the intercept, of the coefficients if there are any, and of each parameter."""
    intercept, beta = ("normal({:g}, sd {:g})".format(*prior) for prior in priors.coefficients(1))
    parts = [f"{intercept} for the intercept"]
    if covariates:
        parts.append(f"{beta} for the coefficients{' of standardised covariates' if priors.standardised else ''}")
    for name in parameters:
        if name.startswith("rho"):
            rho_prior = getattr(priors, name) or BoundedPrior(uniform=(0, 1))
            first, second = rho_prior.beta or rho_prior.bounds
            parts.append(f"{'beta' if rho_prior.beta else 'uniform'}({first:g}, {second:g}) for {name}")
        else:
            prior, power = priors.scale(name)
            parameter = "precision" if power < 0 else "standard deviation"
            parts.append(f"{describe_scale_prior(prior)} for the {_EFFECTS[name]}' {parameter}")
    return parts


def describe_models(methods: Sequence[Method], covariates: Sequence[str]) -> list[str]:
    """Return sentences on the priors and engines of the Bayesian models among the methods."""
    sentences = []
    models = [method for method in methods if isinstance(method, CarOptions)]
    for model in models:
        priors = describe_priors(model.priors, HYPERPARAMETERS[model.method], bool(model.covariates_among(covariates)))
        sentences.append(f"Priors for {model.key} were {prose_list(priors)}.")
    return sentences + describe_engines({model.key: model.engine for model in models})


def describe_engines(engines: Mapping[str, str]) -> list[str]:
    """Return a sentence for each engine that was used. `engines` gives each model's engine by its label."""
    sentences = []
    if approximated := [key for key, engine in engines.items() if engine == "laplace"]:
        sentences.append(
            f"Posteriors for {prose_list(approximated, 99)} were found by nested Laplace approximation (Rue, Martino "
            "and Chopin 2009), corrected by expectation propagation (Minka 2001)."
        )
    if sampled := [key for key, engine in engines.items() if engine == "nuts"]:
        sentences.append(f"Posteriors for {prose_list(sampled, 99)} were sampled by NUTS (Hoffman and Gelman 2014).")
    return sentences
