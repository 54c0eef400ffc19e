"""The scenery as a witness: gathers returns, fits them to the landmarks, and knows what these hold."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from tracker.data import Floats, Indices, Mask
from tracker.ego.algebra import eigen, solve
from tracker.ego.deskew import Deskew, deskewed
from tracker.ego.fit import Fit, corrected, fit
from tracker.ego.landmarks import Landmarks
from tracker.ego.odometry import Odometry
from tracker.ego.pace import SWEEP_S
from tracker.geometry import squared_norms

RETURNS = 1200  # in one fit
CANDIDATES = 3000  # of a sweep, from which they are chosen
LEAST_RETURNS = 20  # to try a fit
RANGE_M = (1.0, 70.0)  # nearer things travel with the observer
LOW_SHARE = 0.35  # for those below the observer, so that the ground does not crowd out the rest
BELOW_M = -1.0
NEAR_M = 5.0  # nearer returns are thinned to the density at this range, or a passer-by would outvote a wood
RAYS_A_STERADIAN = 3500  # in one sweep
VIEW_MIDDLE, VIEW_HALF = 0.35, 0.40  # as sines of elevation: from -3° to 49° the scan is whole
AIRCRAFT_M = 1.5  # returns this near a tracked one are left out
REBUILD_M = 8.0  # of travel, which brings new things into view
FINDING_M_S2 = 2.0  # a velocity is first found in steps that no accelerometer feels
FIRM_RAD, FIRM_M = 0.008, 0.12  # a direction known this well from one fit may overrule an input
HOLD_S = 1.2  # a fit counts for this long, across lost sweeps
YOUNG_S = 0.8  # until then, the landmarks share the errors of the first guess
STRANGE, USUAL_FITS = 0.6, 4  # of the share of returns that so many fits have lately recognised
LOST_FITS = 3  # that disagree in a row, after which the landmarks are given up
_FIRM_TRAVEL = np.eye(3) / FIRM_M**2


class Sweep(NamedTuple):
    time: float  # its end
    seconds: float
    cloud: Floats  # (3, n), in sensor axes
    ago: Floats
    aircraft: Floats  # rows of local places


class Held:
    """Projections onto the turns and the travel that the scenery holds firmly."""

    def __init__(self, turn: Floats, travel: Floats, sigma_m: float = 0.0) -> None:
        self.turn, self.travel = turn, travel
        self.sigma_m = sigma_m  # of the travel that is held least well
        turns, travels = (round(sum(each.diagonal().tolist())) for each in (turn, travel))
        self.any_turn, self.all_turns, self.all_travel = turns > 0, turns == 3, travels == 3


_NOTHING = Held(np.zeros((3, 3)), np.zeros((3, 3)))


class Scenery:
    def __init__(self) -> None:
        self._landmarks = Landmarks()
        self._gathered: list[Floats] = []  # rows: x, y, z, area, at the edge of view, time
        self._sweeps, self._failures = 0.0, 0
        self._started_at, self.fitted_at, self._remembered_at = math.inf, -math.inf, -math.inf
        self.lost_at, self._usually_recognised = -math.inf, 0.0
        self._held = _NOTHING
        self._built_from: Floats = np.zeros(3)

    @property
    def ready(self) -> bool:
        return sum(len(part.T) for part in self._gathered) >= LEAST_RETURNS

    @property
    def lost(self) -> bool:
        return self._failures > 0

    def awaits_returns(self, sweep: Sweep) -> bool:
        """Whether this sweep is a blank between others that show scenery."""
        return (
            len(sweep.ago) < LEAST_RETURNS
            and sweep.time - self._remembered_at < 2 * HOLD_S
            and not self.ready
        )

    def since_fit_s(self, now: float) -> float:
        """Since the odometry was last tied to the landmarks."""
        return max(min(now - self._remembered_at, 1.0), SWEEP_S)

    def young(self, now: float) -> bool:
        return now - self._started_at < YOUNG_S

    def doubt_landmarks(self, now: float, spare: bool) -> None:
        """A wrong input has smeared them. Old ones are kept all the same, unless a pose can `spare` them."""
        if spare or now - self._started_at < 3 * YOUNG_S:
            self._start_over()

    def gather(self, sweep: Sweep, deskew: Deskew, origin: Floats, aircraft: Floats, share: float) -> None:
        """So large a share of a fit's returns, from one sweep. Aircraft are rows of offsets from `origin`."""
        now, _, cloud, ago, _ = sweep
        if not len(ago):
            return
        step = int(len(ago) / (CANDIDATES * max(share, 0.5))) + 1 | 1  # odd, as the four lasers fire in turn
        cloud = np.ascontiguousarray(cloud[:, ::step])
        squared = squared_norms(cloud)
        chosen, chances = _choose(squared, deskew.terms[0, 2, :3] @ cloud < BELOW_M, RETURNS * share, step)
        cloud, squared, ago = cloud.take(chosen, axis=1), squared.take(chosen), ago.take(chosen * step)
        offsets, part = deskewed(deskew, cloud.T, ago).T, np.empty((6, len(chosen)))
        part[:3], part[5] = offsets + origin[:, None], ago
        part[3] = squared / chances * (step / RAYS_A_STERADIAN)
        part[4] = np.abs(cloud[2] / np.sqrt(squared) - VIEW_MIDDLE) > VIEW_HALF
        part[5] += now
        if len(aircraft) and len(chosen):
            part = part.compress(
                cdist(aircraft, offsets.T, "sqeuclidean").min(axis=0) > AIRCRAFT_M**2, axis=1
            )
        if part.size:
            self._gathered = [*(each for each in self._gathered if each.item(5, 0) > now - HOLD_S), part]
            self._sweeps += sweep.seconds / SWEEP_S

    def fit(self, origin: Floats, prior: Floats, now: float) -> Fit | None:
        """Of what has been gathered."""
        self._returns = returns = np.concatenate(self._gathered, axis=1)
        self._offsets, self._ago = returns[:3] - origin[:, None], returns[5] - now
        found = fit(self._landmarks, self._offsets, self._ago, origin, prior)
        if (found and not found.agrees) or self._is_strange(found):
            self._failures, self.lost_at = self._failures + 1, now
            return None
        self._failures = 0
        if found:
            self._held, self.fitted_at = _firmly_held(found.information), now
        return found

    def _is_strange(self, found: Fit | None) -> bool:
        """Landmarks do not vanish, so the guess has missed them. The ground would fit wherever it lay."""
        high = self._offsets[2] > BELOW_M
        count, recognised = np.count_nonzero(high), np.count_nonzero(high & found.recognised) if found else 0
        if recognised < STRANGE * self._usually_recognised * count - LEAST_RETURNS:
            return True
        self._usually_recognised += (recognised / (count + 1) - self._usually_recognised) / USUAL_FITS
        return False

    def correct(self, odometry: Odometry, found: Fit | None, now: float, searching: bool) -> Fit | None:
        """Puts the odometry right by the latest fit. It is `searching` if it has no pose."""
        if found and odometry.is_surprised_by(found):
            odometry.make_room_for(found, self.since_fit_s(now))
            found = self.fit(odometry.position, odometry.fit_prior(), now)
        if found:
            odometry.take_fit(found, self.young(now))
        if found and searching and self.young(now):
            odometry.doubt(0, FINDING_M_S2)
        return found

    def discard(self) -> None:
        self._gathered, self._sweeps = [], 0.0

    def remember(self, origin: Floats, found: Fit | None, up: Floats, now: float, rebuild_s: float) -> None:
        """Adds the returns of the last fit to the landmarks, put right by the errors that it found."""
        sweeps = self._sweeps
        self.discard()
        if self._failures >= LOST_FITS:
            self._start_over()
        if self._failures:
            return
        if found:
            self._returns[:3] = corrected(self._offsets, self._ago, found.errors) + origin[:, None]
        self._landmarks.add(self._returns[:5], sweeps)
        self._started_at, self._remembered_at = min(self._started_at, now), now
        # Often at first, while each sweep adds much.
        due = now - self._landmarks.built_at >= min((now - self._started_at) / 2.2, rebuild_s)
        if due or math.dist(origin.tolist(), self._built_from.tolist()) > REBUILD_M:
            self.renew(origin, up, now)

    def renew(self, origin: Floats, up: Floats, now: float) -> None:
        """Builds the landmarks from all that has been remembered, and drops what has only been gathered."""
        self.discard()
        self._landmarks.rebuild(now, origin, up)
        self._built_from = origin

    def held(self, now: float) -> Held:
        return self._held if now - self.fitted_at < HOLD_S else _NOTHING

    def _start_over(self) -> None:
        self._landmarks, self._started_at, self._failures = Landmarks(), math.inf, 0
        self._held, self._usually_recognised = _NOTHING, 0.0


def _choose(squared: Floats, low: Mask, count: float, step: int) -> tuple[Indices, Floats]:
    """About so many returns, and the chance that each had. Far ones are fewer, and tell more of a turn."""
    weights = np.sqrt(squared) * ((squared > RANGE_M[0] ** 2) & (squared < RANGE_M[1] ** 2))
    below = weights * low
    above = weights - below
    chances = above * (count * (1 - LOW_SHARE) / (float(above.sum()) + 1e-6))
    chances += below * (count * LOW_SHARE / (float(below.sum()) + 1e-6))
    chances = np.minimum(chances, np.minimum(squared * (step / NEAR_M**2), 1))
    counted = np.floor(chances.cumsum() + 0.5)
    chosen = (counted[1:] > counted[:-1]).nonzero()[0] + 1
    return chosen, chances.take(chosen)


def _firmly_held(information: Floats) -> Held:
    turn, both, travel = information[:3, :3], information[:3, 3:6], information[3:6, 3:6]
    # A lone tree cannot tell a turn from a step aside.
    turn = turn - both.dot(solve(travel + _FIRM_TRAVEL, both.T))
    return Held(_firmer_than(FIRM_RAD, turn)[0], *_firmer_than(FIRM_M, travel))


def _firmer_than(sigma: float, information: Floats) -> tuple[Floats, float]:
    """The projection onto such directions, and the sigma of the weakest."""
    strengths, directions = eigen(information)
    firm = strengths > sigma**-2
    return (directions * firm).dot(directions.T), min(strengths[firm].tolist(), default=math.inf) ** -0.5
