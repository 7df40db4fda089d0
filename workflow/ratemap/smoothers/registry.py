"""Look up smoothers by name. A module is imported when its method is first asked for."""

import re
from collections.abc import Mapping, Sequence
from pkgutil import resolve_name
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, SerializeAsAny

from ratemap.errors import suggestion
from ratemap.families.registry import family_class
from ratemap.options import distinct_headings, require_distinct
from ratemap.smoothers.interface import Design, Method, Smoother

_OTHER_NAMES = {"besag": "icar", "besagproper": "car", "smr": "raw", "sir": "raw"}
CUSTOM_PATTERN = r"\w+(\.\w+)*:\w+"
SMOOTHERS = {
    "raw": "raw:Raw",
    "eb": "eb:EmpiricalBayes",
    "eb_local": "eb:LocalEmpiricalBayes",
    "bayes": "bayes:Bayes",
    "spatial_bayes": "bayes:SpatialBayes",
    "headbang": "headbang:Headbang",
    "local_poisson": "local_poisson:LocalPoisson",
    "local_median": "local_median:LocalMedian",
    "iid": "car.models:Iid",
    "car": "car.models:Car",
    "icar": "car.models:Icar",
    "bym": "car.models:Bym",
    "dean": "car.models:Dean",
    "bym2": "car.models:Bym2",
    "leroux": "car.models:Leroux",
}


def smoother_class(name: str) -> type[Smoother[Any]]:
    """Return the class of a method in `SMOOTHERS`, or that of a user's own if the name is `module:function`."""
    return resolve_name(f"{__package__}.{'custom:Custom' if ':' in name else SMOOTHERS[name]}")


def parse_method(entry: Any) -> Method:
    """Return the validated options of a `methods` entry, which is a name or a mapping, or raise a ValueError."""
    if isinstance(entry, Method):
        return entry
    given = {"method": entry} if isinstance(entry, str) else entry
    if not isinstance(given, Mapping) or not isinstance(given.get("method"), str):
        raise ValueError("give a method's name, or a mapping with `method: <name>` and its options")
    name = given["method"].strip()
    if ":" in name and not re.fullmatch(CUSTOM_PATTERN, name):
        raise ValueError(f"'{name}' should be module:function, such as my_smoothers:window for my_smoothers.py")
    if ":" in name and name.partition(":")[0].endswith(".py"):
        raise ValueError(f"'{name}' should name the module without .py")
    if ":" not in name and name not in SMOOTHERS:
        raise ValueError(f"unknown method '{name}'. {suggestion(_OTHER_NAMES.get(name.lower(), name), SMOOTHERS)}")
    return smoother_class(name).Options.model_validate(given)


def _distinct_labels(methods: list[Method]) -> list[Method]:
    """Return the methods unchanged, or raise an error if two of them have the same key."""
    require_distinct((method.key for method in methods), "Give each entry its own `label`")
    return methods


Methods = Annotated[
    list[Annotated[SerializeAsAny[Method], BeforeValidator(parse_method)]],
    Field(min_length=1),
    AfterValidator(_distinct_labels),
]


def method_headings(methods: Sequence[Method]) -> dict[str, str]:
    """Return a distinct heading for each method, by its key."""
    return distinct_headings({method.key: smoother_class(method.method).describe(method) for method in methods})


def require_family(methods: Sequence[Method], family: str) -> None:
    """Raise a ValueError if any of the methods cannot smooth data of the named family."""
    for method in methods:
        if family not in smoother_class(method.method).families:
            able = [name for name in SMOOTHERS if family in smoother_class(name).families]
            kind = family_class(family).wording.plural
            raise ValueError(f"{method.method} does not take {kind}. Those that do: {', '.join(able)}")


def prepare_smoother(entry: Any, design: Design) -> Smoother[Any]:
    """Return the smoother of a `methods` entry, ready for maps of this design."""
    options = parse_method(entry)
    smoother = smoother_class(options.method)
    if variant := smoother.variants.get(design.family.name):
        smoother = resolve_name(f"{__package__}.{variant}")
    return smoother(options, design)
