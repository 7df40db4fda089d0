"""Apply the plain and the calibrated ranking to the observed data."""

import numpy as np
import pandas as pd

from ratemap.analyses.audit.methods.calibration import is_demoted
from ratemap.analyses.audit.methods.highlight import highlight
from ratemap.analyses.audit.methods.scores import Scores
from ratemap.arrays import Floats
from ratemap.smoothers.interface import Fit


def _verdicts(plain: Floats, calibrated: Floats) -> list[str]:
    """Return each area's verdict, from its fraction of a highlighted place in each ranking."""
    # Calibration separates all ties but those of a flat map, where no area stands out.
    flat = (calibrated > 0) & (calibrated == calibrated.max()) & (calibrated < 1)
    conditions = [flat, (plain > 0) & (calibrated > 0), plain == 1, calibrated > 0, plain > 0]
    return np.select(conditions, ["none", "holds", "artefact", "overlooked", "tied"], "none").tolist()


def rank_observed(fit: Fit, scores: Scores) -> pd.DataFrame:
    """Return one method's rows of hotspots.csv for one outcome. An area without an estimate or a count is unranked."""
    ranked = scores.areas["p_highlight"].notna().to_numpy()
    places = int(scores.summary["places"].iloc[0])
    risks = fit.risk[None, ranked]
    # Places stay empty rather than go to an area that is no higher than it usually is.
    ranking = scores.calibration.scores(risks)
    plain = highlight(risks, places)[0]
    calibrated = highlight(np.where(is_demoted(ranking), np.nan, ranking), places)[0]
    verdicts = np.where(risks[0] == 0, "none", _verdicts(plain, calibrated))
    columns = {"highlighted": plain, "highlighted_calibrated": calibrated, "verdict": verdicts}
    rankings = pd.DataFrame(columns, np.flatnonzero(ranked))[~np.isnan(risks[0])]
    table = scores.areas[["id", "name", "outcome", "method"]].join(rankings)
    return table.join(scores.areas[["p_highlight", "truth"]]).assign(risk=fit.risk, converged=fit.converged)
