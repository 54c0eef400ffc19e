"""The scenery as a witness: gathers returns, fits them to the landmarks, and knows what these hold."""

import math

import numpy as np

from tracker.data import Floats
from tracker.ego.fit import Fit, corrected, fit
from tracker.ego.landmarks import Landmarks
from tracker.ego.motion import Deskew
from tracker.ego.odometry import SWEEP_S
from tracker.geometry import squared_norms

RETURNS = 1200  # in one fit
CANDIDATES = 1500  # of a sweep, from which they are chosen
LEAST_RETURNS = 20
RANGE_M = (1.0, 70.0)  # nearer things travel with the observer
SHARES = np.array(
    [0.65, 0.35]
)  # for returns above and below the observer, so that neither crowds out the other
RAYS_A_STERADIAN = 3500  # in one sweep
VIEW_MIDDLE, VIEW_HALF = 0.35, 0.40  # as sines of elevation: from -3° to 49° the scan is whole
AIRCRAFT_M = 1.5  # returns this near a tracked one are left out
REBUILD_S = 0.85
FIRM_RAD, FIRM_M = 0.008, 0.12  # a direction known this well from one fit may overrule an input
HOLD_S = 1.0  # a fit counts for this long, across lost sweeps
YOUNG_S = 0.8
LOST_FITS = 3  # that disagree in a row, after which the landmarks are given up
_NOTHING = np.zeros((3, 3))


class Scenery:
    def __init__(self) -> None:
        self._landmarks = Landmarks()
        self._gathered: list[Floats] = []  # rows: x, y, z, area, at the edge of view, time
        self._sweeps, self._failures = 0.0, 0
        self._started_at, self.fitted_at = math.inf, -math.inf
        self._held: tuple[Floats, Floats] = _NOTHING, _NOTHING

    @property
    def ready(self) -> bool:
        return sum(len(part.T) for part in self._gathered) >= LEAST_RETURNS

    @property
    def lost(self) -> bool:
        return self._failures > 0

    def young(self, now: float) -> bool:
        return now - self._started_at < YOUNG_S

    def doubt_landmarks(self, now: float) -> None:
        """They were placed by a wrong input, unless they were old enough to overrule it."""
        if now - self._started_at < 3 * YOUNG_S:
            self._start_over()

    def gather(
        self,
        cloud: Floats,
        ago: Floats,
        deskew: Deskew,
        origin: Floats,
        aircraft: Floats,
        now: float,
        share: float,
    ) -> None:
        """So large a share of a fit's returns, from one sweep. Aircraft are rows of offsets from `origin`."""
        step = len(ago) // CANDIDATES + 1 | 1  # odd, as the four lasers fire in turn
        offsets, ago = deskew(cloud[:, ::step], ago[::step]), ago[::step]
        squared = squared_norms(offsets)
        usable = (squared > RANGE_M[0] ** 2) & (squared < RANGE_M[1] ** 2)
        if len(aircraft):
            gaps = np.square(aircraft).sum(axis=1)[:, None] - 2 * aircraft @ offsets
            usable &= gaps.min(axis=0) + squared > AIRCRAFT_M**2
        # Far returns are fewer, and tell more of a turn.
        weights, low = np.sqrt(squared) * usable, offsets[2] < -1
        totals = np.bincount(low, weights, 2) + 1e-6
        chances = np.minimum(weights * (RETURNS * share * SHARES / totals).take(low), 1)
        counted = np.floor(chances.cumsum() + 0.5)
        chosen = (counted[1:] > counted[:-1]).nonzero()[0] + 1
        part, squared = np.empty((6, len(chosen))), squared.take(chosen)
        part[:3], part[5] = offsets.take(chosen, axis=1) + origin[:, None], ago.take(chosen)
        part[3] = squared / chances.take(chosen) * (step / RAYS_A_STERADIAN)
        part[4] = np.abs(cloud[2].take(chosen * step) / np.sqrt(squared) - VIEW_MIDDLE) > VIEW_HALF
        part[5] += now
        self._gathered = [*(each for each in self._gathered if each[5, 0] > now - HOLD_S), part][
            : None if len(chosen) else -1
        ]
        self._sweeps += deskew.sweep_s / SWEEP_S * (len(chosen) > 0)

    def fit(self, origin: Floats, prior: Floats, now: float) -> Fit | None:
        """Of what has been gathered."""
        self._returns = returns = np.concatenate(self._gathered, axis=1)
        self._offsets, self._ago = returns[:3] - origin[:, None], returns[5] - now
        found = fit(self._landmarks, self._offsets, self._ago, origin, prior)
        self._failures = self._failures + 1 if found and not found.agrees else 0
        if not found or not found.agrees:
            return None
        self._held, self.fitted_at = _firmly_held(found.information), now
        return found

    def remember(self, origin: Floats, errors: Floats | None, up: Floats, now: float) -> None:
        """Adds the returns of the last fit to the landmarks, put right by the errors that it found."""
        sweeps, self._gathered, self._sweeps = self._sweeps, [], 0.0
        if self._failures >= LOST_FITS:
            self._start_over()
        if self._failures:
            return
        offsets = self._offsets if errors is None else corrected(self._offsets, self._ago, errors)
        self._returns[:3] = offsets + origin[:, None]
        self._landmarks.add(self._returns[:5], sweeps)
        self._started_at = min(self._started_at, now)
        # Often at first, while each sweep adds much.
        if now - self._landmarks.built_at >= min((now - self._started_at) / 3, REBUILD_S):
            self._landmarks.rebuild(now, up)

    def held(self, now: float) -> tuple[Floats, Floats]:
        """Projections onto the turns and the travel that it holds firmly."""
        return self._held if now - self.fitted_at < HOLD_S else (_NOTHING, _NOTHING)

    def _start_over(self) -> None:
        self._landmarks, self._started_at, self._failures = Landmarks(), math.inf, 0


def _firmly_held(information: Floats) -> tuple[Floats, Floats]:
    turn, both, travel = information[:3, :3], information[:3, 3:6], information[3:6, 3:6]
    # A lone tree cannot tell a turn from a step aside.
    turn = turn - both @ np.linalg.solve(travel + np.eye(3) / FIRM_M**2, both.T)
    strengths, directions = np.linalg.eigh(np.array([turn * FIRM_RAD**2, travel * FIRM_M**2]))
    projections = (directions * (strengths > 1)[:, None]) @ directions.swapaxes(1, 2)
    return projections[0], projections[1]
