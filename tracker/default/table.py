"""Arrays that have a row for each track, so that one operation serves them all."""

from typing import Self

import numpy as np

from tracker.data import Indices


class Table:
    """For dataclasses whose fields are such arrays, or other tables."""

    def take(self, rows: Indices, axis: int = 0) -> Self:
        return type(self)(*(column.take(rows, axis) for column in vars(self).values()))

    def joined(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(
            *(a.joined(b) if isinstance(a, Table) else np.concatenate([a, b]) for a, b in pairs)
        )
