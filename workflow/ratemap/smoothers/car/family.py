"""The seven models as smoothers: an area's effect is intercept + x'beta + phi (Banerjee 2016)."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ratemap.arrays import Floats
from ratemap.inference.options import Sampling
from ratemap.ingest.observed import Observed
from ratemap.smoothers.car.options import CarOptions
from ratemap.smoothers.interface import Design, Fit, Probabilistic


class _Family(Probabilistic[CarOptions]):
    Options = CarOptions
    data = ("poisson", "binomial", "gaussian")
    censors = True
    threaded = True

    def __init__(self, options: CarOptions, design: Design) -> None:
        # Imported here so that reading a config loads neither numba nor PyMC.
        from ratemap.inference.laplace.single.engine import Laplace
        from ratemap.inference.model.single_field import Model

        super().__init__(options, design)
        covariates = {name: design.covariates[name] for name in options.covariates_among(design.covariates)}
        self._model = Model(options.method, options.priors, design.geography.adjacency, design.family, covariates)
        if options.samples:
            from ratemap.inference.sampling.nuts import Nuts

            self._engine: Laplace | Nuts = Nuts(self._model, options.sampling or Sampling(), design.seed)
        else:
            self._engine = Laplace(self._model)

    @classmethod
    def describe(cls, options: CarOptions) -> str:
        return f"{cls.title}, sampled" if options.samples else cls.title

    def _by_area(self, values: Floats) -> Floats:
        return self._model.field.restore(np.where(self._model.predictable, values, np.nan))

    def smooth(self, data: Floats, threads: int = 1) -> Floats:
        # A compiled PyMC model is not to be shared among threads.
        return super().smooth(data, 1 if self.options.samples else threads)

    def _smooth(self, data: Floats, out: Floats) -> None:
        for counts, risks in zip(data, out, strict=True):
            found, failure = self._engine.risks(self._model.counts(self.design.observe(counts)))
            risks[:] = self._by_area(found)
            if failure:
                self.failures.append(failure)

    def exceedance(self, observed: Observed, thresholds: Sequence[float]) -> Floats:
        tails, failure = self._engine.tails(self._model.counts(observed), thresholds)
        if failure:
            self.failures.append(failure)
        return np.array([self._by_area(row) for row in tails])

    def exceedance_if(self, observed: Observed) -> Callable[[Observed, Floats], Floats]:
        from ratemap.inference.laplace.single.engine import Laplace

        model = self._model
        tails = Laplace(model).tails_if(model.counts(observed))
        return lambda others, thresholds: self._by_area(tails(model.counts(others), thresholds[model.field.order]))

    def fit(self, observed: Observed, threshold: float, threads: int = 1) -> Fit:
        from ratemap.inference.model.components import INTRINSIC_MODELS, pieces_caution
        from ratemap.smoothers.car.fits import fit_of

        counts = self._model.counts(observed)
        summary = self._engine.summarise(counts, threshold, threads)
        summary = replace(summary, diagnostics={"engine": self.options.engine, **summary.diagnostics})
        if self.options.method in INTRINSIC_MODELS and (caution := pieces_caution(self.design.geography.adjacency)):
            summary = replace(summary, caution=f"{summary.caution} {caution}".strip())
        unlinked = self.options.method != "iid" and not len(self.design.geography.links)
        return fit_of(summary, counts, self._by_area, unlinked)


class Iid(_Family):
    """Independent normal effects with sd `sigma`."""

    title = "Independent effects"


class Car(_Family):
    """The proper CAR, with precision (D - `rho` W) / `sigma`²."""

    title = "Proper CAR"


class Icar(_Family):
    """The intrinsic CAR, with a level for each connected piece of the map."""

    title = "Intrinsic CAR"


class Bym(_Family):
    """An intrinsic CAR with `sigma`, plus independent effects with `sigma_iid` (Besag, York and Mollié 1991)."""

    title = "BYM"


class Dean(_Family):
    """`sigma` (√`rho` u + √(1 - `rho`) v), for a unit intrinsic CAR u and independent v (Dean et al. 2001)."""

    title = "Dean's model"


class Bym2(_Family):
    """As `dean`, with u scaled to a typical variance of 1, so that priors mean the same on any map (Riebler 2016)."""

    title = "BYM2"


class Leroux(_Family):
    """Precision (`rho` (D - W) + (1 - `rho`) I) / `sigma`² (Leroux et al. 2000)."""

    title = "Leroux's model"
