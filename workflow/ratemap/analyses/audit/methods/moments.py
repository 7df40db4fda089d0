"""Running means and sds. Rows are added one at a time, in order, so the bits do not depend on the batching."""

import numpy as np

from ratemap.arrays import Floats


class Moments:
    """Of each column, passing over NaN."""

    def __init__(self, columns: int) -> None:
        self.count, self.mean, self.spread = np.zeros((3, columns))

    def add(self, rows: Floats) -> None:
        for row in rows:
            known = ~np.isnan(row)
            self.count += known
            step = np.where(known, row - self.mean, 0)
            self.mean += step / np.maximum(self.count, 1)
            self.spread += step * step * (1 - 1 / np.maximum(self.count, 1))

    @property
    def sd(self) -> Floats:
        return np.sqrt(np.divide(self.spread, self.count - 1, np.full(len(self.count), np.nan), where=self.count > 1))
