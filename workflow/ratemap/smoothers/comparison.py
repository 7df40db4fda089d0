"""Compare the models of one outcome by their information criteria."""

import numpy as np
import pandas as pd

_COLUMNS = ["outcome", "method", "waic", "delta_waic", "delta_se", "dic", "delta_dic", "converged"]
_MIN_WAIC_DIFFERENCE = 4.0


def compare_models(estimates: pd.DataFrame, fits: pd.DataFrame) -> pd.DataFrame:
    """Return the table that compares each outcome's models with the converged one that has the least WAIC.

    It is made from the tables of estimates and fits. The standard error is that of Vehtari et al. (2017).
    """
    tables = []
    for outcome, models in fits[fits["waic"].notna()].groupby("outcome", sort=False):
        # An area's periods go together, so the standard error is over areas.
        by_area = estimates[estimates["outcome"] == outcome].groupby(["id", "method"])["waic"]
        pointwise = by_area.sum(min_count=1).unstack()
        candidates = models[models["converged"]] if models["converged"].any() else models
        best = candidates.loc[candidates["waic"].idxmin()]
        differences = pointwise[models["method"]].sub(pointwise[best["method"]], axis=0).dropna()
        se = (np.sqrt(len(differences)) * differences.std()).mask(differences.columns == best["method"])
        table = models.assign(delta_waic=models["waic"] - best["waic"], delta_se=se.to_numpy())
        table["delta_dic"] = models["dic"] - candidates["dic"].min()
        tables.append(table.sort_values("waic", kind="stable"))
    return pd.concat(tables)[_COLUMNS] if tables else pd.DataFrame(columns=_COLUMNS)


def clearly_worse(comparison: pd.DataFrame) -> pd.Series:
    """Return which rows of `compare_models` are worse than the best by over two standard errors and over 4.

    The second condition is there because two nearly equal models can differ by many standard errors.
    """
    return comparison["delta_waic"] > np.fmax(2 * comparison["delta_se"], _MIN_WAIC_DIFFERENCE)


def close_models(comparison: pd.DataFrame) -> list[str]:
    """Return the converged models among one outcome's rows that are not clearly worse, with the best first."""
    close = comparison[comparison["converged"].astype(bool) & ~clearly_worse(comparison)]
    return close.sort_values("waic", kind="stable")["method"].tolist()
