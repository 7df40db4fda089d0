"""The cache of compiled kernels."""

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


def test_kernels_run_as_plain_python_when_compiling_is_turned_off():
    code = "import ratemap.smoothers.headbang, ratemap.inference.linalg.ldl, ratemap.api.frames; print('imported')"
    assert "imported" in subprocess.getoutput(f'NUMBA_DISABLE_JIT=1 {sys.executable} -c "{code}"').splitlines()
