"""What must hold of any table: the ledger bounds the true total, and nothing published depends on a small count."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ratemap.analyses.rates.methods.direct import standardised_rates
from ratemap.errors import InputError
from ratemap.ingest.standards import read_standard
from ratemap.io.record import Record
from ratemap.privacy.masking import masked_counts, masked_ledger, masked_strata
from sample_maps import counts_of
from suppressed_tables import counts_with

pytestmark = pytest.mark.usefixtures("here")
IDS = [f"a{number}" for number in range(8)]
KEYS = ["id", "year", "sex", "cause"]


def true_table(random):
    levels = [IDS, [2018, 2019, 2020], ["f", "m"], ["x", "y"]]
    population = random.integers(500, 9000, 8 * 3 * 2).repeat(2)
    rows = pd.MultiIndex.from_product(levels, names=KEYS).to_frame(index=False)
    return rows.assign(
        n=population, y=random.poisson(population * random.choice([0.001, 0.004]) * random.gamma(9, 1 / 9, 96))
    )


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.lists(st.sampled_from(KEYS[1:]), unique=True),
    st.sampled_from(["marked", "blank", "absent", "sparse"]),
    st.booleans(),
    st.booleans(),
    st.booleans(),
)
def test_the_ledger_holds_the_true_total_however_a_table_is_suppressed_split_and_shuffled(
    seed, split, suppression, with_population_table, totals, stray
):
    random, keys = np.random.default_rng(seed), ["id", *split]
    full_table = true_table(random)
    once = full_table.assign(n=full_table["n"] if "cause" in split else full_table["n"] / 2)
    rows = once.groupby(keys, as_index=False)[["y", "n"]].sum()
    population_keys = [key for key in keys if key != "cause"]
    rows.drop_duplicates(population_keys)[[*population_keys, "n"]].to_csv("people.csv")
    small, options = rows["y"].between(1, 9), {"suppressed": [1, 9], "drop_unmatched": True}
    total_rows = (
        rows.groupby([key for key in keys if key != "sex"], as_index=False)[["y", "n"]].sum().assign(sex="Total")
    )
    if suppression in ("marked", "blank"):
        rows["y"] = rows["y"].astype(object).mask(small, "*" if suppression == "marked" else "")
        options["suppressed_as"] = [""]
    else:
        rows, with_population_table = rows[~small if suppression == "absent" else rows["y"] > 0], True
        options["absent"] = "suppressed" if suppression == "absent" else "zero"
    # A label that no row has cannot be known.
    if not (
        rows["y"].map(lambda cell: not isinstance(cell, str) and cell > 0).any()
        and all(rows[key].nunique() == full_table[key].nunique() for key in split)
    ):
        return
    if totals and "sex" in split:
        rows = pd.concat([rows, total_rows[[*keys, "y", "n"]]])
    if stray:
        rows = pd.concat([rows, rows[:1].assign(id="elsewhere", y=13)])
    if with_population_table:
        table = {"path": "people.csv", "id": "id", "population": "n", "time": "year" if "year" in split else None}
        options["population_table"] = table
    options |= {"time": "year"} if "year" in split else {}
    options |= {"strata": ["sex"] * ("sex" in split), "sum_over": ["cause"] * ("cause" in split)}
    Path("areas.csv").write_text("\n".join(["id", *IDS]))
    results = []
    for order in (seed, seed + 1):
        rows.sample(frac=1, random_state=order).to_csv("counts.csv", index=False)
        results.append(
            counts_of({"path": "areas.csv", "id": "id"}, path="counts.csv", cases="y", population="n", **options)
        )
    (counts, table), (again, other) = results
    pd.testing.assert_frame_equal(table, other, check_exact=True)
    pd.testing.assert_frame_equal(counts.ledger_table(), again.ledger_table())
    ledger, cases = counts.ledger_table().set_index("step").drop(columns="outcome"), full_table.groupby("id")["y"].sum()
    assert ledger["cases_low"]["used"] <= cases.sum() <= ledger["cases_high"]["used"]
    assert (ledger["rows"]["in the file"], ledger["population"]["used"]) == (len(rows), full_table["n"].sum() / 2)
    np.testing.assert_allclose(ledger.loc["in the file"], ledger.drop("in the file").sum(), atol=1e-5)
    assert ((table["cases_low"] <= cases.to_numpy()) & (cases.to_numpy() <= table["cases_high"])).all()
    assert ledger.loc["used", ["cases_low", "cases_high"]].tolist() == table[["cases_low", "cases_high"]].sum().tolist()


def published(cases, population, source_suppresses, exposure):
    counts = replace(
        counts_with(cases, population, most=source_suppresses), ages=[[0, 30], [30, 60], [60, 75], [75, np.inf]]
    )
    if exposure != "people":
        study_rates = cases.sum(axis=(0, 2), keepdims=True) / population.sum(axis=(0, 2), keepdims=True)
        expected = (population * (study_rates if exposure == "own expected" else 0.1)).round(3)[..., None]
        cells = replace(counts.outcomes["y"], exposure=expected, reference=np.ones(4))
        counts = replace(counts, outcomes={"y": cells}, has_people=False)
    try:
        table = masked_counts(counts, 10)
    except InputError:
        return []
    if exposure != "people":
        return [table, masked_ledger(table)]
    rates = standardised_rates(masked_strata(counts, 10), read_standard("who", Record()), 1, Record())
    return [table, masked_ledger(table), rates]


@settings(max_examples=80)
@given(
    st.integers(0, 10**6), st.sampled_from([0, 4, 9]), st.sampled_from(["people", "own expected", "outside expected"])
)
def test_what_is_published_is_unchanged_by_the_suppressed_counts_or_refused(seed, source_suppresses, exposure):
    random = np.random.default_rng(seed)
    population = random.uniform(200, 2000, (14, 1, 1)) * random.uniform(0.5, 1.5, (14, 4, 2))
    base, results = random.poisson(population * np.array([0.001, 0.003, 0.02, 0.03])[:, None]), []
    for _ in range(2):
        cases = base.copy()
        if source_suppresses:
            small = (base > 0) & (base < 10)
            cases[small] = random.integers(1, 10, small.sum())
            cases[0, 0, 0] = 1
        else:
            # Small totals change freely. Elsewhere small strata trade cases, and all move between the years.
            cases[:3] = [random.multinomial(random.integers(1, 10), [1 / 8] * 8).reshape(4, 2) for _ in range(3)]
            for area in cases[3:]:
                strata, moved = area.sum(axis=1), random.integers(0, 4)
                if 0 < strata[0] <= 9 - moved and moved < strata[1] <= 9:
                    strata[:2] += moved, -moved
                area[:] = [random.multinomial(count, [0.5, 0.5]) for count in strata]
        results.append(published(cases, population, source_suppresses, exposure))
    assert [bool(tables) for tables in results] == [exposure != "own expected"] * 2
    for first, second in zip(*results, strict=True):
        pd.testing.assert_frame_equal(first, second, check_exact=True)
