"""A `bym2` study of North Carolina from the command line, against release 1: with nothing compiled, and again."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml
from measuring import show

from running import release_1
from sample_maps import NORTH_CAROLINA, ROOT

STUDY = {
    "areas": {"path": str(NORTH_CAROLINA), "id": "fips", "name": "county"},
    "counts": {"cases": "deaths_1974", "population": "births_1974"},
    "rates": {"methods": ["bym2"]},
}


def run(checkout, cache):
    """Run the study in a new folder, and return the seconds that it took and its number of lines of output."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.yaml").write_text(yaml.safe_dump({"studies": {"first": STUDY}}))
        environment = os.environ | {"PYTHONPATH": str(checkout / "workflow"), "NUMBA_CACHE_DIR": str(cache)}
        started = time.perf_counter()
        output = subprocess.check_output(
            [sys.executable, "-m", "ratemap", "run"], cwd=folder, env=environment, stderr=subprocess.STDOUT
        )
        return time.perf_counter() - started, len(output.splitlines())


def main(folder):
    sides = [(release_1(folder), folder / "theirs"), (ROOT, folder / "ours")]
    compileall.compile_dir(folder / "workflow", quiet=1)
    cold, *warm = ([run(*side) for side in sides] for _ in range(4))
    for name, (theirs, ours), target in (("Cold", cold, 1.5), ("Warm", map(min, zip(*warm, strict=True)), 1.8)):
        words = f"{name}: {ours[0]:.1f} s and {ours[1]} lines, against {theirs[0]:.1f} s and {theirs[1]}"
        show(words, f"{theirs[0] / ours[0]:.2f}x", f">= {target}x")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
