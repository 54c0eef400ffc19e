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
LARGEST_BIAS_RAD_S = 0.03
BIAS_S = 2.0


class Inertial:
    def __init__(self, mount: Floats) -> None:
        self._mount = mount
        self._samples: Floats = np.empty((0, 7))  # time, gyro, force, in sensor axes
        self._noisy = np.zeros(6, bool)  # axes that have shown noise; a simulated IMU may have none
        self.bias = np.zeros(3)
        self.seen = self.turning_known = self.at_rest = self.faulty = False
        self.force: Floats | None = None  # the mean over the latest frame, if it can be believed

    def update(self, imu: ImuSamples | None, now: float, dt: float) -> None:
        self.force, self.faulty, self.at_rest = None, False, False
        new = np.column_stack(imu) if imu and len(imu.times) else self._samples[:0]
        self.seen |= bool(len(new))
        if not self.seen:
            return
        new = new[np.abs(new[:, 0] - now) < HISTORY_S]
        usable = (np.abs(new[:, 1:4]) < FASTEST_TURN_RAD_S).all(axis=1)
        samples = np.concatenate([self._samples[self._samples[:, 0] > now - HISTORY_S], new[usable]])
        self._samples = samples = samples[samples[:, 0].argsort(kind="stable")]
        self.faulty = not usable.all()
        self.turning_known = bool(len(samples)) and samples[-1, 0] > now - SILENT_S
        if self.turning_known:
            self._judge(samples[-max(len(new), FROZEN_SAMPLES) :, 1:], dt)

    def turns(self, since: float, times: Floats) -> Floats:
        """The turn from `since` to each of the rising times, as vectors in the body axes of `since`."""
        stamps = self._samples[:, 0]
        inner = stamps[(stamps > since) & (stamps < times[-1])]
        edges = np.concatenate([[since], inner, times[-1:]])
        middles = (edges[1:] + edges[:-1]) / 2
        rates = self._mount @ [np.interp(middles, stamps, axis) for axis in self._samples.T[1:4]]
        steps = (rates.T - self.bias) * (edges[1:] - edges[:-1])[:, None]
        coning = (cross_matrices(steps.cumsum(axis=0)) @ steps[..., None])[..., 0] / 2  # turns do not commute
        turned = np.concatenate([np.zeros((1, 3)), (steps + coning).cumsum(axis=0)])
        return np.array([np.interp(times, edges, axis) for axis in turned.T]).T

    def _judge(self, recent: Floats, dt: float) -> None:
        recent = (
            np.nan_to_num(recent, nan=1e6, posinf=1e6, neginf=1e6)
            if not np.isfinite(recent.sum())
            else recent
        )
        mean = recent.sum(axis=0) / len(recent)
        noise = np.sqrt(np.square(recent - mean).sum(axis=0) / len(recent))
        frozen = (noise < 1e-7) & self._noisy & (len(recent) >= FROZEN_SAMPLES)
        self._noisy |= noise > 1e-3
        force_sound = not frozen[3:].any() and noise[3:].max() < SHAKEN_M_S2
        force_sound &= math.hypot(*mean[3:]) < STRONGEST_M_S2
        self.turning_known = not frozen[:3].any()
        self.faulty |= not (force_sound and self.turning_known)
        self.force = self._mount @ mean[3:] if force_sound else None
        quiet = noise[3:].max() < QUIET_M_S2 and noise[:3].max() < QUIET_RAD_S and not self.faulty
        if quiet and math.hypot(*mean[:3]) < LARGEST_BIAS_RAD_S:
            self.at_rest = True
            self.bias += (self._mount @ mean[:3] - self.bias) * min(dt / BIAS_S, 1)
