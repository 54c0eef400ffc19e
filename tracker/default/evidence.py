"""What a track has shown of itself, for the judge. Training and tracking both get it from here."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from tracker.data import Floats, Indices
from tracker.default.detector import Detections
from tracker.default.features import ABOVE_EDGE, FAINTEST_M, WHEREABOUTS
from tracker.default.memory import Memory
from tracker.default.returns import SWEEP_S
from tracker.default.table import Table
from tracker.ego.motion import Motion

RECENT, USUAL = 3.0, 15.0  # sweeps with returns, over which things are averaged
COURSE_M = np.array([2.2, 3.8, 5.4, 7.0, -2.2, -3.8, -5.4, -7.0])
SETTLED_S = 5.0  # no scene in training is much longer, so older tracks count as this old
_EACH_WAY = np.array([COURSE_M > 0, COURSE_M < 0]) / (len(COURSE_M) / 2)  # means ahead and behind


@dataclass
class Evidence(Table):
    OTHER_FEATURES: ClassVar = 39  # beside the looks

    sweeps: Floats  # that had returns
    recent: Floats  # means of its signs, and of the gaps between returns
    usual: Floats
    looks: Floats  # the mean of what the detector made of its patches
    found_at: Floats
    travels: Floats  # the farthest that it has been from there, level and vertical, while grounded

    @classmethod
    def started(cls, found: Detections, origin: Floats) -> Self:
        count, areas = len(found.ago), found.returns * np.square(found.positions - origin).sum(axis=1)
        signs = signs_of(found.odds, np.ones(count), areas, np.zeros((4, count)))
        means, looks = np.column_stack([signs, np.zeros(count)]), found.looks.astype(float)
        return cls(np.ones(count), means, means.copy(), looks, found.positions, np.zeros((count, 2)))

    @property
    def above_edge(self) -> Floats:
        """The tanh of each one's height in metres over the view's lower edge."""
        return self.looks[:, ABOVE_EDGE - WHEREABOUTS]

    def start_over(self, rows: Indices, places: Floats) -> None:
        """For tracks that may have passed to another thing, which must not live on their past."""
        self.sweeps[rows] = np.minimum(self.sweeps[rows], RECENT)
        self.found_at[rows], self.travels[rows] = places, 0

    def add(self, rows: Indices, gaps_s: Floats, signs: Floats, looks: Floats) -> None:
        shares = (gaps_s * (1.5 / SWEEP_S)).clip(0.05, 1)  # closer in time, they are of one sweep
        self.sweeps[rows] = sweeps = self.sweeps[rows] + shares
        signs = np.column_stack([signs, np.log(np.maximum(gaps_s / SWEEP_S, 1))])
        signs[:, 2] -= np.log(shares)
        for means, new, length in (
            (self.recent, signs, RECENT),
            (self.usual, signs, USUAL),
            (self.looks, looks, USUAL / 2),
        ):
            old = means[rows]
            means[rows] = old + (new - old) * (shares / np.minimum(sweeps, length))[:, None]

    def describe(
        self, x: Floats, P: Floats, sizes: Floats, ages_s: Floats, silences_s: Floats, motion: Motion
    ) -> Floats:
        """A column for each track."""
        offsets, velocities = x[:, :3] - motion.position, x[:, 3:6]
        vectors = np.array(
            [x[:, :3] - self.found_at, velocities, velocities - motion.velocity, x[:, 6:], offsets]
        )
        lengths = np.array([np.hypot(vectors[..., 0], vectors[..., 1]), np.abs(vectors[..., 2])])
        heard = (silences_s < 2 * SWEEP_S) * motion.anchored
        self.travels = np.maximum(self.travels, lengths[:, 0].T * heard[:, None])
        sigmas = np.sqrt(P.diagonal(axis1=1, axis2=2)[:, [0, 2, 3, 5]].T)
        amounts = [
            *np.minimum(lengths[:, 0], 12),
            *lengths[:, 1:].reshape(8, -1),
            *np.minimum(self.travels.T, 12),
            *sigmas,
            *np.sqrt(sizes.T),
            lengths[0, 1] / sigmas[2] / 4,
            np.minimum(self.sweeps, SETTLED_S / SWEEP_S) / 5,
            np.minimum(ages_s, SETTLED_S),
            silences_s,
            np.full(len(x), motion.anchored),
        ]
        return np.concatenate(
            [np.log1p(4 * np.array(amounts)), self.recent.T, self.usual.T, self.looks.T], dtype=np.float32
        )


def signs_of(odds: Floats, surprises: Floats, areas: Floats, course: Floats) -> Floats:
    return np.array([odds.clip(-8, 8), np.minimum(surprises, 5), np.log(areas), *course]).T


def course_of(x: Floats, memory: Memory, motion: Motion) -> Floats:
    """What has been seen ahead of each track, and behind. An aircraft flies into air; a wire goes on."""
    headings = x[:, 3:6].T / np.sqrt(np.vecdot(x[:, 3:6], x[:, 3:6]) + 1e-9)
    places = (x[:, :3] - motion.position).T[:, None] + headings[:, None] * COURSE_M[:, None]
    masses = np.log1p(memory.widely_at(places.reshape(3, -1)) * (1 / FAINTEST_M))
    means = _EACH_WAY.dot(masses.reshape(len(COURSE_M), -1))
    return np.asarray(means.reshape(2, -1, 2).swapaxes(1, 2).reshape(4, -1))
