"""Groups of returns."""

from dataclasses import dataclass

import numpy as np

from tracker.data import Floats, Indices
from tracker.default.drone import SPAN_M


@dataclass(frozen=True)
class Patches:
    """One column for each: its centroid in the local frame, its mean time, and its number of returns."""

    table: Floats

    @property
    def positions(self) -> Floats:
        return self.table[:3]

    @property
    def ago(self) -> Floats:
        """Seconds from the frame's end: negative."""
        return self.table[3, :]

    @property
    def counts(self) -> Floats:
        return self.table[4, :]

    def __len__(self) -> int:
        return len(self.table.T)

    def __getitem__(self, which: Indices) -> "Patches":
        return Patches(self.table.take(which, axis=1))

    def joined(self) -> tuple["Patches", Indices]:
        """One patch for each group that could be a single airframe, and the first member of each."""
        own = np.arange(len(self))
        if len(own) < 2:
            return self, own
        offsets = (self.positions - self.positions[:, :1]).astype(np.float32)
        halves = np.square(offsets).sum(axis=0) / 2
        leaders = (offsets.T @ offsets - halves > (halves - SPAN_M**2 / 2)[:, None]).argmax(axis=1)
        leaders = leaders[leaders[leaders]]
        firsts = np.bincount(leaders).nonzero()[0]
        weights = (leaders[:, None] == firsts) * self.counts[:, None]
        table, counts = self.table @ weights, weights.sum(axis=0)
        table /= counts
        table[4] = counts
        return Patches(table), firsts
