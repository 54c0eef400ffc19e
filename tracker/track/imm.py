"""The filter: a calm and an agile Kalman filter for each track, as interacting multiple models.

On each axis the state x is position, velocity and acceleration, and the acceleration dies away (Singer's
model). A single Q cannot be learned well: it shrinks in a hover, and the next manoeuvre is over before it has
grown. So the innovations weigh the two modes, and also scale Q within bounds.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from tracker.compiled import Matrices, Matrix, Vector, kernel, kernel_helper
from tracker.data import SWEEP_S, Floats
from tracker.track.state import TrackRecord, Tracks


class Mode(NamedTuple):
    lasts_s: float
    manoeuvre_s: float  # how long an acceleration lasts
    swing_rad_s: float  # speed has a limit, so a fast drone that manoeuvres is mostly braking or turning
    jerk_share: float  # of `filter.jerk_density`
    first_weight: float
    first_speed_m_s: float  # the doubt of a new track
    first_acceleration_m_s2: float


MODES = (
    Mode(
        lasts_s=0.9,
        manoeuvre_s=0.6,
        swing_rad_s=0.0,
        jerk_share=0.03,
        first_weight=0.6,
        first_speed_m_s=3.0,
        first_acceleration_m_s2=1.5,
    ),
    Mode(
        lasts_s=2.5,
        manoeuvre_s=1.6,
        swing_rad_s=0.8,
        jerk_share=1.0,
        first_weight=0.4,
        first_speed_m_s=16.0,
        first_acceleration_m_s2=4.0,
    ),
)
AGILE = 1
CRUISE_M_S = 7.0  # speed beyond this is taken to be going somewhere, and does not swing
JERK_SCALE_LIMITS = (0.7, 12.0)
HARD_M_S2 = (6.0, 10.0)  # over these accelerations, a racer's scale of Q is raised at once to its limit
RACER_M2 = 0.17**2  # the largest size of one; a large aircraft's centroid only seems to swerve
SMALL_M, RACING_M_S2 = (0.11, 0.15), 12.0  # the spread of a likely racer, to that of none; and its pull
SLOW_M_S, FASTEST_TURN_RAD_S = 5.0, 2.5  # below that speed, an acceleration is hardly a turn


class MotionModel(NamedTuple):
    """For one interval."""

    dt: float
    F: Matrices  # by mode
    Q: Matrices  # by mode, for a level axis
    switches: Matrix  # the chance of going to the row's mode from the column's


@lru_cache(16)
def motion_model(dt: float, jerk_density: float) -> MotionModel:
    rates = [[[0, 1, 0], [0, 0, 1], [0, -(mode.swing_rad_s**2), -1 / mode.manoeuvre_s]] for mode in MODES]
    F = np.array([expm(dt * np.array(each)) for each in rates])
    white_jerk = np.array(
        [[dt**5 / 20, dt**4 / 8, dt**3 / 6], [dt**4 / 8, dt**3 / 3, dt**2 / 2], [dt**3 / 6, dt**2 / 2, dt]]
    )
    Q = np.array([jerk_density * mode.jerk_share * white_jerk for mode in MODES])
    calm, agile = (math.exp(-dt / mode.lasts_s) for mode in MODES)
    return MotionModel(dt, F, Q, np.array([[calm, 1 - agile], [1 - calm, agile]]) + 1e-12)


@kernel_helper
def start(track: TrackRecord, z: Vector, time_offset_s: float, R: Vector, adapt: bool) -> None:
    """From one sighting. The calm mode takes it to be slow, and the agile one allows any speed."""
    for number, mode in enumerate(MODES):
        track.mode_weights[number] = mode.first_weight if adapt else number == AGILE
        for axis in range(3):
            P = track.P[number, axis]
            track.x[number, axis, 0] = z[axis]
            P[0, 0] = R[axis // 2]
            P[1, 1] = (mode.first_speed_m_s * (0.35 if axis == 2 else 1)) ** 2  # climbs are gentler
            P[2, 2] = (mode.first_acceleration_m_s2 * (0.5 if axis == 2 else 1)) ** 2
            # It has flown on since it was seen.
            P[0, 0] += time_offset_s**2 * P[1, 1]
            P[0, 1] = P[1, 0] = -time_offset_s * P[1, 1]
            P[1, 1] += time_offset_s**2 * P[2, 2]
            P[1, 2] = P[2, 1] = -time_offset_s * P[2, 2]
    track.jerk_scale[0] = track.jerk_scale[1] = 1
    smallness = min(max((SMALL_M[1] - math.sqrt(track.size_m2[0])) / (SMALL_M[1] - SMALL_M[0]), 0.0), 1.0)
    for axis in range(2):  # a racer may be in the middle of a turn
        track.P[AGILE, axis, 2, 2] += smallness * RACING_M_S2**2


@kernel_helper
def _mix(track: TrackRecord, switches: Matrix) -> None:
    """Each mode starts from a mixture of both, by the chances that it came from each."""
    from_calm = switches[0, 0] * track.mode_weights[0], switches[1, 0] * track.mode_weights[0]
    from_agile = switches[0, 1] * track.mode_weights[1], switches[1, 1] * track.mode_weights[1]
    track.mode_weights[0], track.mode_weights[1] = from_calm[0] + from_agile[0], from_calm[1] + from_agile[1]
    shares = from_calm[0] / track.mode_weights[0], from_calm[1] / track.mode_weights[1]
    for axis in range(3):
        for i in range(3):
            for j in range(3):
                mixed = _mixed_P(track, shares[0], axis, i, j), _mixed_P(track, shares[1], axis, i, j)
                track.P[0, axis, i, j], track.P[1, axis, i, j] = mixed
        for i in range(3):
            mixed = _mixed_x(track, shares[0], axis, i), _mixed_x(track, shares[1], axis, i)
            track.x[0, axis, i], track.x[1, axis, i] = mixed


@kernel_helper
def _mixed_x(track: TrackRecord, calm_share: float, axis: int, i: int) -> float:
    return float(calm_share * track.x[0, axis, i] + (1 - calm_share) * track.x[1, axis, i])


@kernel_helper
def _mixed_P(track: TrackRecord, calm_share: float, axis: int, i: int, j: int) -> float:
    within = calm_share * track.P[0, axis, i, j] + (1 - calm_share) * track.P[1, axis, i, j]
    between = (track.x[0, axis, i] - track.x[1, axis, i]) * (track.x[0, axis, j] - track.x[1, axis, j])
    return float(within + calm_share * (1 - calm_share) * between)


@kernel
def combine(tracks: Tracks) -> None:
    """Sets each track's position, velocity and so on from its modes. Call it after any change to those."""
    for track in tracks:
        calm = track.mode_weights[0]
        for axis in range(3):
            track.position[axis] = _mixed_x(track, calm, axis, 0)
            track.velocity[axis] = _mixed_x(track, calm, axis, 1)
            track.acceleration[axis] = _mixed_x(track, calm, axis, 2)
            track.position_variance[axis] = _mixed_P(track, calm, axis, 0, 0)
            track.velocity_variance[axis] = _mixed_P(track, calm, axis, 1, 1)
            track.cross_covariance[axis] = _mixed_P(track, calm, axis, 0, 1)


@kernel_helper
def _times(row: Floats, vector: tuple[float, float, float]) -> float:
    return float(row[0] * vector[0] + row[1] * vector[1] + row[2] * vector[2])


@kernel_helper
def _product(matrix: Matrix, vector: tuple[float, float, float]) -> tuple[float, float, float]:
    return _times(matrix[0], vector), _times(matrix[1], vector), _times(matrix[2], vector)


@kernel_helper
def _race(track: TrackRecord, dt: float) -> None:
    """A small aircraft that pulls hard will do so again. In a turn at the rate ω, its jerk is -ω² v."""
    x, vv, va, aa = track.x[AGILE], 0.0, 0.0, 0.0
    for axis in range(3):
        vv += x[axis, 1] ** 2
        va += x[axis, 1] * x[axis, 2]
        aa += x[axis, 2] ** 2
    nimbleness = min(RACER_M2 / track.size_m2[0], 1.0) ** 2
    hardness = min((aa - HARD_M_S2[0] ** 2) / (HARD_M_S2[1] ** 2 - HARD_M_S2[0] ** 2), 1.0)
    track.jerk_scale[0] = max(track.jerk_scale[0], nimbleness * hardness * JERK_SCALE_LIMITS[1])
    squared_rate = min((aa - va**2 / (vv + 1e-9)) / max(vv, SLOW_M_S**2), FASTEST_TURN_RAD_S**2)
    for axis in range(3):  # a step longer than two sweeps would overshoot
        x[axis, 2] -= nimbleness * squared_rate * x[axis, 1] * min(dt, 2 * SWEEP_S)


@kernel
def predict(tracks: Tracks, model: MotionModel, adapt: bool) -> None:
    """x = F x, and P = F P Fᵀ + Q. The part of the velocity that is cruising goes straight on."""
    for track in tracks:
        if adapt:
            _mix(track, model.switches)
            _race(track, model.dt)
        for mode in range(2):
            F, Q = model.F[mode], model.Q[mode]
            speed = math.sqrt(track.x[mode, 0, 1] ** 2 + track.x[mode, 1, 1] ** 2 + track.x[mode, 2, 1] ** 2)
            cruising = 1 - CRUISE_M_S / max(speed, CRUISE_M_S)
            for axis in range(3):
                x, P = track.x[mode, axis], track.P[mode, axis]
                cruise = cruising * x[1]
                x[0], x[1], x[2] = _product(F, (x[0], x[1] - cruise, x[2]))
                x[0] += cruise * model.dt
                x[1] += cruise

                scale = track.jerk_scale[axis // 2] * (0.3 if axis == 2 else 1)  # climbs are gentler
                for j in range(3):
                    P[0, j], P[1, j], P[2, j] = _product(F, (P[0, j], P[1, j], P[2, j]))
                for i in range(3):
                    P[i, 0], P[i, 1], P[i, 2] = _product(F, (P[i, 0], P[i, 1], P[i, 2]))
                for i in range(3):
                    for j in range(i + 1):
                        P[i, j] = P[j, i] = P[i, j] + scale * Q[i, j]


@kernel_helper
def correct(track: TrackRecord, z: Vector, time_offset_s: float, R: Vector, adapt: bool) -> float:
    """With a position seen a moment before the state's own time. Gives the mean surprise, y² / S."""
    H = (1.0, time_offset_s, time_offset_s**2 / 2)
    surprises, misfits, blames = np.zeros(2), np.zeros(2), np.zeros(2)
    for mode in range(2):
        for axis in range(3):
            x, P = track.x[mode, axis], track.P[mode, axis]
            y = z[axis] - _times(x, H)
            PH = _product(P, H)
            S = H[0] * PH[0] + H[1] * PH[1] + H[2] * PH[2] + R[axis // 2]
            for i in range(3):  # with K = P Hᵀ / S
                x[i] += PH[i] / S * y
                for j in range(3):
                    P[i, j] -= PH[i] * PH[j] / S

            surprise = y * y / S
            surprises[mode] += surprise / 3
            misfits[mode] += surprise + math.log(S)
            if mode == AGILE:  # an innovation that is larger than expected blames Q by its share of S
                blame = (min(surprise, 6) - 1) * (1 - R[axis // 2] / S)  # one stray must not throw it
                blames[axis // 2] += blame if axis == 2 else blame / 2
    if adapt:
        _adapt(track, misfits, blames)
    return float(surprises[0] * track.mode_weights[0] + surprises[1] * track.mode_weights[1])


@kernel_helper
def _adapt(track: TrackRecord, misfits: Vector, blames: Vector) -> None:
    """Weighs the modes by their likelihoods, and scales Q."""
    best = min(misfits[0], misfits[1])
    calm = track.mode_weights[0] * (math.exp((best - misfits[0]) / 2) + 1e-9)
    agile = track.mode_weights[1] * (math.exp((best - misfits[1]) / 2) + 1e-9)
    track.mode_weights[0], track.mode_weights[1] = calm / (calm + agile), agile / (calm + agile)
    for pair in range(2):
        scale = track.jerk_scale[pair] * (1 + 0.08 * blames[pair] * track.mode_weights[AGILE])
        track.jerk_scale[pair] = min(max(scale, JERK_SCALE_LIMITS[0]), JERK_SCALE_LIMITS[1])
