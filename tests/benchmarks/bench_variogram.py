"""20,000 simulated points against R's gstat (Debian's r-cran-gstat), and a million at the same density."""

import io
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import best_seconds, peak_mb, show

from fields import gaussian_field
from ratemap.analyses.variogram.methods.empirical import empirical_variogram, pair_sums
from ratemap.analyses.variogram.methods.polish import regional_trend
from ratemap.analyses.variogram.options import Polish
from running import write_config


def points(count):
    random = np.random.default_rng(0)
    xy_km = random.uniform(0, np.sqrt(count / 20_000) * np.array([100, 300]), (count, 2))
    return xy_km, gaussian_field(xy_km, 5, random, 0.5) + random.normal(size=count)


def against_gstat(folder):
    xy_km, z = points(20_000)
    pd.DataFrame(xy_km, columns=["x", "y"]).assign(z=z).to_csv(folder / "few.csv")
    script = Path(__file__).with_name("gstat.R")
    theirs = pd.read_csv(io.BytesIO(subprocess.check_output(["Rscript", script, folder / "few.csv", "30", "30", "2"])))
    for name, ours in empirical_variogram(pair_sums(xy_km, z, 30, 30).sum(axis=0))._asdict().items():
        np.testing.assert_allclose(ours, theirs[name], rtol=1e-9)
    for threads in (1, 2):
        (seconds,) = best_seconds(
            lambda n=threads: empirical_variogram(pair_sums(xy_km, z, 30, 30, n).sum(axis=0)), rounds=5
        )
        peer = theirs["seconds"][0]
        show(
            f"20,000 points, {threads} threads ({seconds:.3f} s), against gstat ({peer:.1f} s)",
            f"{peer / seconds:.0f}x",
            ">= 20x",
        )


def a_million(folder):
    few, many = points(100_000), points(1_000_000)
    pairs = [pair_sums(*data, 10, 10, 2)[..., 0].sum() for data in (few, many)]
    tasks = {
        "Variogram": lambda data: pair_sums(*data, 10, 20, 2),
        "Polish": lambda data: regional_trend(*data, Polish(), 2),
    }
    for name, task in tasks.items():
        short, long = best_seconds(*(lambda data=data, task=task: task(data) for data in (few, many)), rounds=1)
        show(
            f"{name}: time for {pairs[1] / pairs[0]:.1f} times the pairs ({long:.1f} s)",
            f"{long / short:.1f}x",
            "linear",
        )
    pd.DataFrame(many[0], columns=["x", "y"]).assign(z=many[1]).to_parquet(folder / "many.parquet")
    source = {"path": "many.parquet", "x": "x", "y": "y", "crs": "km", "value": "z"}
    write_config(folder, {"points": source, "variogram": {"sweep": {"radii_km": []}}})
    started = time.perf_counter()
    memory = peak_mb(sys.executable, "-m", "ratemap", "run", cwd=folder)
    show(
        f"A run on a million points, no sweep ({time.perf_counter() - started:.0f} s)", f"{memory:.0f} MB", "< 2000 MB"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        if shutil.which("Rscript"):
            against_gstat(Path(temporary))
        else:
            show("Against gstat", "skipped", "needs R with gstat")
        a_million(Path(temporary))
