"""MAVLink as bytes. All that the bridge can ever send is in this file."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega

from livoxd.flight.mavlink.frames import Target
from livoxd.flight.mavlink.sectors import FARTHEST_M, SECTOR_DEG

mavlink: Any = ardupilotmega  # the common messages, and those that ArduPilot adds

COMPONENT = mavlink.MAV_COMP_ID_ONBOARD_COMPUTER
FIRST_ICAO = 0xF00001  # in a block that is given to no country
NEAREST_CM, FARTHEST_CM, UNKNOWN_CM = 10, round(FARTHEST_M * 100), 65535
# ArduPilot keeps only the last run of sectors that falls in each of its 45° faces. So the message
# begins at the front face's left edge, or the left half of that face would hide behind its right half.
FIRST_SECTOR = -4

_V1, _V2 = 0xFE, 0xFD
_V1_OVERHEAD, _V2_OVERHEAD, _SIGNATURE = 8, 12, 13
_POSITION_AND_VELOCITY = 0b11
_TRAFFIC_FLAGS = (
    mavlink.ADSB_FLAGS_VALID_COORDS
    | mavlink.ADSB_FLAGS_VALID_ALTITUDE
    | mavlink.ADSB_FLAGS_VALID_HEADING
    | mavlink.ADSB_FLAGS_VALID_VELOCITY
    | mavlink.ADSB_FLAGS_VALID_CALLSIGN
    | mavlink.ADSB_FLAGS_VERTICAL_VELOCITY_VALID
)


def id_of(name: str) -> int:
    return int(getattr(mavlink, f"MAVLINK_MSG_ID_{name}"))


def size_of(name: str) -> int:
    """In bytes on the wire, at most."""
    return int(mavlink.mavlink_map[id_of(name)].unpacker.size) + _V2_OVERHEAD


class Parser:
    """Unlike pymavlink's own, it loses no sound message to the noise before it."""

    def __init__(self) -> None:
        self._codec, self._held = mavlink.MAVLink(None), bytearray()

    def feed(self, data: bytes) -> Iterator[Any]:
        held = self._held
        held += data
        while len(held) >= 3:
            if held[0] not in (_V1, _V2):
                del held[0]
                continue
            overhead = _V1_OVERHEAD if held[0] == _V1 else _V2_OVERHEAD + _SIGNATURE * (held[2] & 1)
            if len(held) < (length := held[1] + overhead):
                return
            message = self._decoded(held[:length])
            del held[: length if message else 1]
            if message:
                yield message

    def _decoded(self, frame: bytearray) -> Any:
        try:
            message = self._codec.decode(frame)
        except mavlink.MAVError:
            return None
        return None if isinstance(message, mavlink.MAVLink_unknown) else message  # whose checksum is untested


class Sender:
    def __init__(self, write: Callable[[bytes], None], system: int) -> None:
        self.system, self._write = system, write
        self._codecs: dict[int, Any] = {}  # each system counts its own messages

    def heartbeat(self) -> None:
        kind, no_autopilot = mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID
        self._send(mavlink.MAVLink_heartbeat_message(kind, no_autopilot, 0, 0, mavlink.MAV_STATE_ACTIVE, 3))

    def ask_time(self, now_ns: int) -> None:
        self._send(mavlink.MAVLink_timesync_message(0, now_ns))

    def ask_rate(self, autopilot: tuple[int, int], name: str, rate_hz: float) -> None:
        command, parameters = mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, (id_of(name), 1e6 / rate_hz, *[0] * 5)
        self._send(mavlink.MAVLink_command_long_message(*autopilot, command, 0, *parameters))

    def follow_target(self, target: Target, boot_ns: int, system: int) -> None:
        x, y, z = target.track.covariance[0:15:7]
        message = mavlink.MAVLink_follow_target_message(
            max(boot_ns // 10**6, 0),
            _POSITION_AND_VELOCITY,
            *target.place,
            vel=target.velocity,
            acc=[0, 0, 0],  # here and below, zeros mean unknown
            attitude_q=[0, 0, 0, 0],
            rates=[0, 0, 0],
            position_cov=[math.sqrt(x + y), math.sqrt(z), 0],
            custom_state=0,
        )
        self._send(message, system)

    def traffic(self, target: Target, slot: int) -> None:
        north, east, down = (max(-30_000, min(100 * speed, 30_000)) for speed in target.velocity)
        message = mavlink.MAVLink_adsb_vehicle_message(
            ICAO_address=FIRST_ICAO + slot,
            lat=target.place.latitude_e7,
            lon=target.place.longitude_e7,
            altitude_type=mavlink.ADSB_ALTITUDE_TYPE_GEOMETRIC,
            altitude=round(target.place.altitude_m * 1e3),
            heading=round(math.degrees(math.atan2(east, north)) * 100) % 36_000,
            hor_velocity=round(math.hypot(north, east)),
            ver_velocity=round(-down),
            callsign=b"LVX%05d" % (target.track.id % 100_000),
            emitter_type=mavlink.ADSB_EMITTER_TYPE_UAV,
            tslc=max(0, min(int(target.track.since_update_s), 255)),
            flags=_TRAFFIC_FLAGS,
            squawk=0,
        )
        self._send(message)

    def obstacles(self, distances_m: Sequence[float], boot_ns: int) -> None:
        """The distances run clockwise from the nose."""
        rolled_m = [*distances_m[FIRST_SECTOR:], *distances_m[:FIRST_SECTOR]]
        message = mavlink.MAVLink_obstacle_distance_message(
            time_usec=max(boot_ns // 1000, 0),
            sensor_type=mavlink.MAV_DISTANCE_SENSOR_LASER,
            distances=list(map(_centimetres, rolled_m)),
            increment=SECTOR_DEG,
            min_distance=NEAREST_CM,
            max_distance=FARTHEST_CM,
            increment_f=SECTOR_DEG,
            angle_offset=FIRST_SECTOR * SECTOR_DEG,
            frame=mavlink.MAV_FRAME_BODY_FRD,
        )
        self._send(message)

    def _send(self, message: Any, system: int | None = None) -> None:
        system = system or self.system
        if not (codec := self._codecs.get(system)):
            codec = self._codecs[system] = mavlink.MAVLink(None, system, COMPONENT)
        self._write(bytes(message.pack(codec)))
        codec.seq = (codec.seq + 1) % 256


def _centimetres(distance_m: float) -> int:
    """Both autopilots ignore a distance at or past the message's limits, so an obstacle stays inside them."""
    if math.isnan(distance_m):
        return UNKNOWN_CM
    if math.isinf(distance_m):
        return FARTHEST_CM + 1
    return max(NEAREST_CM + 1, min(round(distance_m * 100), FARTHEST_CM - 1))
