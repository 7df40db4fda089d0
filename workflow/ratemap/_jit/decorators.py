"""The decorators that compile a kernel, and the digests that keep its cached code up to date."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from numba import njit
from numba.extending import is_jitted

from ratemap._jit.dispatchers import enable_safe_caching

_SETTINGS: Any = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _cached(**settings: Any) -> Any:
    return lambda function: enable_safe_caching(njit(**settings, **_SETTINGS)(function))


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


@cache
def _file_digest(file: str) -> bytes:
    return hashlib.sha256(Path(file).read_bytes()).digest()


def source_digest(*kernels: Any) -> int:
    """Return a digest of the source files of these kernels, and of every kernel that they call, however indirectly."""
    functions, waiting = set(), list(kernels)
    while waiting:
        function = inspect.unwrap(waiting.pop())
        if function not in functions:
            functions.add(function)
            used = [function.__globals__.get(name) for name in function.__code__.co_names]
            used += [cell.cell_contents for cell in function.__closure__ or ()]
            modules = [value for value in used if isinstance(value, ModuleType)]
            used += [vars(module).get(name) for module in modules for name in function.__code__.co_names]
            waiting += [value for value in used if is_jitted(value)]
    digests = sorted({_file_digest(inspect.getfile(function)) for function in functions})
    return int.from_bytes(hashlib.sha256(b"".join(digests)).digest()[:7])


def jit_calling(*called: Any, kind: Any = jit) -> Callable[[Any], Any]:
    """Return a decorator like `kind`, whose cached code is discarded when the source of a `called` kernel changes."""
    suffix = f"_{source_digest(*called):014x}"

    def decorate(function: Any) -> Any:
        function.__qualname__ += suffix
        return kind(function)

    return decorate
