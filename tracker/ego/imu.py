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


class ImuHistory(NamedTuple):
    """In order of time, and in sensor axes."""

    times: Vector
    rates: Matrix
    forces: Matrix


class Imu:
    def __init__(self, mount: Floats) -> None:
        self._mount = mount
        self._samples = ImuHistory(np.empty(0), np.empty((0, 3)), np.empty((0, 3)))
        self._noisy_gyro, self._noisy_force = np.zeros((2, 3), bool)  # a simulated IMU may have no noise
        self._flying_at = math.inf
        self.seen, self.faulty_at = False, -math.inf

    def receive(self, new: ImuSamples | None, now: float) -> None:
        if new is None or not len(new.times):
            return
        shape = len(new.times), 3
        gyro, forces = (
            np.array(new.gyro, float).reshape(shape),
            np.array(new.acceleration, float).reshape(shape),
        )
        self._samples, sound = _joined(self._samples, np.array(new.times, float), gyro, forces, now)
        self.seen, self.faulty_at = True, self.faulty_at if sound else now

    def read(self, since: float, now: float) -> ImuReading | None:
        """None if the gyro is silent or frozen."""
        times, gyro, forces = self._samples
        if not len(times) or times.item(-1) < now - SILENT_S:
            return None
        rate, gyro_noise, gyro_frozen = _summary(times, gyro, since, self._mount, self._noisy_gyro)
        force, force_noise, force_frozen = _summary(times, forces, since, self._mount, self._noisy_force)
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
        whole = (
            now - since < SILENT_S or np.diff(times[times > since], prepend=since).max(initial=0) < SILENT_S
        )
        return ImuReading(rate, force if works else None, quiet and works, whole)

    def turns(self, since: float, times: Floats, bias: Floats) -> Floats:
        """From the body at `since` to the body at each of the rising times."""
        return _integrated(self._samples.times, self._samples.rates.dot(self._mount.T) - bias, since, times)


@kernel
def _joined(
    old: ImuHistory, times: Vector, rates: Matrix, forces: Matrix, now: float
) -> tuple[ImuHistory, bool]:
    """The samples that are recent, in order and within the gyro's range, and whether all were within it."""
    room, count, sound = len(old.times) + len(times), 0, True
    kept_times, kept_rates, kept_forces = np.empty(room), np.empty((room, 3)), np.empty((room, 3))
    for row in range(-len(old.times), len(times)):
        time = old.times[row] if row < 0 else times[row]
        if not abs(time - now) < HISTORY_S or (count and time < kept_times[count - 1] + 1e-4):
            continue
        kept_times[count], in_range = time, True
        for axis in range(3):
            kept_rates[count, axis] = old.rates[row, axis] if row < 0 else rates[row, axis]
            kept_forces[count, axis] = old.forces[row, axis] if row < 0 else forces[row, axis]
            in_range &= abs(kept_rates[count, axis]) < FASTEST_TURN_RAD_S
        count, sound = count + in_range, sound and in_range
    return ImuHistory(kept_times[:count], kept_rates[:count], kept_forces[:count]), sound


@kernel
def _summary(
    times: Vector, values: Matrix, since: float, mount: Matrix, noisy: Flags
) -> tuple[Vector, float, bool]:
    """The mean since then in body axes, the largest noise, and whether an axis that was noisy has frozen."""
    fresh = 1
    while fresh < len(times) and times[-fresh - 1] > since:
        fresh += 1
    count, in_body, noise, frozen = min(max(fresh, FROZEN_SAMPLES), len(times)), np.zeros(3), 0.0, False
    for axis in range(3):
        mean = variance = 0.0
        for back in range(1, fresh + 1):
            mean += values[-back, axis] / fresh
        for back in range(1, count + 1):
            variance += (values[-back, axis] - mean) ** 2 / count
        for body_axis in range(3):
            in_body[body_axis] += mount[body_axis, axis] * mean
        frozen |= noisy[axis] and count >= FROZEN_SAMPLES and variance < 1e-14
        noisy[axis] |= variance > 1e-6
        noise = max(noise, math.sqrt(variance))
    return in_body, noise, frozen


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
