"""Test the cache of compiled kernels."""

import os
import subprocess
import sys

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


def test_a_kernel_is_recompiled_when_one_that_it_calls_indirectly_changes(tmp_path):
    header = "from ratemap._jit import jit, jit_calling, jit_inline\n"
    (tmp_path / "middle.py").write_text(header + "from inner import f\n@jit_inline\ndef g(x):\n    return f(x)\n")
    outer = "from middle import g\n@jit_calling(g)\ndef h(x):\n    return g(x)\nprint(h(3))\n"
    (tmp_path / "kernel.py").write_text(header + outer)
    for factor in (2, 10):
        (tmp_path / "inner.py").write_text(header + f"@jit\ndef f(x):\n    return {factor} * x\n")
        assert run(tmp_path) == [str(3 * factor)]
