"""A user's own function as a smoother, named in the config as `module:function`."""

import importlib
import inspect
import sys
import traceback
from collections.abc import Callable
from copy import deepcopy
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import numpy as np

from ratemap.arrays import Floats
from ratemap.errors import InputError, listing, suggestion
from ratemap.smoothers.interface import Design, Method, Smoother

ARGUMENTS = ("cases", "expected", "values", "size", "neighbours", "xy_km", "ids", "random")


class CustomOptions(Method):
    """The options of a function of your own."""

    options: dict[str, Any] = {}
    """Further arguments of the function."""

    @property
    def key(self) -> str:
        """The label, or else the function's name."""
        return self.label or self.method.partition(":")[2]

    @property
    def source_files(self) -> list[str]:
        """The function's module, or every Python file of its package."""
        spec = PathFinder.find_spec(self.method.partition(":")[0].partition(".")[0], [".", *sys.path])
        if spec and spec.submodule_search_locations:
            folders = map(Path, spec.submodule_search_locations)
            return sorted(str(file) for folder in folders for file in folder.rglob("*.py"))
        return [spec.origin] if spec and spec.origin else []


def _failure(name: str, error: BaseException, file: str | None = None) -> InputError:
    """Return an error that names the last line of the user's own file that was running."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename.endswith(".py")]
    user_frames = [frame for frame in frames if frame.filename == file or (file is None and frame.name == "<module>")]
    location = f"{user_frames[-1].filename}, line {user_frames[-1].lineno}: " if user_frames else ""
    return InputError(f"{location}method {name} failed with {type(error).__name__}: {error}")


def load_function(options: CustomOptions) -> tuple[Callable[..., Any], list[str]]:
    """Return the user's function and the `ARGUMENTS` that it takes. The working directory is searched first."""
    name = options.method
    module_name, _, function_name = name.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            sought = Path(*module_name.split(".")).with_suffix(".py")
            raise InputError(f"method {name}: there is no {sought} in {Path.cwd()}, nor a package so named.") from None
        raise _failure(name, error) from None
    file = getattr(module, "__file__", module_name)
    function = getattr(module, function_name, None)
    if not callable(function):
        choices = [known for known, value in vars(module).items() if inspect.isfunction(value)]
        raise InputError(f"{file}: there is no function '{function_name}'. {suggestion(function_name, choices)}")
    signature = inspect.signature(function)
    wanted = [key for key in signature.parameters if key in ARGUMENTS and key not in options.options]
    try:
        signature.bind(**dict.fromkeys(wanted), **options.options)
    except TypeError as error:
        raise InputError(
            f"{file}: {function_name} cannot be called: {error}. ratemap passes {listing(ARGUMENTS)} by name, and "
            "whatever the entry has under `options`."
        ) from None
    return function, wanted


class Custom(Smoother[CustomOptions]):
    """A function of your own. See [the audit](audit.md#your-own-smoother)."""

    Options = CustomOptions
    title = "Custom"

    def __init__(self, options: CustomOptions, design: Design) -> None:
        """Import the user's function, and find which of the standard arguments it takes."""
        super().__init__(options, design)
        self._function, self._wanted = load_function(options)

    @classmethod
    def describe(cls, options: CustomOptions) -> str:
        """Return the name to show in figures: the method's label, or else the user's function's name."""
        return options.key

    def _call(self, data: Floats) -> Any:
        """Return the user's function's result for one map, raising any error of its own as an InputError."""
        design, geography = self.design, self.design.geography
        data = np.where(design.has_value, data, np.nan)
        given: dict[str, Any] = {"cases": data, "values": design.values(data)}
        given |= {"expected": design.size, "size": design.size}
        given |= {"neighbours": geography.adjacency, "xy_km": geography.xy_km, "ids": geography.ids}
        # These are copies, so that a function that works in place cannot spoil the next map.
        arguments = {name: given[name].copy() for name in self._wanted if name != "random"}
        if "random" in self._wanted:
            arguments["random"] = design.random_for(data)
        try:
            return np.asarray(self._function(**arguments, **deepcopy(self.options.options)), float)
        except (Exception, SystemExit) as error:
            file = getattr(inspect.getmodule(self._function), "__file__", None)
            raise _failure(self.options.method, error, file) from None

    def _smooth(self, data: Floats, out: Floats) -> None:
        """Fill `out` with the user's function's estimates for each map, or raise InputError if they are invalid."""
        design = self.design
        name = self.options.method
        for values, estimates in zip(data, out, strict=True):
            returned = self._call(values)
            if returned.shape != values.shape:
                raise InputError(f"method {name} must return {len(values)} numbers, not the shape {returned.shape}.")
            negative = (returned < 0) & design.family.is_count
            wrong = np.isinf(returned) | (np.isnan(returned) & design.has_value) | negative
            if wrong.any():
                ids = np.array(design.geography.ids)[wrong]
                raise InputError(
                    f"method {name} returned {returned[wrong][0]:g} for {listing(ids)}. "
                    "An area with a value needs a finite estimate, which for counts is a relative risk of 0 or more."
                )
            estimates[:] = returned
