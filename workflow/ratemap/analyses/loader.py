"""Imports an analysis's modules by name, for the layers above, which never name an analysis themselves."""

from importlib import import_module
from types import ModuleType


def analysis_module(analysis: str, module: str) -> ModuleType:
    """Import and return an analysis's `options`, `checks` or `findings` module."""
    return import_module(f"{__package__}.{analysis}.{module}")
