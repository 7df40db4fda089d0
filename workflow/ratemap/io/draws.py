"""Joint posterior draws, and the netCDF file of them that ArviZ reads."""

import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ratemap.arrays import Floats
from ratemap.io.results import atomic_file


class Draws(NamedTuple):
    """Joint posterior draws of one named quantity. The first axis of `values` runs over the draws."""

    name: str
    labels: Mapping[str, Sequence[str]]
    """The labels along each later axis of `values`, by the name of the axis, in order."""
    values: Floats
    warning: str = ""
    """Why the draws should not be trusted, if their fit did not converge."""

    def save(self, path: str | Path) -> None:
        """Write the draws to an .npz file, which `load` reads."""
        described = json.dumps([self.name, self.labels, self.warning])
        with atomic_file(path) as partial, partial.open("wb") as file:
            np.savez(file, allow_pickle=False, described=described, values=self.values)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Load the posterior draws from an .npz file that `save` wrote."""
        with np.load(path) as stored:
            name, labels, *warning = json.loads(str(stored["described"]))
            return cls(name, labels, stored["values"], *warning)


def write_draws(draws: Draws, path: str | Path) -> None:
    """Write the draws to a netCDF file for ArviZ, as one chain in single precision.

    Any warning becomes the attribute `warning` of the posterior. The file has no date, so that equal results give equal
    files.
    """
    # ArviZ announces its next major version on import.
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz

    coords = {axis: list(labels) for axis, labels in draws.labels.items()}
    chain = draws.values[None].astype(np.float32)
    data = arviz.from_dict({draws.name: chain}, coords=coords, dims={draws.name: list(coords)})
    data["posterior"].attrs = {"warning": draws.warning} if draws.warning else {}
    with atomic_file(path) as partial:
        data.to_netcdf(str(partial), compress=False)
