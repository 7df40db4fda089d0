"""From a large stratified CSV to expected counts, against a bare pandas.read_csv."""

import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import best_seconds, peak_mb, show

from ratemap.ingest.expected import expected_counts
from ratemap.ingest.options import CountsSource
from ratemap.ingest.pipeline import read_counts
from ratemap.io.inputs.areas import read_areas
from ratemap.io.record import Record
from ratemap.io.sources import AreasSource

IDS = [f"{number:05}" for number in range(1001, 4101)]
AGES = [*(f"{start}-{start + 4} years" for start in range(0, 85, 5)), "85+ years"]
STRATA = ["age", "sex", "year"]


def write_simulated(folder, years):
    keys = pd.MultiIndex.from_product([IDS, AGES, ["Female", "Male"], range(1900, 1900 + years)], names=["id", *STRATA])
    random = np.random.default_rng(0)
    population = random.lognormal(7, 1.3, len(keys)).astype(int) + 1
    pd.DataFrame({"cases": random.poisson(population * 0.002), "people": population}, keys).to_csv(
        folder / f"{years}.csv"
    )
    return folder / f"{years}.csv"


@cache
def areas_in(folder):
    return read_areas(AreasSource(path=str(folder / "areas.csv"), id="id"), Record())


def expected(path):
    source = CountsSource(path=str(path), cases="cases", population="people", strata=STRATA)
    return expected_counts(read_counts(source, areas_in(Path(path).parent), Record()), Record())["expected"]


def main(folder):
    (folder / "areas.csv").write_text("\n".join(["id", *IDS]))
    small, large = write_simulated(folder, 10), write_simulated(folder, 100)
    rows = pd.read_csv(small)
    totals = rows.groupby(STRATA)[["cases", "people"]].transform("sum")
    np.testing.assert_allclose(
        expected(small), (rows["people"] * totals["cases"] / totals["people"]).groupby(rows["id"]).sum()
    )
    bare, seconds = best_seconds(partial(pd.read_csv, small), partial(expected, small), rounds=9)
    (tenfold,) = best_seconds(partial(expected, large))
    show(
        f"{len(rows):,} rows: ratemap {seconds:.2f} s / pandas.read_csv {bare:.2f} s",
        f"{seconds / bare:.1f}x",
        "at most 3x",
    )
    show("Ten times the rows", f"{tenfold / seconds:.1f}x", "at most 12x")
    show(f"{len(rows):,} rows: peak", f"{peak_mb(sys.executable, __file__, small):.0f} MB", "at most 2,000 MB")


if __name__ == "__main__":
    if sys.argv[1:]:
        expected(sys.argv[1])
    else:
        with tempfile.TemporaryDirectory() as temporary:
            main(Path(temporary))
