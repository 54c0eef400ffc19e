"""The IMU as an input: whether it is working, how the body has turned, and the force that it has felt."""

import math
from typing import NamedTuple

import numpy as np

from tracker.compiled import Flags, Matrices, Matrix, Vector, kernel
from tracker.data import GRAVITY_M_S2, Floats, ImuSamples
from tracker.ego.rotations import length, product, put, turned

HISTORY_S = 0.8  # reaches back to the oldest pose still in use
SILENT_S = 0.15  # a last rate says little about the turn for longer than this
FASTEST_TURN_RAD_S = 30.0  # the gyro's range ends at 35
LARGEST_BIAS_RAD_S = 0.075  # units at rest have been seen to read 0.05
FROZEN_SAMPLES = 16  # noise never repeats a value this often
QUIET_RAD_S, QUIET_M_S2 = 0.015, 0.25  # noise with no motor running


class ImuReading(NamedTuple):
    """Means since the last update, in body axes."""

    rate: Floats  # with its bias
    force: Floats | None  # None if the accelerometer is at fault
    quiet: bool  # as when it stands still
    whole: bool  # whether there were samples all the while


class Imu:
    def __init__(self, mount: Floats) -> None:
        self._mount = mount
        self._samples = ImuSamples(np.empty(0), np.empty((0, 3)), np.empty((0, 3)))  # in sensor axes
        self._noisy = np.zeros((2, 3), bool)  # axes that have shown noise; a simulated IMU may have none
        self._flying_at = math.inf
        self.seen, self.faulty_at = False, -math.inf

    def receive(self, new: ImuSamples | None, now: float) -> None:
        if new is None or not len(new.times):
            return
        samples = ImuSamples(
            *(np.concatenate(pair, dtype=float) for pair in zip(self._samples, new, strict=True))
        )
        timely = np.abs(samples.times - now) < HISTORY_S
        sound = timely & (np.abs(samples.gyro) < FASTEST_TURN_RAD_S).all(axis=1)
        kept = sound.nonzero()[0]
        if len(kept) < np.count_nonzero(timely):
            self.faulty_at = now
        kept = kept[samples.times[kept].argsort(kind="stable")][
            -2000:
        ]  # more than any IMU gives in that time
        self._samples, self.seen = ImuSamples(*(column.take(kept, axis=0) for column in samples)), True

    def read(self, since: float, now: float) -> ImuReading | None:
        """None if the gyro is silent or frozen."""
        times, gyro, forces = self._samples
        if not len(times) or times[-1] < now - SILENT_S:
            return None
        fresh = max(len(times) - int(times.searchsorted(since, "right")), 1)
        (rate, gyro_noise, gyro_frozen), (force, force_noise, force_frozen) = (
            _summary(values, fresh, noisy) for values, noisy in zip((gyro, forces), self._noisy, strict=True)
        )
        strength_g = length(force) / GRAVITY_M_S2
        if not strength_g < 0.3 or self._flying_at > now:
            self._flying_at = now
        # No multirotor falls freely for 1.5 s or holds 3 g, and shaking that clips at 4 g biases the mean.
        works = now - self._flying_at < 1.5 and strength_g < 3 and force_noise < 1.5 * GRAVITY_M_S2
        works &= not force_frozen
        if gyro_frozen or not works:
            self.faulty_at = now
        if gyro_frozen:
            return None
        quiet = gyro_noise < QUIET_RAD_S and force_noise < QUIET_M_S2 and length(rate) < LARGEST_BIAS_RAD_S
        whole = now - since < SILENT_S or np.diff(times[-fresh:], prepend=since).max() < SILENT_S
        return ImuReading(self._mount @ rate, self._mount @ force if works else None, quiet and works, whole)

    def turns(self, since: float, times: Floats, bias: Floats) -> Floats:
        """From the body at `since` to the body at each of the rising times."""
        return _integrated(self._samples.times, self._samples.gyro @ self._mount.T - bias, since, times)


@kernel
def _summary(values: Matrix, fresh: int, noisy: Flags) -> tuple[Vector, float, bool]:
    """The mean of the last `fresh` rows, the largest noise, and whether an axis that was noisy has frozen."""
    count, mean = min(max(fresh, FROZEN_SAMPLES), len(values)), np.zeros(3)
    noise, frozen = 0.0, False
    for axis in range(3):
        for row in range(max(len(values) - fresh, 0), len(values)):
            mean[axis] += values[row, axis] / fresh
        variance = 0.0
        for row in range(len(values) - count, len(values)):
            variance += (values[row, axis] - mean[axis]) ** 2 / count
        frozen |= noisy[axis] and count >= FROZEN_SAMPLES and variance < 1e-14
        noisy[axis] |= variance > 1e-6
        noise = max(noise, math.sqrt(variance))
    return mean, noise, frozen


@kernel
def _integrated(stamps: Vector, rates: Matrix, since: float, times: Vector) -> Matrices:
    """Each sample's rate holds from halfway to the one before it, until halfway to the next."""
    turns, turn, reached, sample = np.empty((len(times), 3, 3)), turned(rates[0], 0.0), since, 0
    for index in range(len(times)):
        while sample + 1 < len(stamps) and (stamps[sample] + stamps[sample + 1]) / 2 < times[index]:
            seconds = (stamps[sample] + stamps[sample + 1]) / 2 - reached
            if seconds > 0:
                turn = product(turn, turned(rates[sample], seconds))
                reached += seconds
            sample += 1
        put(turns, index, product(turn, turned(rates[sample], times[index] - reached)))
    return turns
