"""The decorators that compile a kernel, and the digest that keeps its cached code up to date."""

import hashlib
import inspect
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numba import njit
from numba.extending import is_jitted

from ratemap._jit.dispatchers import enable_safe_caching

_SETTINGS: Any = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _file_digest(file: str) -> bytes:
    """Return the SHA-256 digest of a file's contents."""
    return hashlib.sha256(Path(file).read_bytes()).digest()


def _values_used(function: Any) -> Iterator[Any]:
    """Yield the globals, attributes of modules, enclosed variables and defaults that a function refers to."""
    names = function.__code__.co_names
    for value in map(function.__globals__.get, names):
        yield from map(vars(value).get, names) if isinstance(value, ModuleType) else [value]
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    yield from function.__defaults__ or ()


def source_digest(kernel: Any) -> str:
    """Return a digest of what is compiled into a kernel: its file and constants, and those of its callees."""
    functions = [inspect.unwrap(kernel)]
    parts = []
    for function in functions:
        parts.append(_file_digest(inspect.getfile(function)))
        for value in _values_used(function):
            if isinstance(value, int | float | np.generic | np.ndarray):
                parts.append(np.asarray(value).tobytes())
            # An intrinsic is not jitted, but wraps the function that generates its code.
            elif is_jitted(value) or type(value).__module__ == "numba.core.extending":
                functions += {inspect.unwrap(value)} - set(functions)
    return hashlib.sha256(b"".join(parts)).hexdigest()[:12]


def _cached(**settings: Any) -> Any:
    """Return a decorator that compiles a function with these numba settings, and caches it on disk."""

    def decorate(function: Any) -> Any:
        """Compile the function, under a cache name that includes the digest of its sources."""
        # numba names the cached code after the function, and by itself notices a change only in the function's file.
        function.__qualname__ += f"_{source_digest(function)}"
        return enable_safe_caching(njit(**settings, **_SETTINGS)(function))

    return decorate


jit: Any = _cached(fastmath={"contract"})
"""Compile and cache a kernel. A multiplication and an addition may be fused into one operation."""
jit_exact: Any = _cached()
"""Compile and cache a kernel that rounds each operation as NumPy would."""
jit_fastmath: Any = _cached(fastmath={"contract", "reassoc"})
"""Compile and cache a kernel whose sums may be reordered, and therefore vectorised."""
jit_inline: Any = njit(inline="always", **_SETTINGS)
"""Paste a kernel into each kernel that calls it."""
jit_internal: Any = njit(**_SETTINGS | {"no_cpython_wrapper": True})
"""Compile a kernel that is called only from other kernels, never from Python."""
