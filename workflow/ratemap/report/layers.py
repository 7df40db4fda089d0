"""The columns of the report's table, and the classes and colours of those that its map can show."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratemap.figures.quantity import RISK, Quantity, round_step
from ratemap.report.formatting import format_number

# These are ColorBrewer's red and blue, which colour-blind readers can tell apart.
_SEVEN_COLOURS = ("#2166ac", "#67a9cf", "#c4dcec", "#eeeacb", "#fbcdb3", "#ef8a62", "#b2182b")
FIVE_COLOURS = ("#2166ac", "#a6cee3", "#eeeacb", "#f4a582", "#b2182b")
_REDS = ("#fee5d9", "#fcbba1", "#fc9272", "#fb6a4a", "#de2d26", "#a50f15")
_BLUES = ("#08519c", "#3182bd", "#6baed6", "#9ecae1", "#c6dbef", "#eff3ff")
RELIABILITY = {True: ("Yes", "#35978f"), False: ("No", "#f6e8c3")}
_RISK_STEPS = ((1.02, 1.05, 1.1), (1.05, 1.1, 1.25), (1.1, 1.25, 1.5), (1.1, 1.5, 2), (1.25, 2, 4))
_ROUND_RECIPROCALS = {1.02: 0.98, 1.05: 0.95, 1.1: 0.9, 1.25: 0.8, 1.5: 0.7, 2: 0.5, 4: 0.25}


class Layer(NamedTuple):
    """How one column of values by area appears in the report's table, map and cards.

    The page's scripts read these fields by name.
    """

    title: str
    form: str = "number"
    """How values are written: `number`, `count`, `percent`, or `class`, whose values are positions in `labels`."""
    help: str = ""
    colours: Sequence[str] = ()
    """The colour of each class on the map. It is empty for a column that is only in the table."""
    labels: Sequence[str] = ()
    breaks: Sequence[float] = ()
    """The increasing limits between the classes. A value on a limit belongs to the class above."""
    optional: bool = False
    """Whether the table has this column only while it is on the map."""
    digits: int = 3
    """The significant digits of a `number`."""
    centre: float | None = None
    """The study's level, for the estimate (the layer `risk`). An area whose interval holds it is striped."""
    phrase: str = "an estimate of {}"
    """What an area's card says that the area has, for the estimate. `{}` stands for its value."""
    remark: str = ""
    """A sentence for the area's card, in which `{}` stands for its value."""
    marks: Sequence[str] = ()
    """How the map marks each class of the layer `status`: as `suppressed`, as `missing`, or not at all."""


Layers = dict[str, tuple[Layer, pd.Series]]
"""Layers by key, each with its values in the order of the areas."""


def _roundest(value: float, tolerance: float) -> float:
    """Return the roundest number within the tolerance of the value."""
    power = 10.0 ** math.ceil(math.log10(abs(value) + tolerance))
    for step in (factor * power / 10**decade for decade in range(16) for factor in (1, 0.5)):
        if abs((rounded := round(value / step) * step) - value) <= tolerance:
            return float(f"{rounded:.12g}")
    return value


def round_limits(limits: Sequence[float]) -> list[float]:
    """Move each of the positive, increasing limits to the roundest number within a third of its smaller gap."""
    gaps = np.diff([0, *limits, np.inf])
    return [_roundest(limit, gap / 3) for limit, gap in zip(limits, np.minimum(gaps[:-1], gaps[1:]), strict=True)]


def class_labels(limits: Sequence[str]) -> list[str]:
    """Return the legend's labels for the classes that these formatted limits divide, one more than the limits."""
    return [f"Under {limits[0]}", *(f"{low} to {high}" for low, high in pairwise(limits)), f"{limits[-1]} or more"]


def risk_breaks(risks: pd.Series) -> list[float]:
    """Return six class limits that are symmetric around 1 on a log scale, and span about 80% of the relative risks."""
    positive = risks[risks > 0]
    typical_ratio = np.maximum(positive, 1 / positive).quantile(0.8) if len(positive) else 1
    steps = min(_RISK_STEPS, key=lambda steps: abs(np.log(steps[-1] / typical_ratio)))
    return [*(_ROUND_RECIPROCALS[step] for step in steps[::-1]), *steps]


def risk_layer(breaks: Sequence[float]) -> Layer:
    """Return the map layer of relative risks, in seven colour classes that the six `breaks` divide."""
    help = "1 is the rate expected for an area's people, and 2 is twice that."
    phrase = "a rate {} times the one expected for its people"
    return Layer("Relative risk", "number", help, _SEVEN_COLOURS, _labels(breaks), breaks, centre=1, phrase=phrase)


def _labels(limits: Sequence[float]) -> list[str]:
    """Return the legend's labels for the classes that these numeric limits divide."""
    return class_labels([f"{limit:,.10g}" for limit in limits])


def value_layer(quantity: Quantity, values: pd.Series) -> Layer:
    """Return the layer of proportions or measurements, whose classes around the average span about 80% of them."""
    help = f"The whole study has {quantity.threshold_text(1)}."
    layer = Layer(quantity.label, "number", help, digits=quantity.digits, centre=quantity.average)
    layer = layer._replace(phrase=f"a {quantity.noun} of {quantity.with_unit('{}')}")
    if quantity.link == "log":
        limits = round_limits([ratio * quantity.average for ratio in risk_breaks(values / quantity.average)])
        return layer._replace(colours=_SEVEN_COLOURS, labels=_labels(limits), breaks=limits)
    step = round_step(max((values - quantity.average).abs().quantile(0.8), 1e-6 * abs(quantity.average), 1e-12) / 2.5)
    centre = round(2 * quantity.average / step) * step / 2
    limits = [float(f"{centre + steps * step:.10g}") for steps in np.arange(-2.5, 3)]
    lowest, highest = quantity.bounds
    kept = [index for index, limit in enumerate(limits) if lowest < limit < highest]
    limits = limits[kept[0] : kept[-1] + 1]
    return layer._replace(colours=_SEVEN_COLOURS[kept[0] : kept[-1] + 2], labels=_labels(limits), breaks=limits)


def rate_layer(breaks: Sequence[float], overall: float, unit: str) -> Layer:
    """Return the layer of rates, whose limits are those of the relative risk times the `overall` rate, rounded."""
    limits = round_limits([limit * overall for limit in breaks])
    help = f"The relative risk as a rate. The expected rate for the whole study is {format_number(overall)}."
    return Layer(f"Rate {unit}", "number", help, _SEVEN_COLOURS, _labels(limits), limits, centre=overall)


def change_layer(title: str, help: str, changes: pd.Series) -> Layer:
    """Return a layer of percent changes in equal classes that span about 80% of them.

    The classes diverge at 0, unless nearly all the changes have one sign.
    """
    low, middle, high = changes.quantile([0.1, 0.5, 0.9]).fillna(0)
    step = round_step(max(high - low, 0.01) / 4)
    multiples = round(middle / step) + np.arange(-2, 3)
    colours: Sequence[str] = _REDS if middle > 0 else _BLUES
    if multiples[0] * multiples[-1] <= 0:
        step = round_step(max(-low, high, 0.01) / 2.5)
        multiples = np.arange(-2.5, 3)
        colours = _SEVEN_COLOURS
    limits = [float(f"{multiple * step:.10g}") for multiple in multiples]
    labels = class_labels([f"{limit:+,.10g}%".replace("-", "\u2212") for limit in limits])
    return Layer(title, "number", help, colours, labels, limits)


def percent_layer(title: str, help: str, colours: Sequence[str], breaks: Sequence[float]) -> Layer:
    """Return a layer of proportions, whose `breaks` are whole percentages."""
    return Layer(title, "percent", help, colours, class_labels([f"{limit:.0%}" for limit in breaks]), breaks)


def limit_layers(lower: pd.Series, upper: pd.Series, digits: int = 3) -> Layers:
    """Return the table's columns of the estimate's 95% limits."""
    return {"lower": (Layer("Lower 95%", digits=digits), lower), "upper": (Layer("Upper 95%", digits=digits), upper)}


def exceedance_layer(threshold: float, quantity: Quantity = RISK) -> Layer:
    """Return the layer of the probability that an area exceeds `threshold` times the reference level."""
    title = f"Chance of a {quantity.estimand.split()[-1]} above {quantity.threshold_text(threshold)}"
    help = f"How sure the method is that the true {quantity.estimand} is above {quantity.threshold_text(threshold)}."
    return percent_layer(title, help, FIVE_COLOURS, (0.05, 0.2, 0.8, 0.95))


def class_layer(
    title: str, help: str, styles: Mapping[Any, tuple[str, str]], values: pd.Series, remark: str = ""
) -> tuple[Layer, pd.Series]:
    """Return a categorical layer, and the values as positions in it. `styles` has each value's label and colour."""
    labels, colours = zip(*styles.values(), strict=True)
    positions = values.map({value: position for position, value in enumerate(styles)})
    return Layer(title, "class", help, colours, labels, remark=remark), positions


def status_layer(title: str, labels: Mapping[str, str], statuses: pd.Series) -> tuple[Layer, pd.Series]:
    """Return the layer that marks areas without reported data, and the statuses as positions in it.

    `labels` has a label for each of `observed`, `suppressed`, `missing` and `unpopulated` that can occur.
    """
    marks = [{"observed": "", "suppressed": "suppressed"}.get(status, "missing") for status in labels]
    return Layer(title, "class", labels=list(labels.values()), marks=marks), statuses.map(list(labels).index)
