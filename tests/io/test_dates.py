"""Parsing dates."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratemap.errors import InputError
from ratemap.io.dates import read_dates
from ratemap.io.table import Table


def dates(texts, date_format=None):
    return read_dates(Table("t.csv", pd.DataFrame({"day": texts})), "day", date_format)


@given(
    st.dates(pd.Timestamp("1970-01-01").date(), pd.Timestamp("2060-01-01").date()),
    st.sampled_from(
        ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %B %Y", "%b %d, %Y", "%d%b%Y", "%Y-%m-%dT%H:%M"]
    ),
)
def test_dates_in_common_formats(day, date_format):
    days = [day, day.replace(day=25)]
    assert dates([date.strftime(date_format) for date in days]).tolist() == days


def test_a_day_and_month_that_could_be_swapped_need_a_format():
    with pytest.raises(InputError, match="'01/02/2024' could be 2024-01-02 or 2024-02-01"):
        dates(["01/02/2024"])
    assert dates(["01/02/2024"], "%d/%m/%Y") == np.datetime64("2024-02-01")
    with pytest.raises(InputError, match="'2024-02-30' is not a date"):
        dates(["2024-02-20", "2024-02-30"])
