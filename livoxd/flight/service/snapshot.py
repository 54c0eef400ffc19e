"""The state of the link at one instant: what /status serves, and what `livoxd doctor` judges."""

import time

import numpy as np
from pydantic import BaseModel

from livoxd.flight.service.intake import Intake
from livoxd.flight.service.radio import Radio
from livoxd.flight.service.recorder import RecordingState
from livoxd.pipeline.messages import Message
from livoxd.pipeline.monitor import Monitor
from livoxd.settings.models import Settings
from protocol.health import temperature_celsius
from protocol.keys import Key
from tracker.config import Triple


class TeammateState(BaseModel):
    name: str
    heard_s: float
    state: str
    doubt: str | None


class SwarmState(BaseModel):
    name: str
    listen: str | None
    troubles: list[str]
    dropped: dict[str, int]
    teammates: list[TeammateState]


class Snapshot(BaseModel):
    monotonic_ns: int
    obstacle: str | None
    advice: str | None
    warnings: list[str]
    host_address: str | None
    sensor_address: str | None
    buffer_bytes: int | None
    serial: str | None
    firmware: str | None
    temperature_celsius: float | None
    health: list[int]
    point_packets: int
    imu_packets: int
    lost_packets: int
    clock_steps: int
    sensor_ns: int  # the steady time of the latest frame
    sensor_at_ns: int  # and the host's time for it
    force: Triple | None  # the mean of the last second, in sensor axes
    mount_rpy_deg: Triple
    # A service of an earlier release sends none of these.
    work_state: int | None = None
    hidden: str | None = None  # by a stored mask, in words; None if the sensor has not said
    listen_only: bool = False
    record_folder: str | None = None
    recording: RecordingState | None = None
    swarm: SwarmState | None = None


def swarm_state(radio: Radio, settings: Settings, teammates: list[Message]) -> SwarmState:
    return SwarmState(
        name=radio.link.name,
        listen=settings.swarm.listen,
        troubles=list(radio.link.troubles.values()),
        dropped=radio.link.roster.dropped,
        teammates=list(map(TeammateState.model_validate, teammates)),
    )


def snapshot(
    intake: Intake,
    settings: Settings,
    warnings: list[str],
    recording: RecordingState | None,
    swarm: SwarmState | None,
) -> Snapshot:
    receiver, status, counters = intake.link.receiver, intake.monitor.status, intake.counters
    obstacle, clock = intake.link.obstacle(time.monotonic()), intake.assembler.clock
    forces = np.concatenate([np.empty((0, 3)), *intake.recent_forces])
    forces = forces[np.isfinite(forces).all(axis=1)]
    return Snapshot(
        monotonic_ns=intake.turned_ns,
        obstacle=obstacle.code if obstacle else None,
        advice=obstacle.advice if obstacle else None,
        warnings=warnings,
        host_address=receiver.host_address if receiver else None,
        sensor_address=receiver.sensor_address if receiver else settings.sensor.address,
        buffer_bytes=receiver.buffer_bytes if receiver else None,
        serial=status.get(Key.SERIAL),
        firmware=".".join(map(str, status.get(Key.FIRMWARE, ()))) or None,
        temperature_celsius=temperature_celsius(status),
        health=[code.code for code in intake.monitor.health],
        point_packets=counters.packets["points"],
        imu_packets=counters.packets["imu"],
        lost_packets=counters.lost,
        clock_steps=counters.clock_steps,
        sensor_ns=clock.newest_ns,
        sensor_at_ns=clock.newest_ns + clock.offset_ns,
        force=forces.mean(axis=0).tolist() if len(forces) else None,
        mount_rpy_deg=settings.mount.rpy_deg,
        work_state=status.get(Key.WORK_STATE),
        hidden=_hidden(intake.monitor),
        listen_only=settings.sensor.listen_only,
        record_folder=settings.record.folder,
        recording=recording,
        swarm=swarm,
    )


def _hidden(monitor: Monitor) -> str | None:
    if Key.FIELD_OF_VIEW_ENABLED not in monitor.status:
        return None
    return str(monitor.mask) if monitor.masked else ""
