"""Compile numerical kernels with numba. This package holds everything that touches numba's or LLVM's private parts.

Choose a kernel's decorator by what it calls, because numba's cache notices a change only in the function's own file:

- A kernel that calls no kernel of another file takes `jit`, `jit_exact` or `jit_fastmath`.
- A kernel that calls kernels of other files takes `jit_calling`, which names them.
- A kernel that only other kernels call may take `jit_inline` or `jit_internal`, which are not cached by themselves.

Kernels use loops where NumPy has a function, since each such function takes tenths of a second to compile.
"""

from ratemap._jit.decorators import jit, jit_calling, jit_exact, jit_fastmath, jit_inline, jit_internal, source_digest
from ratemap._jit.dispatchers import interpreted

__all__ = [
    "interpreted",
    "jit",
    "jit_calling",
    "jit_exact",
    "jit_fastmath",
    "jit_inline",
    "jit_internal",
    "source_digest",
]
