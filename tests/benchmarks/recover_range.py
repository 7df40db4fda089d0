"""The table of docs/validation.md on the bias of the range: `python tests/benchmarks/recover_range.py REPLICATES`."""

import sys

from fields import HERD_RANGE_KM, recovery

if __name__ == "__main__":
    for kind in ("numeric", "0/1"):
        for trend, radii in ((False, [0]), (True, [0, 10, 20])):
            table = recovery(kind, int(sys.argv[1]), radii, trend)
            for (radius, estimator), fits in table.groupby(["radius", "estimator"]):
                with_range = fits[fits["verdict"] == "found"]
                error = with_range["range_km"] - HERD_RANGE_KM
                cells = [len(with_range) / len(fits), error.median() / HERD_RANGE_KM, error.std() / HERD_RANGE_KM]
                cells += [(error.abs() < 1.96 * with_range[se]).mean() for se in ("range_se", "range_se_resampled")]
                polish = f"{radius} km" if radius else "None"
                words = [kind, "Yes" if trend else "No", polish, estimator, *(f"{cell:.0%}" for cell in cells)]
                print("|", " | ".join(words), "|", flush=True)
