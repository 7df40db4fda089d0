"""Choose a study's family, and load it by name.

A family's module loads numba, so it is imported only when its class is first asked for.
"""

from functools import cache
from pkgutil import resolve_name
from typing import Any

import pandas as pd

from ratemap.arrays import Floats
from ratemap.errors import suggestion
from ratemap.families import FAMILIES
from ratemap.families.base import CountFamily, Family
from ratemap.ingest.observed import AreaCells, observed_in
from ratemap.ingest.scale import Scale


@cache
def family_class(name: str) -> Any:
    """Return the subclass of `Family` that is registered under this name."""
    return resolve_name(f"{__package__}.{name}:{name.title().replace('_', '')}")


def choose_family(measured_as: str | None, has_trials: bool) -> str:
    """Return the name of a study's family, without loading it.

    `measured_as` is the config's `measurements.family`, or None for a study of counts. A ValueError is raised if it
    does not name a family of measurements.
    """
    if measured_as is None:
        return "binomial" if has_trials else "poisson"
    choices = [name for name, block in FAMILIES.items() if block == "measurements"]
    if measured_as not in choices:
        raise ValueError(f"`measurements.family` cannot be '{measured_as}'. {suggestion(measured_as, choices)}")
    return measured_as


def count_family(expected: Floats, cells: AreaCells | None) -> CountFamily:
    """Return the family of counts with these expected values: binomial if the cells have denominators, else Poisson.

    An "area" may be any unit that has one effect, such as an area in one period.
    A binomial area without cells is predicted at the proportion of all the others together, so outcomes with different
    proportions should each have a family, and be combined by `Likelihood.joined`.
    """
    if cells is None or cells.trials is None:
        return family_class("poisson")(expected)
    return family_class("binomial")(expected, cells)


def measurement_family(precisions: Floats, scale: Scale) -> Family:
    """Return the family that `scale` names, for measurements with these precisions on the scale of the effects."""
    return family_class(scale.family)(precisions, scale)


def family_of(table: pd.DataFrame) -> Family:
    """Return the family of one outcome's rows in a table of expected counts or of standardised measurements."""
    size = table["expected"].fillna(0).to_numpy()
    if Scale.is_in(table):
        return measurement_family(size, Scale.of(table))
    return count_family(size, observed_in(table).cells)
