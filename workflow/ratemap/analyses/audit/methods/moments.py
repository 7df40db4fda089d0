"""Accumulate means and sds one row at a time, so that the result does not depend on the batching."""

import numpy as np

from ratemap.arrays import Floats


class Moments:
    """This holds each column's running count, mean and sum of squared deviations, ignoring NaN."""

    def __init__(self, columns: int) -> None:
        self.count, self.mean, self.sum_of_squares = np.zeros((3, columns))

    def add(self, rows: Floats) -> None:
        """Add the rows of a matrix, in order."""
        for row in rows:
            known = ~np.isnan(row)
            self.count += known
            deviation = np.where(known, row - self.mean, 0)
            self.mean += deviation / np.maximum(self.count, 1)
            self.sum_of_squares += deviation * deviation * (1 - 1 / np.maximum(self.count, 1))

    @property
    def sd(self) -> Floats:
        """Return each column's sample standard deviation, or NaN if it has fewer than two values."""
        return np.sqrt(self.sum_of_squares / np.where(self.count > 1, self.count - 1, np.nan))
