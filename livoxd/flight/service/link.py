"""The link to one sensor: finds it, sets it up, keeps it so, and says what stands in the way."""

import logging
from contextlib import suppress
from typing import NamedTuple

from livoxd.common import network
from livoxd.common.datagrams import Datagrams
from livoxd.common.network import AddressMissing
from livoxd.flight.service.discovery import Discovery
from livoxd.flight.service.receiver import WANTED_BUFFER_BYTES, Receiver
from livoxd.pipeline.counters import Counters
from livoxd.settings.models import Sensor
from protocol.commands import Identity, name_of
from protocol.connection import MISSES_TO_LOSE, Connection, Stage
from protocol.frames import CommandFrame
from protocol.health import ERROR_STATE_REMEDY, in_error_state
from protocol.keys import Destination, Key, Values, WorkState
from protocol.listener import Listener

log = logging.getLogger(__name__)

LOOK_S = 0.5  # between looks at the network and rounds of discovery, while no points come
QUIET_S = 0.25  # without points, the stream counts as stopped
MISSES_TO_REDISCOVER = 2 * MISSES_TO_LOSE
_STARTING = (WorkState.SELF_CHECK, WorkState.MOTOR_STARTING)
_ERROR_STATE = f"it is in its error state: {ERROR_STATE_REMEDY}"


class Obstacle(NamedTuple):
    code: str
    advice: str


class Link:
    def __init__(self, sensor: Sensor, counters: Counters) -> None:
        self._sensor, self._counters = sensor, counters
        self._address, self._port, self._serial = sensor.address, sensor.command_port, sensor.serial
        self.receiver: Receiver | None = None
        self.connection: Connection | Listener | None = None
        self._discovery: Discovery | None = None
        self._blocked: Obstacle | None = None
        self._next_look = self._points_seen = float("-inf")
        self._points = 0

    def drain(self) -> tuple[Datagrams, bool]:
        return self.receiver.drain() if self.receiver else (Datagrams.of_payloads([], []), False)

    def on_command(self, frame: CommandFrame, now: float) -> None:
        if self.connection:
            self.connection.receive(frame, now)

    def tend(self, now: float) -> None:
        """Call after each drain."""
        if self.connection and self._counters.packets["points"] > self._points:
            self._points, self._points_seen = self._counters.packets["points"], now
            self.connection.saw_points(now)
        if not self.streaming(now) and now >= self._next_look:
            self._next_look = now + LOOK_S
            self._blocked = self._discover() or self._open()
        if self.receiver and self.connection and (request := self.connection.poll(now)):
            self.receiver.send(request, self._port)

    def streaming(self, now: float) -> bool:
        return now - self._points_seen < QUIET_S

    def obstacle(self, now: float) -> Obstacle | None:
        """Why the link is not as it should be."""
        connection, address = self.connection, self._address
        if not (connection and self.receiver) or (self._blocked and not self.streaming(now)):
            return self._blocked or Obstacle("starting", "looking for the sensor")
        if connection.stage is Stage.WRONG_SERIAL:
            found = connection.status.get(Key.SERIAL)
            return Obstacle("wrong_serial", f"{address} is {found}, not {self._serial}; check sensor.serial")
        to = self.receiver.stream_settings[Key.POINTS_DESTINATION]
        if isinstance(connection, Listener):
            return None if self.streaming(now) else _nothing_heard(connection.status, address, to)
        if connection.stage is Stage.REDIRECTED and (other := _elsewhere(connection.status, to)):
            return Obstacle(
                "redirected",
                f"the sensor now sends to {other}; stop that program, or share it with sensor.listen_only",
            )
        if connection.refusal:
            remedy = _ERROR_STATE if in_error_state(connection.status) else "power-cycle it"
            return Obstacle("settings_refused", f"the sensor refuses {connection.refusal}; {remedy}")
        if connection.unanswered >= (MISSES_TO_LOSE if self.streaming(now) else 1):
            return Obstacle(
                "no_reply", f"{address} is silent; check its power and cable, or run livoxd discover"
            )
        if connection.stage is Stage.REDIRECTED:
            return Obstacle("redirected", "the sensor now sends its IMU data elsewhere; stop that program")
        if self.streaming(now):
            return None
        if connection.stage is not Stage.CONFIGURED:
            return Obstacle("starting", f"setting up the sensor at {address}")
        return _no_points(connection.status, to)

    def close(self) -> None:
        for part in self.receiver, self._discovery:
            if part:
                part.close()
        self.receiver = self.connection = self._discovery = None

    def _in_touch(self) -> bool:
        if not isinstance(self.connection, Connection) or self.connection.stage is Stage.WRONG_SERIAL:
            return False
        return self.connection.unanswered < MISSES_TO_REDISCOVER

    def _discover(self) -> Obstacle | None:
        """One round. The first sensor found is kept to for the whole run, at whatever address."""
        interface = self._sensor.interface
        if self._sensor.address or not interface or self._in_touch():
            return None
        own = network.interfaces().get(interface)
        found, asked = [], self._discovery is not None
        if self._discovery:
            found = self._discovery.replies()
            self._discovery.close()
            self._discovery = None
        if not own:
            return Obstacle(
                "no_network", f"{interface} has no address; this host has {network.describe_interfaces()}"
            )
        obstacle = (
            self._choose(found, interface) if asked else Obstacle("starting", f"looking on {interface}")
        )
        if obstacle:
            with suppress(AddressMissing):
                self._discovery = Discovery(interface, self._sensor.host_address or str(own[0].ip))
                self._discovery.ask()
        return obstacle

    def _choose(self, found: list[Identity], interface: str) -> Obstacle | None:
        listing = ", ".join(f"{unit.serial} at {unit.address}" for unit in found)
        wanted = [unit for unit in found if self._serial in (None, unit.serial)]
        if not wanted:
            seen = f"only {listing}; check sensor.serial" if found else "none; check its power and cable"
            return Obstacle("sensor_not_found", f"of the sensors on {interface}, found {seen}")
        if len(wanted) > 1:
            return Obstacle("several_sensors", f"found {listing}; choose one with sensor.serial")
        (unit,) = wanted
        if not network.address_facing(unit.address, interface):
            return Obstacle("no_network", f"found {listing}; give {interface} an address on that subnet")
        log.info("found %s %s at %s", unit.model, unit.serial, unit.address)
        self.close()
        self._address, self._port, self._serial = unit.address, unit.command_port, unit.serial
        return None

    def _still_open(self, host: str | None) -> bool:
        """Whether the sockets are on that address and its present interface. If so, renews their group."""
        receiver = self.receiver
        if not (receiver and host == receiver.host_address):
            return False
        if receiver.interface_index != network.interface_index(receiver.host_address):
            return False
        try:
            receiver.join_group()
        except AddressMissing:
            return False
        return True

    def _open(self) -> Obstacle | None:
        assert self._address
        host = self._sensor.host_address or network.address_facing(self._address, self._sensor.interface)
        if self._still_open(host):
            return None
        self.close()
        if not host:
            has = network.describe_interfaces()
            return Obstacle(
                "no_network", f"give this host an address on the subnet of {self._address}; it has {has}"
            )
        try:
            self.receiver = Receiver(self._sensor, self._address, host, self._counters)
        except AddressMissing as error:
            return Obstacle("host_address_missing", f"{error}; check sensor.host_address")
        if self.receiver.buffer_bytes < WANTED_BUFFER_BYTES:
            log.warning(
                "the receive buffer has only %d bytes, so a short stall loses points; run: "
                "sudo sysctl -w net.core.rmem_max=%d",
                self.receiver.buffer_bytes,
                WANTED_BUFFER_BYTES,
            )
        if not self._sensor.listen_only:
            self.connection = Connection(self.receiver.stream_settings, self._serial)
            return None
        if not self._sensor.multicast_address:
            log.warning(
                "with no sensor.multicast_address, no other program on %s can receive the sensor's data", host
            )
        self.connection = Listener(self._serial)
        return None


def _elsewhere(status: Values, ours: Destination) -> str | None:
    """Where the sensor says that it sends its points, if not to us."""
    address, port, _ = status.get(Key.POINTS_DESTINATION, ours)
    return None if (address, port) == ours[:2] else f"{address}:{port}"


def _nothing_heard(status: Values, sensor: str | None, ours: Destination) -> Obstacle:
    listening = f"listening only, on {ours.address}:{ours.port}"
    if other := _elsewhere(status, ours):
        return Obstacle(
            "no_points",
            f"{listening}, but the sensor sends to {other}; start the program that commands it, and give "
            f"both the same multicast address and ports",
        )
    if status:
        return _no_points(status, ours)
    return Obstacle(
        "no_points",
        f"{listening}, and nothing comes from {sensor}; start the program that commands it, and give both "
        f"the same multicast address and ports",
    )


def _no_points(status: Values, ours: Destination) -> Obstacle:
    """For a sensor that has been set up."""
    if in_error_state(status):
        return Obstacle("no_points", f"the sensor sends no points, since {_ERROR_STATE}")
    state = status.get(Key.WORK_STATE, WorkState.SELF_CHECK)
    if state in _STARTING:
        return Obstacle("sensor_starting", "the sensor is set up; its motor takes up to 10 s to start")
    return Obstacle(
        "no_points",
        f"the sensor (state: {name_of(WorkState, state)}) accepted its settings, but no points come; "
        f"check that the firewall lets UDP in to the destination address {ours.address}:{ours.port}",
    )
