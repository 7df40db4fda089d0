"""Compile numerical kernels with numba. This package holds everything that touches numba's or LLVM's private parts.

`jit`, `jit_exact` and `jit_fastmath` cache a kernel's compiled code until its source, a constant that it reads or a
kernel that it calls changes. Define those before the kernel, because they are looked up when it is decorated. A kernel
that only other kernels call may take `jit_inline` or `jit_internal`, which are not cached by themselves.

Kernels use loops where NumPy has a function, since each such function takes tenths of a second to compile.
"""

from ratemap._jit.decorators import jit, jit_exact, jit_fastmath, jit_inline, jit_internal
from ratemap._jit.dispatchers import interpreted

__all__ = ["interpreted", "jit", "jit_exact", "jit_fastmath", "jit_inline", "jit_internal"]
