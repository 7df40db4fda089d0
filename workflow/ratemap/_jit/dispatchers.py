"""Reach into numba's dispatchers, the objects that stand for compiled functions.

Each function here uses attributes that numba does not promise to keep, and falls back on a slower path without them.
"""

import hashlib
from contextlib import suppress
from types import FunctionType
from typing import Any

from numba import njit
from numba.extending import is_jitted

_CACHE_FILE_ATTRIBUTES = ("_source_stamp", "_data_name", "_save_data", "_load_index", "_save_index")


def _save_atomically(files: Any, key: Any, data: Any) -> None:
    """Write compiled code to a file that is named for its content, and only then add it to the index.

    numba numbers a function's files in turn and writes the index first. Two jobs at once, or a killed one, can then
    leave the index pointing to the code for other argument types.
    """
    number = int.from_bytes(hashlib.sha256(repr((key, files._source_stamp)).encode()).digest()[:6])
    # A full disk costs only a later compilation.
    with suppress(OSError):
        files._save_data(files._data_name(number), data)
        files._save_index(files._load_index() | {key: files._data_name(number)})


def enable_safe_caching(kernel: Any) -> Any:
    """Return the kernel with its compiled code cached on disk, in a way that is safe for concurrent jobs.

    Caching stays off if no folder can be written or compilation is disabled. If numba's private attributes have
    changed, its ordinary cache is used.
    """
    with suppress(RuntimeError, AttributeError):
        kernel.enable_caching()
        files = kernel._cache._cache_file
        if all(hasattr(files, name) for name in _CACHE_FILE_ATTRIBUTES):
            files.save = lambda key, data: _save_atomically(files, key, data)
    return kernel


def preload_compiler() -> None:
    """Load numba's implementations of Python and NumPy now, so that processes forked later need not each do so."""
    with suppress(AttributeError):
        njit(lambda: None).targetctx.refresh()


def _only_called_by_kernels(value: Any) -> bool:
    """Return whether a value is a numba kernel that is always inlined or has no wrapper for Python to call."""
    options = getattr(value, "targetoptions", {}) if is_jitted(value) else {}
    return bool(options.get("no_cpython_wrapper") or options.get("inline") == "always")


def interpreted(kernel: Any) -> Any:
    """Return the kernel as plain Python, together with the `jit_internal` and `jit_inline` kernels that it calls.

    Each level of those optimises all the code below it again, so they take most of the time of compiling. Where they
    only steer cached kernels, Python runs them on one small problem in less time than anyone would notice.
    """
    namespaces: dict[int, dict[str, Any]] = {}

    def as_python(function: Any) -> Any:
        """Return a copy of the function whose globals have plain Python in place of internal kernels."""
        names = function.__globals__
        if id(names) not in namespaces:
            copy = namespaces[id(names)] = dict(names)
            copy |= {name: as_python(value.py_func) for name, value in names.items() if _only_called_by_kernels(value)}
        return FunctionType(function.__code__, namespaces[id(names)], None, function.__defaults__, function.__closure__)

    return as_python(getattr(kernel, "py_func", kernel))
