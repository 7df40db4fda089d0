"""From a simulated line list of up to ten million cases to expected counts, against pandas on just the used columns."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv
from measuring import best_seconds, peak_mb, show

from sample_maps import counts_of

IDS = [f"{number:05}" for number in range(1001, 7285, 2)]
AGES = [*(f"{start}-{start + 9}" for start in range(0, 80, 10)), "80+"]


def write_simulated(folder, rows):
    random, days = np.random.default_rng(0), np.datetime64("2020-01-01") + np.arange(1000)
    columns = {"fips": IDS, "age": list(map(str, range(100))), "sex": ["F", "M"], "onset": days.astype(str)}
    columns = {
        name: pyarrow.array(values).take(random.integers(len(values), size=rows)) for name, values in columns.items()
    }
    pyarrow.csv.write_csv(pyarrow.table({"case": np.arange(rows), **columns}), folder / f"{rows}.csv")
    return folder / f"{rows}.csv"


def cases(path):
    folder = Path(path).parent
    population = {"path": str(folder / "people.csv"), "id": "fips", "population": "people"}
    source = {"path": str(path), "line_list": True, "strata": ["age", "sex"], "population_table": population}
    return counts_of({"path": str(folder / "areas.csv"), "id": "fips"}, **source)[1]["low"].to_numpy()


def by_pandas(path):
    rows = pd.read_csv(path, usecols=["fips", "age", "sex"], engine="pyarrow")
    return rows.groupby(["fips", np.minimum(rows["age"] // 10, 8), "sex"]).size().groupby("fips").sum().to_numpy()


def main(folder):
    (folder / "areas.csv").write_text("\n".join(["fips", *IDS]))
    pd.DataFrame(
        {"people": 5000}, pd.MultiIndex.from_product([IDS, AGES, ["F", "M"]], names=["fips", "age", "sex"])
    ).to_csv(folder / "people.csv")
    files = {rows: write_simulated(folder, rows) for rows in (2_500_000, 5_000_000, 10_000_000)}
    np.testing.assert_array_equal(cases(files[2_500_000]), by_pandas(files[2_500_000]))
    for rows, file in files.items():
        seconds, pandas_seconds = best_seconds(partial(cases, file), partial(by_pandas, file))
        show(
            f"{rows:,} rows: ratemap {seconds:.2f} s / pandas {pandas_seconds:.2f} s",
            f"{seconds / pandas_seconds:.1f}x",
        )
        show(
            f"{rows:,} rows, {file.stat().st_size / 1e6:.0f} MB: peak",
            f"{peak_mb(sys.executable, __file__, file):.0f} MB",
            "at most 2,000 MB",
        )


if __name__ == "__main__":
    if sys.argv[1:]:
        cases(sys.argv[1])
    else:
        with tempfile.TemporaryDirectory() as temporary:
            main(Path(temporary))
