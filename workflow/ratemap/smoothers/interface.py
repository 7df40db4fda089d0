"""What every smoother is given, and what it gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ratemap.arrays import Bools, Floats
from ratemap.families.base import Binomial, Family, Gaussian, Poisson
from ratemap.geometry.geography import Geography
from ratemap.geometry.moments import Moments
from ratemap.geometry.triples import TripleRule, Triples
from ratemap.inference.parameter import Parameter
from ratemap.ingest.observed import AreaCells, Observed, observed_in
from ratemap.ingest.scale import Scale
from ratemap.options import Labelled
from ratemap.privacy.suppression_rule import Hiding

# Some maps take longer than others, so threads take small shares as they become free.
_SHARES_PER_THREAD = 4


class GaussianModel(NamedTuple):
    """Truth with sd `tau` and range `range_km`, measured with variance sigma^2 / size."""

    tau: float
    sigma: float
    range_km: float


@dataclass(frozen=True)
class Design:
    """All that is known before the values are seen."""

    geography: Geography
    size: Floats
    """Each area's sample size or, for counts, its expected count (0 if it has none)."""
    gaussian: GaussianModel | None = None
    """None means that the data are counts, and the estimates relative risks."""
    triples: Triples | None = None
    """The method's triples on the whole geography, if they have been found already."""
    shown: Bools | None = None
    """The areas that have a value, if not all with a size do."""
    covariates: Mapping[str, Floats] = field(default_factory=dict)
    seed: int = 0
    """For a method that draws random numbers."""
    hiding: Hiding | None = None
    """How simulated counts are hidden from the method, as the study's own are."""
    moments: Moments | None = None
    """Of the outlines, for a method that asks for them."""
    trials: AreaCells | None = None
    """For shares, the cells."""
    scale: Scale = field(default_factory=Scale)
    """For measurements."""

    @cached_property
    def family(self) -> Family:
        if self.gaussian:
            return Gaussian(self.size / self.gaussian.sigma**2, self.scale)
        return Poisson(self.size) if self.trials is None else Binomial(self.size, self.trials)

    @property
    def has_value(self) -> Bools:
        return self.size > 0 if self.shown is None else self.shown

    @property
    def told(self) -> GaussianModel:
        """The Gaussian model, for what cannot work without it."""
        if self.gaussian is None:
            raise ValueError("this needs Gaussian data")
        return self.gaussian

    def values(self, data: Floats) -> Floats:
        """The data on the scale of the estimates; NaN for an area without a value."""
        if self.gaussian:
            return np.where(self.has_value, data, np.nan)
        return np.divide(data, self.size, np.full(data.shape, np.nan), where=self.has_value)

    def observe(self, counts: Floats, seed: int = 0) -> Observed:
        counts = np.where(self.has_value, counts, np.nan)
        return self.hiding.hide(counts, seed) if self.hiding else self.family.observed(counts)


class Setting(NamedTuple):
    """What a study's outcomes share."""

    geography: Geography
    triples: Triples | None = None
    covariates: Mapping[str, Floats] = {}
    seed: int = 0
    moments: Moments | None = None


def design_for(counts: pd.DataFrame, setting: Setting) -> Design:
    """For one outcome's rows of expected counts. Measurements get no `tau` or range here; see `with_variation`."""
    observed = observed_in(counts)
    design = Design(size=counts["expected"].fillna(0).to_numpy(), shown=observed.has_ratio, **setting._asdict())
    if "link" in counts:
        return replace(design, gaussian=GaussianModel(np.nan, 1.0, np.nan), scale=Scale.of(counts))
    return replace(design, trials=None if observed.trials is None else observed.cells)


class Criteria(NamedTuple):
    """Information criteria, on the scale of the deviance, each with its effective number of parameters."""

    waic: Floats
    """Each area's part; NaN without a count."""
    p_waic: float
    dic: float
    p_dic: float


@dataclass(frozen=True)
class Fit:
    """All that a method says of one map of counts. What it cannot say is None."""

    risk: Floats
    lower: Floats | None = None
    upper: Floats | None = None
    p_exceed: Floats | None = None
    parameters: Sequence[Parameter] = ()
    sd: Floats | None = None
    converged: bool = True
    warning: str = ""
    criteria: Criteria | None = None
    diagnostics: Mapping[str, float | str] = field(default_factory=dict)


class Method(Labelled):
    """An entry of `methods`. A smoother with options of its own extends this."""

    @property
    def triple_rule(self) -> TripleRule | None:
        """The triples that the geometry stage should find for this method."""
        return None

    @property
    def needs_moments(self) -> bool:
        return False

    @property
    def samples(self) -> bool:
        """Whether it runs chains, which can use several cores."""
        return False

    @property
    def source_files(self) -> list[str]:
        """The user's own code that the results depend on."""
        return []

    def covariates_among(self, available: Iterable[str]) -> list[str]:
        """The covariates that the method uses."""
        return []


M = TypeVar("M", bound=Method)


class Smoother(ABC, Generic[M]):
    """Prepared once for a design, then applied to any number of maps.

    A map's result must not depend on the maps that come with it, or tables would vary with the block size.
    """

    Options: ClassVar[type[Method]] = Method
    title: ClassVar[str]
    data: ClassVar[tuple[str, ...]] = ("gaussian",)
    """The families that it can smooth: `poisson` counts, `binomial` shares and `gaussian` measurements."""
    needs_variation: ClassVar[bool] = False
    """Whether it must be told the sd and range of the true values."""
    needs_locations: ClassVar[bool] = False
    threaded: ClassVar[bool] = False
    """Whether `_smooth` releases the interpreter's lock for long enough to gain from threads."""
    censors: ClassVar[bool] = False
    """Whether `_smooth` takes its counts through `Design.observe`, and so uses suppressed ones as ranges.

    Any other method gets the likeliest count of a partly hidden area, as `raw` does."""

    def __init__(self, options: M, design: Design) -> None:
        self.options = options
        self.design = design
        self.failures: list[str] = []
        """Why each of `smooth`'s fits that did not converge did not."""

    @classmethod
    def suited_to(cls, design: Design) -> "type[Smoother[Any]]":
        """For a method that is another class in some family."""
        return cls

    @classmethod
    def describe(cls, options: M) -> str:
        """The method in a few words, for figures."""
        return cls.title

    @classmethod
    def objection(cls, options: M, areas: int) -> str | None:
        """Why the method cannot run on so many areas, if it cannot."""
        return None

    def traits(self) -> pd.DataFrame:
        """What the method makes of each area before seeing data, which may explain its artefacts."""
        return pd.DataFrame(index=pd.RangeIndex(len(self.design.size)))

    def smooth(self, data: Floats, threads: int = 1) -> Floats:
        """Estimates for a replicates x areas array of data."""
        data = np.ascontiguousarray(data, np.float64)
        if data.ndim != 2 or data.shape[1] != len(self.design.size):
            raise ValueError(f"expected replicates x {len(self.design.size)} areas, not {data.shape}")
        estimates = np.empty_like(data)
        if self.design.hiding and not self.censors:
            self._smooth_without_suppressed(data, estimates)
        elif threads == 1 or not self.threaded:
            self._smooth(data, estimates)
        else:
            shares = threads * _SHARES_PER_THREAD
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(self._smooth, np.array_split(data, shares), np.array_split(estimates, shares)))
        return estimates

    def _smooth_without_suppressed(self, data: Floats, out: Floats) -> None:
        """Each map has other areas without a value, so the method is prepared for each."""
        for counts, risks in zip(data, out, strict=True):
            shown = self.design.observe(counts).likeliest(self.design.size)[0]
            design = replace(self.design, shown=~np.isnan(shown), hiding=None)
            refused = self.objection(self.options, int(design.has_value.sum()))
            risks[:] = np.nan if refused else type(self)(self.options, design).smooth(shown[None])[0]

    def fit(self, observed: Observed, threshold: float, threads: int = 1) -> Fit:
        """For shown counts, the risks are those of `smooth`. `p_exceed` is the chance of a risk above `threshold`."""
        return Fit(self.smooth(observed.likeliest(self.design.size)[:1])[0])

    @abstractmethod
    def _smooth(self, data: Floats, out: Floats) -> None:
        """Fill `out` with the estimates for each row of `data`."""


class Probabilistic(Smoother[M]):
    """A smoother that gives each area's probability of a risk above a threshold."""

    @abstractmethod
    def exceedance(self, observed: Observed, thresholds: Sequence[float]) -> Floats:
        """Thresholds x areas, for those with a count. It is called for thousands of maps, from several threads."""

    @abstractmethod
    def exceedance_if(self, observed: Observed) -> Callable[[Observed, Floats], Floats]:
        """A function of other counts and a threshold for each area: its probability if its count alone changed."""
