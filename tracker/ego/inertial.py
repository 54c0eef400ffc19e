"""The IMU, in body axes: whether to believe it, how the body has turned, and which way is up."""

import math

import numpy as np

from tracker.data import Floats, ImuSamples
from tracker.ego.rotations import cross_matrices

GRAVITY_M_S2 = 9.81
HISTORY_S = 0.8  # reaches back to the oldest pose still in use
SILENT_S = 0.15  # a last rate says little about the turn for longer than this
FASTEST_TURN_RAD_S = 30.0  # the gyro's range ends at 35
FROZEN_SAMPLES = 16  # noise never repeats a value this often
SHAKEN_M_S2 = 1.5 * GRAVITY_M_S2  # the peaks then clip at 4 g, which biases the mean
STRONGEST_M_S2 = 3.0 * GRAVITY_M_S2  # of a frame's mean; no multirotor holds more
QUIET_M_S2, QUIET_RAD_S = 0.25, 0.015  # noise with no motor running
LARGEST_BIAS_RAD_S = 0.075  # units at rest have been seen to read 0.05
WEAKEST_M_S2, WEAK_S = 0.3 * GRAVITY_M_S2, 1.5  # no drone falls freely for this long
_LIMITS = np.array([HISTORY_S, *[FASTEST_TURN_RAD_S] * 3])
_ABSURD = 1e6
_GYRO_AXES, _FORCE_AXES = (0, 1, 2), (3, 4, 5)


class Inertial:
    def __init__(self, mount: Floats) -> None:
        self._mount = mount
        self._samples: Floats = np.empty((0, 7))  # time, gyro, force, in sensor axes
        self._noisy: set[int] = set()  # axes that have shown noise; a simulated IMU may have none
        self._weak_s = 0.0
        self.rate = np.zeros(3)  # the mean over the latest frame, with its bias
        self.seen = self.turning_known = self.quiet = self.faulty = False
        self.force: Floats | None = None  # the mean over the latest frame, if it can be believed

    def update(self, imu: ImuSamples | None, now: float, dt: float) -> None:
        self.force, self.faulty, self.quiet = None, False, False
        new = self._samples[:0]
        if imu and len(imu.times):
            new, self.seen = np.concatenate([np.reshape(imu.times, (-1, 1)), *imu[1:]], axis=1), True
        if not self.seen:
            return
        within = np.abs(new[:, :4] - (now, 0, 0, 0)) < _LIMITS
        count = len(new)
        if np.count_nonzero(within) < within.size:
            count, new = int(within[:, 0].sum()), new[within.all(axis=1)]
            self.faulty = len(new) < count
        old = self._samples[self._samples[:, 0].searchsorted(now - HISTORY_S, "right") :]
        samples = np.concatenate([old, new])
        self._samples = samples = samples.take(samples[:, 0].argsort(kind="stable"), axis=0)
        self.turning_known = bool(len(samples)) and samples.item(-1, 0) > now - SILENT_S
        if self.turning_known:
            self._judge(samples[-max(count, FROZEN_SAMPLES) :, 1:], dt)

    def turns(self, since: float, times: Floats, bias: Floats) -> Floats:
        """The turn from `since` to each of the rising times, as vectors in the body axes of `since`."""
        stamps = self._samples[:, 0]
        inner = stamps[(stamps > since) & (stamps < times[-1])]
        edges = np.concatenate([[since], inner, times[-1:]])
        middles = (edges[1:] + edges[:-1]) / 2
        rates = self._mount @ [np.interp(middles, stamps, axis) for axis in self._samples.T[1:4]]
        steps = (rates.T - bias) * (edges[1:] - edges[:-1])[:, None]
        coning = (cross_matrices(steps.cumsum(axis=0)) @ steps[..., None])[..., 0] / 2  # turns do not commute
        turned = np.concatenate([np.zeros((1, 3)), (steps + coning).cumsum(axis=0)])
        return np.array([np.interp(times, edges, axis) for axis in turned.T]).T

    def _judge(self, recent: Floats, dt: float) -> None:
        recent = np.fmin(np.fmax(recent, -_ABSURD), _ABSURD)  # these also replace NaN
        mean = np.add.reduce(recent) / len(recent)
        noise = [math.sqrt(total / len(recent)) for total in np.add.reduce(np.square(recent - mean)).tolist()]
        frozen = {axis for axis in self._noisy if noise[axis] < 1e-7 and len(recent) >= FROZEN_SAMPLES}
        self._noisy.update(axis for axis, sigma in enumerate(noise) if sigma > 1e-3)
        self.rate, force = mean.reshape(2, 3).dot(self._mount.T)
        force_sound = frozen.isdisjoint(_FORCE_AXES) and max(noise[3:]) < SHAKEN_M_S2
        strength = math.hypot(*force.tolist())
        self._weak_s = self._weak_s + dt if strength < WEAKEST_M_S2 else 0.0
        force_sound &= strength < STRONGEST_M_S2 and self._weak_s < WEAK_S
        self.turning_known = frozen.isdisjoint(_GYRO_AXES)
        self.faulty |= not (force_sound and self.turning_known)
        self.force = force if force_sound else None
        self.quiet = max(noise[3:]) < QUIET_M_S2 and max(noise[:3]) < QUIET_RAD_S and not self.faulty
        self.quiet &= math.hypot(*self.rate.tolist()) < LARGEST_BIAS_RAD_S
