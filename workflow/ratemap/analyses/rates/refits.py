"""The result tables of `rates` that rest on a refit of a model, and whether those refits have converged."""

from collections.abc import Iterator, Mapping

import pandas as pd

_REFIT_TABLES = ("groups", "benchmarks", "checks", "draws")


def with_convergence(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Return the tables, with the column `converged` added to a refit's table that release 0.2.0 wrote without it."""
    older = [name for name in (*_REFIT_TABLES, "left_out") if name in tables and "converged" not in tables[name]]
    return {**tables, **{name: tables[name].assign(converged=True) for name in older}}


def refit_warnings(tables: Mapping[str, pd.DataFrame], headings: Mapping[str, str]) -> Iterator[str]:
    """Yield the report's warning for each refit that has not converged. `headings` are the methods', by key."""
    for name in _REFIT_TABLES:
        if name in tables:
            failed = tables[name][~tables[name]["converged"]].drop_duplicates(["outcome", "method"])
            for row in failed.itertuples():
                yield f"{row.outcome}, {headings[row.method]}, refit for {name}: {row.warning}"
