"""Test the cache of compiled kernels."""

import importlib
import os
import pkgutil
import subprocess
import sys

from numba.extending import is_jitted

import ratemap
from ratemap._jit.decorators import source_digest

KERNEL = """\
import sys
from ratemap._jit import jit

@jit
def twice(x):
    return 2 * x

value = eval(sys.argv[1])
if len(sys.argv) > 2:
    # As if another job had written its file after this one read the index.
    twice._cache._cache_file._load_index = dict
print(twice(value), sum(twice.stats.cache_hits.values()))
"""


def run(folder, *arguments, **environment):
    (folder / "kernel.py").exists() or (folder / "kernel.py").write_text(KERNEL)
    kept = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return subprocess.check_output(
        [sys.executable, "kernel.py", *arguments], cwd=folder, env=kept | environment, text=True
    ).split()


def test_two_jobs_that_race_cannot_leave_one_types_code_under_the_others_name(tmp_path):
    assert run(tmp_path, "3") == ["6", "0"]
    index = next(tmp_path.rglob("*.nbi"))
    first = index.read_bytes()
    assert run(tmp_path, "1.25", "racing") == ["2.5", "0"]
    index.write_bytes(first)
    assert run(tmp_path, "3") == ["6", "1"]


def test_a_read_only_install_caches_elsewhere_or_not_at_all(tmp_path):
    """A file in a folder's place stops root too."""
    (tmp_path / "__pycache__").touch()
    assert run(tmp_path, "3", XDG_CACHE_HOME=str(tmp_path / "cache")) == ["6", "0"]
    assert list((tmp_path / "cache").rglob("*.nbc"))
    assert run(tmp_path, "3", XDG_CACHE_HOME=str(tmp_path / "__pycache__")) == ["6", "0"]


def test_a_kernel_is_recompiled_when_a_kernel_or_a_constant_that_it_uses_indirectly_changes(tmp_path):
    header = "from ratemap._jit import jit, jit_inline\n"
    middle = "from inner import f\nfrom constants import SHIFT\n@jit_inline\ndef g(x):\n    return f(x) + SHIFT\n"
    (tmp_path / "middle.py").write_text(header + middle)
    (tmp_path / "kernel.py").write_text(header + "from middle import g\n@jit\ndef h(x):\n    return g(x)\nprint(h(3))")
    for factor, shift in [(2, 1), (10, 1), (10, 500)]:
        (tmp_path / "inner.py").write_text(header + f"@jit\ndef f(x):\n    return {factor} * x\n")
        (tmp_path / "constants.py").write_text(f"SHIFT = {shift}\n")
        assert run(tmp_path) == [str(3 * factor + shift)]


def test_every_cached_kernel_is_defined_after_all_that_it_uses():
    """Otherwise the digest in its name, which is taken when it is decorated, would miss something."""
    names = [module.name for module in pkgutil.walk_packages(ratemap.__path__, "ratemap.")]
    modules = [importlib.import_module(name) for name in names if not name.endswith(("__main__", "warm.client"))]
    kernels = {value for module in modules for value in vars(module).values() if is_jitted(value)}
    cached = [kernel for kernel in kernels if kernel.stats.cache_path]
    assert len(cached) > 50
    assert [kernel for kernel in cached if not kernel.py_func.__qualname__.endswith(source_digest(kernel))] == []
