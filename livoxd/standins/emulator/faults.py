"""Faults to rehearse: their names, their schedule, and what they do to the stream."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from livoxd.common.datagrams import Datagrams
from livoxd.common.errors import InputError
from livoxd.common.problems import nearest
from livoxd.standins.emulator.covers import COVERS, covered
from livoxd.standins.emulator.mistiming import Shift, mistimed
from protocol import packets, points
from protocol.imu import GRAVITY_M_S2
from protocol.packets import DataType


class Kind(NamedTuple):
    meaning: str
    default: float = 0.0
    limits: tuple[float, float] = (0.0, 0.0)
    seconds: float = math.inf  # its length, where none is given


_SHARE = (0.0, 1.0)
KINDS = {
    "loss": Kind("this share of packets is lost", 0.3, _SHARE),
    "repeat": Kind("this share comes twice", 0.1, _SHARE),
    "reorder": Kind("this share comes up to 5 ms late", 0.1, _SHARE),
    "damage": Kind("this share is cut short", 0.05, _SHARE),
    "stall": Kind("packets are held back, then come in a burst", seconds=3),
    "clock-step": Kind("the sensor's clock is off by these seconds", -40, (-2e9, 2e9)),
    "clock-drift": Kind("it runs fast by this share", 0.0055, (-0.05, 0.05)),
    "points-stop": Kind("no point packets"),
    "imu-stop": Kind("no IMU packets"),
    "imu-nan": Kind("the IMU sends NaN"),
    "imu-frozen": Kind("the IMU repeats one sample"),
    "imu-stuck": Kind("one accelerometer axis reads this many g", -4, (-16, 16)),
    "imu-shake": Kind("the accelerometer shakes by this many g", 3, (0, 16)),
    "imu-gyro-bias": Kind("the gyro is off by this many rad/s", 0.048, (-35, 35)),
    "imu-gyro-drift": Kind("that bias grows by this many rad/s each second", 0.002, (-1, 1)),
    "imu-gyro-scale": Kind("the gyro reads this many times too much, as in deg/s", 57.3, (-100, 100)),
    "imu-accel-bias": Kind("the accelerometer is off by this many m/s²", 1, (-40, 40)),
    "imu-accel-scale": Kind("it reads this many times too much, as in m/s² for g", 9.81, (-100, 100)),
    "imu-lag": Kind("IMU samples are this many seconds older than their stamps", 0.3, (0, 10)),
    "imu-lead": Kind("they are this many seconds newer than their stamps", 0.3, (0, 10)),
    "imu-swapped": Kind("the IMU's x and y are swapped"),
    "imu-frd": Kind("its y and z are negated: forward, right, down"),
    "imu-turned": Kind("its axes are turned about z by these degrees", 90, (-180, 180)),
    "fov-mask": Kind("a stored mask hides this many degrees, from the front leftwards", 180, (1, 359)),
    "fov-mask-rear": Kind("it hides this many degrees at the rear", 90, (2, 358)),
    "fov-mask-above": Kind("it hides all above this pitch in degrees", 20, (-6, 51)),
    "blocked": Kind("every ray returns from the window"),
    "dark": Kind("no ray returns in this many degrees, from the front leftwards", 360, (1, 360)),
    "covered": Kind("the rays in that many degrees end at 8 cm", 180, (1, 360)),
    "bagged": Kind("every ray ends at this many metres", 0.3, (0.1, 5)),
    "fouled": Kind("within 3 s, the range falls to this many metres", 8, (0.5, 60)),
    "unplug": Kind("the cable is pulled", seconds=3),
    "power-loss": Kind("the sensor goes off, then starts without its settings", seconds=3),
    "mute": Kind("it obeys commands but answers none"),
    "redirect": Kind("another host takes the stream", seconds=0.1),
    "overheat": Kind("it reports overheating"),
    "dirty-window": Kind("it reports a dirty window"),
    "low-voltage": Kind("it reports a low supply"),
    "error-state": Kind("it reports its error state, and streams on"),
}
HEALTH_CODES = {"overheat": 0x01140003, "dirty-window": 0x01040002, "low-voltage": 0x01160003}
MASKS = ("fov-mask", "fov-mask-rear", "fov-mask-above")
REPORTED = (*HEALTH_CODES, *MASKS, "error-state")  # in the sensor's status
BIAS_DIRECTION = np.array([2, -3, -6]) / 7  # mostly about z, where gravity cannot show it, as on a real unit
_LEADS = {"imu-lead": 1, "imu-lag": -1, "pose-lead": 1, "pose-lag": -1}
MAX_HELD = 400  # batches of some 30 ms; what a longer stall adds is lost
_NEVER = 2**63 - 1
_CLOCK_WRAPS_NS = 2 * 10**18  # a step to before the boot lands on a date instead
_FORM = re.compile(r"([^=@]+)(?:=([^@]+))?(?:@([0-9.]+)(?:\+([0-9.]+))?)?")


@dataclass(frozen=True)
class Fault:
    name: str
    value: float
    start_s: float  # from the start of the stream
    end_s: float

    @property
    def lead_s(self) -> float:
        """By how much it makes samples newer than their stamps."""
        return _LEADS.get(self.name, 0) * self.value

    @classmethod
    def parse(cls, text: str, kinds: Mapping[str, Kind] = KINDS) -> "Fault":
        """NAME[=VALUE][@START[+SECONDS]]"""
        match = _FORM.fullmatch(text)
        if match and match[1] not in kinds:
            raise InputError(f"there is no fault {match[1]!r}; did you mean {nearest(match[1], kinds)}?")
        try:
            if not match:
                raise ValueError(text)
            kind = kinds[match[1]]
            value, start_s, seconds = (
                float(match[2] or kind.default),
                float(match[3] or 0),
                float(match[4] or kind.seconds),
            )
        except ValueError:
            raise InputError(
                f"--fault {text!r} should be NAME[=VALUE][@START[+SECONDS]], like loss=0.3@5+10"
            ) from None
        low, high = kind.limits
        if not low <= value <= high:
            raise InputError(
                f"--fault {match[1]} takes {f'a value from {low:g} to {high:g}' if high else 'no value'}"
            )
        return cls(match[1], value, start_s, start_s + seconds)


class StreamFaults:
    """Times of arrival count from `start_ns`."""

    def __init__(self, faults: Sequence[Fault], seed: int = 0, start_ns: int = 0) -> None:
        self._faults, self._rng, self._start_ns = faults, np.random.default_rng(seed), start_ns
        self._held: list[Datagrams] = []
        self._next_due_ns = _NEVER
        self._frozen: np.void | None = None

    def during(self, seconds: float) -> list[Fault]:
        return [fault for fault in self._faults if fault.start_s <= seconds < fault.end_s]

    def mistimed(self, batches: Iterable[Datagrams]) -> Iterator[Datagrams]:
        """The faults that need the stream's past or future. They come before `apply`."""
        shifts = [
            Shift(
                self._start_ns + fault.start_s * 1e9,
                self._start_ns + fault.end_s * 1e9,
                round(fault.lead_s * 1e9),
            )
            for fault in self._faults
            if fault.lead_s
        ]
        return mistimed(batches, shifts) if shifts else iter(batches)

    def apply(self, batch: Datagrams) -> Datagrams:
        """What arrives by the end of the batch."""
        until_ns = batch.arrival_ns[-1]
        first_s, last_s = (batch.arrival_ns[[0, -1]] - self._start_ns) * 1e-9
        for fault in self._faults:
            if fault.start_s <= last_s and first_s < fault.end_s:
                batch = self._spoil(batch, fault)
        if not self._faults:
            return batch
        if len(self._held) < MAX_HELD or (batch.arrival_ns <= until_ns).any():
            self._held.append(batch)
        self._next_due_ns = min(self._next_due_ns, batch.arrival_ns.min(initial=self._next_due_ns))
        if self._next_due_ns > until_ns:
            return batch[:0]
        batch = Datagrams.merged(*self._held)
        due = int(batch.arrival_ns.searchsorted(until_ns, "right"))
        self._held, self._next_due_ns = [batch[due:]], batch.arrival_ns[due:].min(initial=_NEVER)
        return batch[:due]

    def _spoil(self, batch: Datagrams, fault: Fault) -> Datagrams:
        rng, value, seconds = self._rng, fault.value, (batch.arrival_ns - self._start_ns) * 1e-9
        header, during = packets.headers(batch.rows), (seconds >= fault.start_s) & (seconds < fault.end_s)
        is_imu, some = header["data_type"] == DataType.IMU, during & (rng.random(len(batch)) < value)
        imu, rays = during & is_imu, during & ~is_imu
        sample = packets.samples(batch.rows, DataType.IMU, 1)[:, 0]
        match fault.name:
            case "loss" | "imu-stop" | "points-stop" | "unplug" | "power-loss":
                return batch[~{"loss": some, "imu-stop": imu, "points-stop": rays}.get(fault.name, during)]
            case "repeat":
                return Datagrams.merged(batch, batch[some])
            case "reorder":
                batch.arrival_ns[some] += rng.integers(0, 5_000_000, some.sum())
            case "stall":
                batch.arrival_ns[during] = self._start_ns + round(min(fault.end_s, 1e6) * 1e9)
            case "damage":
                batch.lengths[some] = rng.integers(0, np.maximum(batch.lengths[some], 1))
            case "clock-step":
                header["time_ns"][during] = (header["time_ns"][during] + round(value * 1e9)) % _CLOCK_WRAPS_NS
            case "clock-drift":
                header["time_ns"][during] += ((seconds[during] - fault.start_s) * value * 1e9).astype(
                    np.int64
                )
            case "imu-nan":
                sample["gyro"][imu] = sample["acceleration"][imu] = np.nan
            case "imu-frozen" if imu.any():
                self._frozen = sample[imu][0].copy() if self._frozen is None else self._frozen
                sample[imu] = self._frozen
            case "imu-stuck":
                sample["acceleration"][imu, 0] = value
            case "imu-shake":
                sample["acceleration"][imu] += rng.normal(0, value, (imu.sum(), 3))
            case "blocked" if rays.any():
                ball = rng.normal(0, 0.05, (rays.sum(), points.POINTS_PER_PACKET, 3))
                batch.rows[rays] = points.encode(
                    ball, header["time_ns"][rays], data_type=DataType(header["data_type"][rays][0])
                )
            case name if name in COVERS and rays.any():
                batch.rows[rays] = covered(batch.rows[rays], name, value, seconds[rays] - fault.start_s, rng)
            case _ if imu.any():
                sample[imu] = _miscalibrated(sample[imu], seconds[imu] - fault.start_s, fault)
        packets.seal(batch.rows)
        return batch


def _miscalibrated(samples: NDArray[Any], elapsed_s: NDArray[Any], fault: Fault) -> NDArray[Any]:
    """Any other fault leaves the samples as they are."""
    value, axes = fault.value, None
    match fault.name:
        case "imu-gyro-bias":
            samples["gyro"] += value * BIAS_DIRECTION
        case "imu-gyro-drift":
            samples["gyro"] += np.outer(value * elapsed_s, BIAS_DIRECTION)
        case "imu-gyro-scale":
            samples["gyro"] *= value
        case "imu-accel-bias":
            samples["acceleration"] += value / GRAVITY_M_S2 * BIAS_DIRECTION[::-1]
        case "imu-accel-scale":
            samples["acceleration"] *= value
        case "imu-swapped":
            axes = np.eye(3)[[1, 0, 2]]
        case "imu-frd":
            axes = np.diag([1.0, -1.0, -1.0])
        case "imu-turned":
            cos, sin = math.cos(math.radians(value)), math.sin(math.radians(value))
            axes = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    if axes is not None:
        samples["gyro"], samples["acceleration"] = samples["gyro"] @ axes, samples["acceleration"] @ axes
    return samples
