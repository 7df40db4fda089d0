"""Small-area health maps, with each answer tested by simulation on your own map.

These names are the public interface; every module under this package is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ratemap.checkout import SNAKEFILE
from ratemap.errors import InputError
from ratemap.version import __version__

if TYPE_CHECKING:
    from ratemap.api.frames import hotspots, scan, smooth
    from ratemap.api.stored import Results, load

__all__ = ["SNAKEFILE", "InputError", "Results", "__version__", "hotspots", "load", "scan", "smooth"]
_API_MODULES = {"smooth": "frames", "hotspots": "frames", "scan": "frames", "load": "stored", "Results": "stored"}


def __getattr__(name: str) -> Any:
    """Import a public function on first use, so that the commands and the jobs do not wait for it."""
    if name not in _API_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.api.{_API_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
