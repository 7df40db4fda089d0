"""Small-area health maps, with each answer tested by simulation on your own map.

These names are the public interface; every module under this package is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ratemap.checkout import SNAKEFILE
from ratemap.errors import InputError

if TYPE_CHECKING:
    from ratemap.api.frames import hotspots, scan, smooth
    from ratemap.api.stored import Results, load

__all__ = ["SNAKEFILE", "InputError", "Results", "__version__", "hotspots", "load", "scan", "smooth"]
__version__ = "0.2.0"
_HOMES = {"smooth": "frames", "hotspots": "frames", "scan": "frames", "load": "stored", "Results": "stored"}


def __getattr__(name: str) -> Any:
    """The functions load on first use, so that the command and the jobs do not wait for them."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.api.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
