"""The IMU, in body axes: whether to believe it, how the body has turned, and which way is up."""

import math

import numpy as np

from tracker.data import Floats, ImuSamples
from tracker.ego.rotations import cross_matrices, length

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
NOISELESS, NOISY = 1e-7, 1e-3  # standard deviations, in either unit
MAX_SAMPLES = 2000  # more than HISTORY_S of any IMU
_ABSURD = 1e6
_LIMITS = np.array([HISTORY_S, *[FASTEST_TURN_RAD_S] * 3, *[_ABSURD] * 3])
_GYRO_AXES, _FORCE_AXES = (0, 1, 2), (3, 4, 5)


class Inertial:
    def __init__(self, mount: Floats) -> None:
        self._mount = mount
        self._samples: Floats = np.empty((0, 7))  # time, gyro, force, in sensor axes
        self._stamps: Floats = self._samples[:, 0]
        self._noisy: set[int] = set()  # axes that have shown noise; a simulated IMU may have none
        self._weak_s = 0.0
        self.rate: Floats = np.zeros(3)  # the mean over the latest frame, with its bias
        self.seen = self.turning_known = self.quiet = False
        self.faulty_at = -math.inf
        self.force: Floats | None = None  # the mean over the latest frame, if it can be believed

    def update(self, imu: ImuSamples | None, now: float, dt: float) -> None:
        self.force, self.quiet = None, False
        new = self._samples[:0]
        if imu and len(imu.times):
            new, self.seen = np.concatenate([np.asarray(imu.times)[:, None], *imu[1:]], axis=1), True
        if not self.seen:
            return
        count = len(new)
        within = np.abs(new - (now, 0, 0, 0, 0, 0, 0)) < _LIMITS
        if np.count_nonzero(within) < within.size:
            count, new = int(within[:, 0].sum()), new[within[:, :4].all(axis=1)]
            new[:, 4:] = np.fmin(np.fmax(new[:, 4:], -_ABSURD), _ABSURD)  # these also replace NaN
            self.faulty_at = now if len(new) < count else self.faulty_at
        samples = np.concatenate([self._samples[self._stamps.searchsorted(now - HISTORY_S, "right") :], new])
        if np.count_nonzero(samples[1:, 0] < samples[:-1, 0]):
            samples = samples.take(samples[:, 0].argsort(kind="stable"), axis=0)
        self._samples, self._stamps = samples[-MAX_SAMPLES:], samples[-MAX_SAMPLES:, 0]
        self.turning_known = bool(len(samples)) and samples.item(-1, 0) > now - SILENT_S
        if self.turning_known:
            self._judge(samples[-max(count, FROZEN_SAMPLES) :, 1:], min(count, len(samples)), now, dt)

    def turns(self, since: float, times: Floats, bias: Floats) -> Floats:
        """The turn from `since` to each of the rising times, as vectors in the body axes of `since`."""
        samples = self._samples[max(int(self._stamps.searchsorted(min(since, times.item(0)))) - 1, 0) :]
        # Each sample's rate holds from halfway to the one before it, until halfway to the next.
        edges = np.concatenate([[-math.inf], (samples[1:, 0] + samples[:-1, 0]) / 2, [math.inf]])
        reached = np.minimum(np.maximum(edges, since), times[:, None])
        turned = (reached[:, 1:] - reached[:, :-1]).dot(samples[:, 1:4].dot(self._mount.T) - bias)
        coning = cross_matrices(turned[:-1]) @ turned[1:, :, None]  # turns do not commute
        turned[1:] += coning[..., 0].cumsum(axis=0) / 2
        return np.asarray(turned)

    def _judge(self, recent: Floats, fresh: int, now: float, dt: float) -> None:
        """The last `fresh` of the recent samples came with this frame."""
        shares = np.full(len(recent), 1 / len(recent))
        mean = shares.dot(recent)
        noise = np.sqrt(shares.dot(np.square(recent - mean))).tolist()
        frozen = set[int]()
        if min(noise) < NOISELESS and len(recent) >= FROZEN_SAMPLES:
            frozen = {axis for axis in self._noisy if noise[axis] < NOISELESS}
        if len(self._noisy) < len(noise):
            self._noisy.update(axis for axis, sigma in enumerate(noise) if sigma > NOISY)
        self.rate, force = mean.reshape(2, 3).dot(self._mount.T)
        strength = length(force)
        self._weak_s = self._weak_s + dt if strength < WEAKEST_M_S2 else 0.0
        force_sound = frozen.isdisjoint(_FORCE_AXES) and max(noise[3:]) < SHAKEN_M_S2
        force_sound &= strength < STRONGEST_M_S2 and self._weak_s < WEAK_S
        self.turning_known = frozen.isdisjoint(_GYRO_AXES)
        if not (force_sound and self.turning_known):
            self.faulty_at = now
        if force_sound:  # older samples would make it trail a short frame
            self.force = (
                self._mount.dot(recent[-fresh:, 3:].mean(axis=0)) if 0 < fresh < len(recent) else force
            )
        self.quiet = max(noise[3:]) < QUIET_M_S2 and max(noise[:3]) < QUIET_RAD_S and self.faulty_at != now
        self.quiet &= length(self.rate) < LARGEST_BIAS_RAD_S
