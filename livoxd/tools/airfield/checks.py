"""The doctor's checks, in the order in which the data flows, on two snapshots a few seconds apart."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from livoxd.flight.service.receiver import WANTED_BUFFER_BYTES
from livoxd.flight.service.snapshot import Snapshot
from livoxd.pipeline.clock import MAX_DRIFT
from protocol import imu, mask
from protocol.commands import name_of
from protocol.health import ERROR_STATE_REMEDY, HealthCode
from protocol.keys import WorkState
from protocol.points import PACKET_INTERVAL_NS
from tracker.config import Mount
from tracker.geometry import mount_rotation

NAMES = (
    *("host address", "ports", "receive buffer", "sensor reply", "serial", "firmware", "work state"),
    *("health", "field of view", "temperature", "recording"),
    *("point rate", "IMU rate", "loss", "clock", "gravity"),
)
HOT_CELSIUS = 80.0
LEAST_RATE_SHARE, LEAST_IMU_HZ, MOST_LOSS = 0.5, 40.0, 0.01  # a Mid-360S may be set to 50 Hz
MOST_LEAN_DEG, GRAVITY_TOLERANCE = 15.0, 0.2
_OUT_OF_TOUCH = (
    "starting",
    "no_reply",
    "sensor_not_found",
    "several_sensors",
    "settings_refused",
    "redirected",
)


class Finding(NamedTuple):
    seen: str
    remedy: str | None = None  # only a failure has one


def examine(before: Snapshot, after: Snapshot) -> Iterator[Finding]:
    """One for each of NAMES, until a failure leaves the rest with nothing to go on."""
    if after.obstacle in ("no_network", "host_address_missing"):
        yield Finding("none that reaches the sensor", after.advice)
        return
    yield Finding(after.host_address or "the interface has one")
    yield Finding("open to livoxd")
    small = after.buffer_bytes is not None and after.buffer_bytes < WANTED_BUFFER_BYTES
    remedy = f"run: sudo sysctl -w net.core.rmem_max={WANTED_BUFFER_BYTES}"
    yield Finding(
        f"{after.buffer_bytes:,} bytes" if after.buffer_bytes else "not opened yet", remedy if small else None
    )
    if after.obstacle in _OUT_OF_TOUCH:
        yield Finding(after.obstacle.replace("_", " "), after.advice)
        return
    yield Finding(
        "none is asked for: livoxd only listens" if after.listen_only else f"from {after.sensor_address}"
    )
    yield Finding(after.serial or "not reported", after.advice if after.obstacle == "wrong_serial" else None)
    if after.obstacle == "wrong_serial":
        return
    unheard = "no status comes, so a mask or a fault would go unseen; check sensor.host_status_port"
    remedy = unheard if after.listen_only else "update it with Livox Viewer 2"
    yield Finding(after.firmware or "not reported", None if after.firmware else remedy)
    yield _work_state(after)
    yield _health(after)
    yield _field_of_view(after)
    celsius = after.temperature_celsius
    yield Finding(
        "not reported" if celsius is None else f"{celsius:.0f} °C",
        "improve its cooling" if (celsius or 0) > HOT_CELSIUS else None,
    )
    yield _recording(after)
    yield from _streams(before, after)


def _work_state(after: Snapshot) -> Finding:
    if after.work_state is None:
        return Finding("not reported")
    failed = after.work_state == WorkState.ERROR
    return Finding(name_of(WorkState, after.work_state), ERROR_STATE_REMEDY if failed else None)


def _field_of_view(after: Snapshot) -> Finding:
    if after.hidden:
        return Finding(f"a stored mask hides {after.hidden}", mask.REMEDY)
    return Finding("not reported" if after.hidden is None else "whole")


def _health(after: Snapshot) -> Finding:
    codes = list(map(HealthCode, after.health))
    if serious := [code for code in codes if code.serious]:
        return Finding(
            "; ".join(code.meaning for code in serious), "; ".join(code.remedy for code in serious)
        )
    if "sensor_blocked" in after.warnings:
        return Finding("nearly all rays return from the window", "take off the cover, and clean the window")
    return Finding(f"no fault; harmless notices: {len(codes)}")


def _recording(after: Snapshot) -> Finding:
    if not after.recording:
        return Finding("off")
    missed, trouble = after.recording
    return Finding(f"to {after.record_folder}; packets missed so far: {missed:,}", trouble)


def _streams(before: Snapshot, after: Snapshot) -> Iterator[Finding]:
    seconds = max(after.monotonic_ns - before.monotonic_ns, 1) * 1e-9
    packets, lost = after.point_packets - before.point_packets, after.lost_packets - before.lost_packets
    usual_hz, imu_hz = 1e9 / PACKET_INTERVAL_NS, (after.imu_packets - before.imu_packets) / seconds
    slow = packets / seconds < LEAST_RATE_SHARE * usual_hz
    yield Finding(
        f"{packets / seconds:.0f} packets a second, of {usual_hz:.0f}",
        (after.advice or "check the cable") if slow else None,
    )
    yield Finding(
        f"{imu_hz:.0f} a second",
        "let UDP in to sensor.host_imu_port, or power-cycle the sensor" if imu_hz < LEAST_IMU_HZ else None,
    )
    if not packets:
        return
    share = lost / (lost + packets)
    yield Finding(
        f"{share:.1%}", "check the cable, the switch and the receive buffer" if share > MOST_LOSS else None
    )
    drift = (after.sensor_ns - before.sensor_ns) / max(after.sensor_at_ns - before.sensor_at_ns, 1) - 1
    steps = after.clock_steps - before.clock_steps
    unsteady = steps or abs(drift) > 0.9 * MAX_DRIFT
    yield Finding(
        f"runs {drift:+.2%} against the host's; steps: {steps}",
        "mend or unplug its time source; livoxd needs none" if unsteady else None,
    )
    if after.force and imu_hz:
        yield _gravity(after)


def _gravity(after: Snapshot) -> Finding:
    assert after.force
    x, y, z = after.force
    forward, left, up = mount_rotation(Mount(rpy_deg=after.mount_rpy_deg)) @ after.force
    lean_deg, g = (
        math.degrees(math.atan2(math.hypot(forward, left), up)),
        math.hypot(x, y, z) / imu.GRAVITY_M_S2,
    )
    seen = f"{g:.2f} g, {lean_deg:.0f}° from where the mount says"
    if abs(g - 1) > GRAVITY_TOLERANCE or "imu_fault" in after.warnings:
        return Finding(seen, "the IMU is faulty or shaken; hold the sensor still, or power-cycle it")
    roll, pitch = round(math.degrees(math.atan2(y, z))), round(math.degrees(math.atan2(-x, math.hypot(y, z))))
    remedy = (
        f"if the body is level, use --set mount.rpy_deg={roll},{pitch},{after.mount_rpy_deg[2]:g} "
        f"(gravity cannot show the yaw)"
    )
    return Finding(seen, remedy if lean_deg > MOST_LEAN_DEG else None)
