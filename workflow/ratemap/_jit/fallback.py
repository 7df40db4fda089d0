"""Choose between the LLVM code of intrinsics.py and plain Python, which gives the same results more slowly."""

import os
import warnings
from typing import Any

from ratemap._jit.decorators import jit
from ratemap._jit.dispatchers import interpreted

intrinsics: Any = None
if os.environ.get("NUMBA_DISABLE_JIT", "0") == "0":
    try:
        import ratemap._jit.intrinsics as intrinsics
    except (ImportError, AttributeError, TypeError) as error:
        warnings.warn(f"Some fits will be slow, because this version of numba is not supported: {error}", stacklevel=1)


def native(function: Any) -> Any:
    """Return the intrinsic that has this function's name, or the function itself if there are no intrinsics."""
    return getattr(intrinsics, f"_{function.__name__}") if intrinsics else function


def jit_with_intrinsics(function: Any) -> Any:
    """Compile and cache a kernel that calls lapack.py or vectors.py. Without intrinsics, it stays plain Python."""
    return jit(function) if intrinsics else interpreted(function)
