"""The interface of a smoother: the design that it is prepared for, and the fit that it returns."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats
from ratemap.families import FAMILIES
from ratemap.families.base import Family
from ratemap.families.registry import count_family, measurement_family
from ratemap.geometry.geography import Geography
from ratemap.geometry.moments import Moments
from ratemap.geometry.triples import TripleRule, Triples
from ratemap.inference.parameter import Parameter
from ratemap.ingest.observed import AreaCells, Observed, observed_in
from ratemap.ingest.scale import Scale
from ratemap.options import LabelledMethod
from ratemap.privacy.suppression_rule import SuppressionRule
from ratemap.streams import random_stream

# Some maps take longer than others, so threads take small batches as they become free.
_BATCHES_PER_THREAD = 4


class GaussianModel(NamedTuple):
    """True values with the sd `tau` and the range `range_km`, which are measured with variance sigma^2 / size."""

    tau: float
    sigma: float
    range_km: float


@dataclass(frozen=True)
class Design:
    """All that is known of a map before its data are seen. Arrays have one value for each area."""

    geography: Geography
    size: Floats
    """Each area's sample size or precision or, for counts, its expected count; 0 if it has none."""
    gaussian: GaussianModel | None = None
    """The model of measurements. None means that the data are counts."""
    triples: Triples | None = None
    """The method's triples on the whole geography, if they have been found already."""
    included: Bools | None = None
    """Which areas have a value, if not all that have a size do."""
    covariates: Mapping[str, Floats] = field(default_factory=dict)
    seed: int = 0
    """The seed of a method that draws random numbers."""
    suppression: SuppressionRule | None = None
    """The rule by which simulated counts are suppressed, as the study's own are."""
    moments: Moments | None = None
    """The moments of the areas' outlines, for a method that asks for them."""
    cells: AreaCells | None = None
    """The cells of the study's counts, with their denominators if they have any."""
    scale: Scale = field(default_factory=Scale)
    """The scale of measurements."""

    @cached_property
    def family(self) -> Family:
        """The distribution of the data, given the areas' risks."""
        if self.gaussian:
            return measurement_family(self.size / self.gaussian.sigma**2, self.scale)
        return count_family(self.size, self.cells)

    @property
    def has_value(self) -> Bools:
        """Which areas have a value to be smoothed."""
        return self.size > 0 if self.included is None else self.included

    @property
    def known_model(self) -> GaussianModel:
        """The Gaussian model, for a method that cannot work without it."""
        if self.gaussian is None:
            raise ValueError("this needs Gaussian data")
        return self.gaussian

    def values(self, data: Floats) -> Floats:
        """Return one or more maps of data as unsmoothed risks, with NaN for an area without a value."""
        return np.where(self.has_value, self.family.as_risks(data), np.nan)

    def observe(self, counts: Floats, seed: int = 0) -> Observed:
        """Return what would be observed of one simulated map, if it were missing and suppressed as the study's is."""
        counts = np.where(self.has_value, counts, np.nan)
        return self.suppression.suppress(counts, seed) if self.suppression else self.family.fully_observed(counts)

    def random_for(self, data: Floats) -> np.random.Generator:
        """Return the random generator for fitting one map, which depends only on the seed and the map's data."""
        return random_stream(self.seed, hashlib.sha256(np.nan_to_num(data).tobytes()).hexdigest())


class Setting(NamedTuple):
    """The fields of a `Design` that all of a study's outcomes share."""

    geography: Geography
    triples: Triples | None = None
    covariates: Mapping[str, Floats] = {}
    seed: int = 0
    moments: Moments | None = None


def design_for(counts: pd.DataFrame, setting: Setting) -> Design:
    """Return the design of one outcome's rows in a table of expected counts or of standardised measurements.

    The `tau` and `range_km` of measurements are left as NaN, since `variation` must fit a model to estimate them.
    """
    observed = observed_in(counts)
    size = counts["expected"].fillna(0).to_numpy()
    design = Design(size=size, included=observed.has_ratio, cells=observed.cells, **setting._asdict())
    if Scale.is_in(counts):
        return replace(design, gaussian=GaussianModel(np.nan, 1.0, np.nan), scale=Scale.of(counts))
    return design


class Criteria(NamedTuple):
    """WAIC and DIC on the scale of the deviance, each with its effective number of parameters."""

    waic: Floats
    """Each area's term; NaN for an area without data."""
    p_waic: float
    dic: float
    p_dic: float


@dataclass(frozen=True)
class Fit:
    """A method's results for one map. Arrays have one value for each area, and are None if the method has none."""

    risk: Floats
    lower: Floats | None = None
    """The lower limit of the risk's 95% credible or confidence interval."""
    upper: Floats | None = None
    p_exceed: Floats | None = None
    """The posterior probability that the risk is above the threshold."""
    parameters: Sequence[Parameter] = ()
    sd: Floats | None = None
    converged: bool = True
    warning: str = ""
    criteria: Criteria | None = None
    diagnostics: Mapping[str, float | str] = field(default_factory=dict)
    """Further columns of fit.csv."""


class Method(LabelledMethod):
    """An entry of `methods`. A smoother with options of its own extends this."""

    needs_moments: ClassVar[bool] = False
    """Whether the method needs the moments of the areas' outlines."""

    @property
    def triple_rule(self) -> TripleRule | None:
        """The rule for the triples that the geometry stage should find for this method, if it needs any."""
        return None

    @property
    def samples(self) -> bool:
        """Whether the method runs Markov chains, which can use several cores."""
        return False

    @property
    def source_files(self) -> list[str]:
        """The files of the user's own code that the results depend on."""
        return []

    def covariates_among(self, available: Iterable[str]) -> list[str]:
        """Return the covariates that the method uses, given those that the study has."""
        return []


M = TypeVar("M", bound=Method)


class Smoother(ABC, Generic[M]):
    """A method of mapping, which is prepared once for a design and then applied to any number of maps.

    A map's result must not depend on the maps that come with it, or tables would vary with the block size.
    """

    Options: ClassVar[type[Method]] = Method
    title: ClassVar[str]
    families: ClassVar[Collection[str]] = FAMILIES
    """The names of the families that it can smooth."""
    variants: ClassVar[Mapping[str, str]] = {}
    """For a family that another class smooths in its place, that class as `module:Class` in this package."""
    needs_variation: ClassVar[bool] = False
    """Whether it must be given the sd and range of the true values."""
    needs_locations: ClassVar[bool] = False
    threaded: ClassVar[bool] = False
    """Whether `_smooth` releases the interpreter's lock for long enough to gain from threads."""
    takes_ranges: ClassVar[bool] = False
    """Whether `_smooth` takes its counts through `Design.observe`, and so uses suppressed ones as ranges.

    Any other method gets the maximum likelihood estimate of a partly suppressed count, as `raw` does."""

    def __init__(self, options: M, design: Design) -> None:
        """Keep the options and the design, and start an empty list of fits that did not converge."""
        self.options = options
        self.design = design
        self.failures: list[str] = []
        """The reason for each fit of `smooth` that did not converge."""

    @classmethod
    def describe(cls, options: M) -> str:
        """Return the method's name in a few words, for figures."""
        return cls.title

    @classmethod
    def objection(cls, options: M, areas: int) -> str | None:
        """Return why the method cannot run on this number of areas, or None if it can."""
        return None

    def area_traits(self) -> pd.DataFrame:
        """Return a row for each area on how the method treats it before seeing data, which may explain artefacts."""
        return pd.DataFrame(index=pd.RangeIndex(len(self.design.size)))

    def smooth(self, data: Floats, threads: int = 1) -> Floats:
        """Return the estimated risks for a replicates x areas array of simulated data, in the same shape."""
        data = np.ascontiguousarray(data, np.float64)
        if data.ndim != 2 or data.shape[1] != len(self.design.size):
            raise ValueError(f"expected replicates x {len(self.design.size)} areas, not {data.shape}")
        estimates = np.empty_like(data)
        if self.design.suppression and not self.takes_ranges:
            self._smooth_without_suppressed(data, estimates)
        elif threads == 1 or not self.threaded:
            self._smooth(data, estimates)
        else:
            batches = threads * _BATCHES_PER_THREAD
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(self._smooth, np.array_split(data, batches), np.array_split(estimates, batches)))
        return estimates

    def _smooth_without_suppressed(self, data: Floats, out: Floats) -> None:
        """Smooth each map into `out`, leaving out the areas whose suppressed counts have no usable estimate.

        The method is prepared afresh for each map, since each has other areas suppressed.
        """
        for counts, risks in zip(data, out, strict=True):
            usable = self.design.family.max_likelihood_counts(self.design.observe(counts))[0]
            design = replace(self.design, included=~np.isnan(usable), suppression=None)
            refused = self.objection(self.options, int(design.has_value.sum()))
            risks[:] = np.nan if refused else type(self)(self.options, design).smooth(usable[None])[0]

    def fit(self, observed: Observed, threshold: float, threads: int = 1) -> Fit:
        """Fit one observed map. `p_exceed` is the probability of a risk above `threshold`.

        If no count is suppressed, the risks are those of `smooth`.
        """
        return Fit(self.smooth(self.design.family.max_likelihood_counts(observed)[:1])[0])

    @abstractmethod
    def _smooth(self, data: Floats, out: Floats) -> None:
        """Fill `out` with the estimates for each row of `data`."""


class Probabilistic(Smoother[M]):
    """A smoother that gives each area's posterior probability of a risk above a threshold."""

    @abstractmethod
    def exceedance(self, observed: Observed, thresholds: Sequence[float]) -> Floats:
        """Return the posterior probabilities of a risk above each threshold, as thresholds x areas.

        Only those of areas with data have a meaning. This is called for thousands of maps, from several threads.
        """

    @abstractmethod
    def exceedance_if(self, observed: Observed) -> Callable[[Observed, Floats], Floats]:
        """Fit one map, and return a function for each area's exceedance probability if its datum changed.

        The function takes other data and a threshold for each area. It gives each area's posterior probability of a
        risk above its threshold if only that area's datum were replaced.
        """
