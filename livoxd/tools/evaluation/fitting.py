"""Which offset of the clocks and which rigid move the tracks call for, and how sure that is.

The simplest move stands unless a freer one fits far better: freedom hides part of the tracker's error.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from livoxd.files.truth import Truth
from livoxd.tools.evaluation.moves import INLIER_M, Freedom, Matcher, Move, Points, weights
from livoxd.tools.evaluation.scoring import MATCH_M
from livoxd.tools.evaluation.search import FEWEST_POINTS, guesses, slide
from tracker.data import Floats

MOST_POINTS, FEW_POINTS = 1500, 200  # to refine with, and to rank first guesses by
REFINED = 4  # of the guesses
FAR_BETTER, GAIN_M = 1.3, 0.1  # the ratio of the RMS errors, and the root of the difference of their squares
WILD_SHARE = 0.1  # of the points, which would swamp a mean
PROBE_S = 0.25
STILL_M_S = 0.15
BIAS_M = 0.03  # a steady error of the tracks, which on a straight path looks like an offset of the clocks
INDEPENDENT_S = 0.5  # a track's errors are alike for about this long
UNSURE_S = 0.25
DRIFT_KNOTS_S, DRIFT_STIFFNESS_M = 20.0, 30.0


class Fit(NamedTuple):
    move: Move
    sigma_s: float = math.inf  # of the offset; infinite if it was not fitted, or cannot be told
    rival_s: float | None = None  # another offset that fits as well, as on laps of one route


class Fitter:
    def __init__(self, points: Points, truth: Truth) -> None:
        self._all = points
        self._matcher = Matcher(_some(points, MOST_POINTS), truth)
        self._rough = Matcher(_some(points, FEW_POINTS), truth)

    def best(self, freedoms: Sequence[Freedom], reach_s: float) -> Fit:
        """With the clock fitted too, if `reach_s` is above zero."""
        slid = slide(self._all, self._matcher.paths, reach_s or 1.0)
        chosen = None
        for freedom in freedoms:
            if chosen and self.is_close(chosen.move):
                break
            fit = self._fit(freedom, [Move(freedom), *guesses(slid, freedom)], reach_s > 0)
            if not chosen or far_better(self.distances(fit.move), self.distances(chosen.move)):
                chosen = fit
        assert chosen
        return chosen

    def is_close(self, move: Move) -> bool:
        """So close that no other move can be far better."""
        return self.explained(move) > 0.5 and self.rms_m(move) < GAIN_M

    def distances(self, move: Move) -> Floats:
        """From each of some points to its nearest target. Fitters of the same points take the same ones."""
        return self._matcher.pairs(move).distances

    def explained(self, move: Move) -> float:
        """The share of the points that are on a target, of those at a time that the truth knows."""
        distances = self.distances(move)
        return float((distances < MATCH_M / 2).sum() / max(1, (~np.isnan(distances)).sum()))

    def rms_m(self, move: Move) -> float:
        distances = self.distances(move)
        near = distances[distances < MATCH_M]
        return float(np.sqrt(np.mean(near**2))) if len(near) else math.inf

    def could_be_a_move(self, move: Move) -> bool:
        """Whether a turn or a shift would do what its offset does, as on a circle or a straight line."""
        return math.isinf(self._sigma_s(replace(move, freedom=Freedom.RIGID)))

    def spread_m(self, move: Move) -> Floats:
        """Of the explained points, along their three principal axes, widest first."""
        positions = self._matcher.points.positions[self.distances(move) < MATCH_M]
        if len(positions) < FEWEST_POINTS:
            return np.zeros(3)
        return np.asarray(
            np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False) / len(positions) ** 0.5
        )

    def _fit(self, freedom: Freedom, starts: list[Move], fit_clock: bool) -> Fit:
        if fit_clock:
            moves = self._refined(starts, True)
            # A frame that needs a shift may as well need a turn, and on a circle that looks like an offset.
            doubted = Freedom.RIGID if freedom.shifts else freedom
            if math.isfinite(sigma_s := self._sigma_s(replace(moves[0], freedom=doubted))):
                return self._among_equals(moves, sigma_s)
        near = [replace(start, offset_s=0.0) for start in starts if abs(start.offset_s) <= 1]
        return Fit(self._refined(near, False)[0])

    def _refined(self, starts: list[Move], fit_clock: bool) -> list[Move]:
        """The most promising, best first. The start that is nearest the given clock is always tried."""
        ranked = sorted(starts, key=self._rough.support, reverse=True)
        tried = [*ranked[:REFINED], *[start for start in ranked if abs(start.offset_s) <= 0.1][:1]]
        moves = [self._rough.refine(start, fit_clock) for start in tried]
        moves = [self._matcher.refine(move, fit_clock, steps=6) for move in moves]
        return sorted(moves, key=self._matcher.support, reverse=True)

    def _among_equals(self, moves: list[Move], sigma_s: float) -> Fit:
        """Of offsets that fit equally well, the smallest."""
        enough = 0.97 * self._matcher.support(moves[0])
        equals = [move for move in moves if self._matcher.support(move) >= enough]
        others = [move for move in equals if abs(move.offset_s - moves[0].offset_s) > 1]
        chosen, *rivals = sorted([moves[0], *others], key=lambda move: abs(move.offset_s))
        rivals_s = [move.offset_s for move in rivals if abs(move.offset_s - chosen.offset_s) > 1]
        return Fit(chosen, sigma_s, next(iter(rivals_s), None))

    def _sigma_s(self, move: Move) -> float:
        """From how fast the error grows as the offset is moved and all else is fitted again."""
        probes = [replace(move, offset_s=move.offset_s + side * PROBE_S) for side in (-1, 1)]
        pairs = self._matcher.pairs(move)
        beside = np.array(
            [self._matcher.pairs(self._matcher.refine(probe, False)).distances for probe in probes]
        )
        used = (pairs.distances < MATCH_M / 2) & ~np.isnan(beside).any(axis=0)
        if used.sum() < FEWEST_POINTS:
            return math.inf
        square_m2 = np.mean(pairs.distances[used] ** 2)
        speed_2 = (np.mean(np.minimum(beside[:, used], MATCH_M) ** 2) - square_m2) / PROBE_S**2
        if speed_2 < STILL_M_S**2:
            return math.inf
        points = self._matcher.points
        independent = len(np.unique(np.c_[points.ids, points.times // INDEPENDENT_S][used], axis=0))
        noise_s = math.sqrt(square_m2 / 3 / independent / speed_2)
        bias_s = (
            (not move.freedom.shifts) * BIAS_M * np.linalg.norm(pairs.velocities[used].mean(axis=0)) / speed_2
        )
        return sigma_s if (sigma_s := math.hypot(noise_s, bias_s)) < UNSURE_S else math.inf


def far_better(ours: Floats, theirs: Floats) -> bool:
    """Of two moves' distances."""
    if weights(ours).sum() < FEWEST_POINTS / 2:
        return False
    if weights(ours).sum() > 2 * weights(theirs).sum():
        return True
    both = (ours < MATCH_M) & (theirs < MATCH_M)
    if both.sum() < max(FEWEST_POINTS, (theirs < MATCH_M).sum() / 2):
        return False
    if (ours < INLIER_M).sum() > FAR_BETTER * (theirs < MATCH_M).sum():
        return True
    less, more = (_tame_mean(distances[both] ** 2) for distances in (ours, theirs))
    return bool(more > FAR_BETTER**2 * less and more - less > GAIN_M**2)


def heading_drift(points: Points, truth: Truth, times: Floats) -> Floats:
    """The angle at each time by which the truth must still be turned about z.

    With no pose, the tracks' heading rests on a gyro. A stiff line follows its drift, and nothing faster.
    """
    knots = np.linspace(times.min(), times.max(), min(1 + int(np.ptp(times) / DRIFT_KNOTS_S), 1000))
    if len(knots) < 2:
        return np.zeros(len(times))
    points, angles = _some(points, 40 * len(knots)), np.zeros(len(knots))
    shares = np.column_stack([np.interp(points.times, knots, hat) for hat in np.eye(len(knots))])
    bends = DRIFT_STIFFNESS_M * np.diff(np.eye(len(knots)), 2, axis=0)
    for _ in range(20):
        levelled = turned_about_z(points.positions, -shares @ angles)
        pairs = Matcher(points._replace(positions=levelled), truth).pairs(Move())
        along = np.nan_to_num(np.cross([0, 0, 1], pairs.positions))
        errors = np.nan_to_num(levelled - pairs.positions)
        weighted = shares.T * weights(pairs.distances)
        normal = (weighted * (along**2).sum(axis=1)) @ shares + bends.T @ bends + 1e-3 * np.eye(len(knots))
        step = np.linalg.solve(normal, weighted @ (along * errors).sum(axis=1) - bends.T @ bends @ angles)
        angles += step
        if np.abs(step).max() < 1e-4:
            break
    return np.asarray(np.interp(times, knots, angles))


def turned_about_z(vectors: Floats, angles: Floats) -> Floats:
    flat = (vectors[:, 0] + 1j * vectors[:, 1]) * np.exp(1j * angles)
    return np.column_stack([flat.real, flat.imag, vectors[:, 2]])


def _tame_mean(values: Floats) -> float:
    return float(np.sort(values)[: round(len(values) * (1 - WILD_SHARE))].mean())


def _some(points: Points, count: int) -> Points:
    """The same ones on every run. Even steps could keep to one track of several."""
    rows = np.sort(np.random.default_rng(0).permutation(len(points.times))[:count])
    return Points(*(column[rows] for column in points))
