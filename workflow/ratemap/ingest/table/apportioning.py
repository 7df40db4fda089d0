"""Dropping the total rows, after apportioning among their parts the cases that only the totals report."""

from dataclasses import replace

import numpy as np

from ratemap.arrays import sums_by
from ratemap.errors import pluralise
from ratemap.ingest.table.columns import KeyColumns, columns_in
from ratemap.ingest.table.keys import combine
from ratemap.ingest.table.ledger import TOTALS
from ratemap.ingest.table.rows import Amounts, Rows
from ratemap.ingest.table.suppression import Absence
from ratemap.ingest.table.totals import Totals, find_totals
from ratemap.io.record import Record

_MOST_PASSES = 12


def _apportion(amounts: Amounts, totals: Totals, bit_mask: int, absent_are_zero: bool) -> tuple[Amounts, float]:
    """Give the cases that each total holds beyond its parts to its blank and suppressed parts, or else to them all.

    `bit_mask` chooses the totals, as in `Totals.over`. A part takes cases in proportion to its exposure times its
    level's overall rate. Also return the number of cases that could not be apportioned, as when a part has no row.
    """
    low, high = amounts.low, amounts.high
    group = combine([codes for bit, codes in enumerate(totals.codes) if not bit_mask >> bit & 1], len(low))
    level = combine([codes for bit, codes in enumerate(totals.codes) if bit_mask >> bit & 1], len(low))
    size = group.max() + 1
    is_part = amounts.in_outcome & (totals.over == 0)
    is_total = amounts.reported & (totals.over == bit_mask) & totals.complete
    reported = is_part & amounts.reported
    unreported = is_part & ~reported & (amounts.exposure != 0)
    excess = np.full(size, np.nan)
    excess[group[is_total]] = low[is_total]
    excess = (excess - sums_by(group[is_part], np.nan_to_num(low[is_part]), size)).round(6)
    has_all_parts = absent_are_zero | (np.bincount(group[is_part], minlength=size) == len(np.unique(level[is_part])))
    usable = is_part & (has_all_parts & (excess >= 0))[group]

    # A part without a population, such as an unknown age, takes nothing while others have one.
    exposure = np.where(np.isnan(amounts.exposure[is_part]).all(), 1.0, np.nan_to_num(amounts.exposure))
    cases, at_risk = (sums_by(level[reported], values[reported], level.max() + 1) for values in (low, exposure))
    rates = (cases + 0.5) / (at_risk + 0.5 * (at_risk.sum() + 1) / (cases.sum() + 1))
    weights = np.where(usable, exposure * rates[level], 0)

    # The unreported parts fill up to the tops of their ranges. What then remains goes to all the parts.
    filled = np.nan_to_num(low)
    remaining = np.nan_to_num(excess)
    ceiling = np.where(unreported, np.where(np.isnan(high), np.inf, high), -np.inf)
    passes = min(int(np.bincount(group[unreported], minlength=size).max()), _MOST_PASSES)
    for limit in [*[ceiling] * passes, np.full(len(low), np.inf)]:
        active = np.where(filled < limit, weights, 0)
        proportions = active / np.maximum(sums_by(group, active, size), 1e-300)[group]
        added = np.where(active > 0, np.minimum(remaining[group] * proportions, limit - filled), 0)
        filled = filled + added
        remaining = np.maximum(remaining - sums_by(group, added, size), 0)
    filled = np.where(np.abs(filled - filled.round()) < 1e-9, filled.round(), filled)
    settled = usable & (sums_by(group, weights, size) > 0)[group]
    low, high = np.where(settled, filled, low), np.where(settled, filled, high)
    apportioned = amounts.apportioned | (settled & unreported)
    return amounts._replace(low=low, high=high, apportioned=apportioned), remaining[remaining > 1e-6].sum()


def drop_totals(rows: Rows, keys: KeyColumns, absence: Absence, record: Record) -> Rows:
    """Return the rows that are not totals over strata, periods or other columns within an area."""
    if not keys.within_area:
        return rows
    outcomes = dict(rows.outcomes)
    cases = [np.where(amounts.reported, amounts.low, np.nan) for amounts in outcomes.values()]
    exposure = next(iter(outcomes.values())).exposure
    populations = [] if np.isnan(exposure).all() else [exposure]
    totals = find_totals(rows.table, keys.within_area, [keys.id, *columns_in(keys.outcome)], cases, populations, record)
    is_part = totals.over == 0
    if is_part.all():
        return rows
    for name, before in rows.outcomes.items():
        after = before
        most_unplaced = 0.0
        # Totals over one column come before those over several.
        for bit_mask in sorted(np.unique(totals.over[~is_part]).tolist(), key=int.bit_count):
            after, unplaced = _apportion(after, totals, bit_mask, absence.high == 0)
            most_unplaced = max(most_unplaced, unplaced)
        outcomes[name] = after
        rows.ledgers[name].leave_out(TOTALS, before.tally(is_part) - after.tally(is_part))
        parts = is_part & after.in_outcome
        gained = round(np.nansum(after.low[parts]) - np.nansum(before.low[parts]), 6)
        if gained or after.apportioned.any():
            empty = f", of which {pluralise(after.apportioned.sum(), 'cell is', 'cells are')} empty or hidden"
            record.warn(
                rows.table.file,
                f"The total rows of {name} hold {pluralise(gained, 'case')} more than their parts"
                f"{empty if after.apportioned.any() else ''}. The totals were used, and those cases shared among the "
                "parts as the study's rates would have it.",
            )
        if most_unplaced and not absence.is_suppressed:
            record.warn(
                rows.table.file,
                f"The total rows of {name} hold {pluralise(most_unplaced, 'case')} for parts that have no row, and "
                "these are left out. To use the totals alone, choose them with `where`.",
            )
    return replace(rows, outcomes=outcomes).without(~is_part, TOTALS)
