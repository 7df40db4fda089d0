"""Small-area health maps, with each answer tested by simulation on your own map.

The public interface is listed in docs/developing.md; every module under this package is internal.
"""

from ratemap.checkout import SNAKEFILE

__all__ = ["SNAKEFILE", "__version__"]
__version__ = "0.1.0"
