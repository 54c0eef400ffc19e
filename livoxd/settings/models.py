"""Every setting. Those of the tracker come from `TrackerConfig`."""

import re
from ipaddress import IPv4Address
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from livoxd.settings.swarm import Swarm
from protocol import ports
from tracker.config import Section, TrackerConfig


def _ipv4(text: str) -> IPv4Address:
    try:
        return IPv4Address(text)
    except ValueError:
        raise ValueError("should be an IPv4 address: four numbers joined by dots") from None


def unicast(text: str) -> str:
    address = _ipv4(text)
    if address.is_multicast or address.is_unspecified or address.is_reserved:
        raise ValueError("should be the address of one machine")
    return text


def _multicast(text: str) -> str:
    if not _ipv4(text).is_multicast:
        raise ValueError("should be a multicast address, from 224.0.0.0 to 239.255.255.255")
    return text


def _endpoint(text: str) -> str:
    tcp = re.fullmatch(r"tcp://[!-~]+:([0-9]{1,5})", text)
    if not (tcp and 0 < int(tcp[1]) < 65536) and not re.fullmatch(r"ipc://[ -~]{1,107}", text):
        raise ValueError("should be like tcp://127.0.0.1:5556 or ipc:///run/livoxd/state")
    return text


def _listen(text: str) -> str:
    match = re.fullmatch(r"[A-Za-z0-9.-]*:([0-9]{1,5})", text)
    if not match or int(match[1]) > 65535:
        raise ValueError("should be an address and a port, like 127.0.0.1:9356")
    return text


Unicast = Annotated[str, AfterValidator(unicast)]
Endpoint = Annotated[str, AfterValidator(_endpoint)]
Port = Annotated[int, Field(ge=1, le=65535)]
HostPort = Annotated[int, Field(ge=0, le=65535)]


class Sensor(Section):
    """Which sensor to use, and how to reach it."""

    address: Unicast | None = Field(
        default=None, description="The sensor's IPv4 address. With it, nothing is broadcast."
    )
    interface: str | None = Field(
        default=None, description="Without an address, discover the sensor on this network interface."
    )
    serial: str | None = Field(default=None, max_length=16, description="Use only the unit with this serial.")
    host_address: Unicast | None = Field(
        default=None, description="Where the sensor is told to send. By default, our address on its subnet."
    )
    multicast_address: Annotated[str, AfterValidator(_multicast)] | None = Field(
        default=None, description="The multicast group of a stream that is shared with other programs."
    )
    listen_only: bool = Field(
        default=False,
        description="Send the sensor nothing, since another program commands it. "
        "`master_sdk: false` in the vendor's JSON turns this on.",
    )
    command_port: Port = Field(default=ports.COMMAND, description="The sensor's port for commands.")
    host_command_port: HostPort = Field(
        default=ports.HOST_COMMAND, description="Our port for commands. Here and below, 0 takes a free one."
    )
    host_status_port: HostPort = Field(default=ports.HOST_STATUS, description="Our port for status pushes.")
    host_points_port: HostPort = Field(default=ports.HOST_POINTS, description="Our port for points.")
    host_imu_port: HostPort = Field(default=ports.HOST_IMU, description="Our port for IMU data.")


class Framing(Section):
    """How the stream of points is cut into frames."""

    rate_hz: float = Field(default=10.0, ge=5, le=50, description="Frames, and so messages, a second.")

    @property
    def period_ns(self) -> int:
        return round(1e9 / self.rate_hz)


class Pose(Section):
    """The observer's own pose."""

    endpoint: Endpoint | None = Field(default=None, description="ZeroMQ endpoint to subscribe to for it.")
    frame: Literal["body", "sensor"] | None = Field(
        default=None,
        description="Whose pose it is: `body` or `sensor`. Unset, it is the body's, "
        "but a bag's odometry is judged from the data.",
    )


class Publish(Section):
    """Where the results go."""

    endpoint: Endpoint = Field(default="tcp://127.0.0.1:5556", description="ZeroMQ endpoint for the state.")
    cloud_endpoint: Endpoint | None = Field(
        default=None,
        description="For viewers. By default, the state's port plus 1000, or its path plus .cloud.",
    )

    @property
    def clouds(self) -> str:
        head, _, port = self.endpoint.rpartition(":")
        beside = (
            f"{head}:{(int(port) + 999) % 65535 + 1}" if head.startswith("tcp") else f"{self.endpoint}.cloud"
        )
        return self.cloud_endpoint or beside


class Record(Section):
    """Recording while the service tracks."""

    folder: str | None = Field(
        default=None, description="Where to record. Under systemd, use /var/lib/livoxd."
    )
    max_mb: int = Field(
        default=2000,
        ge=10,
        le=10**15,
        description="Past this, the oldest flight-NNNNNN files there are deleted.",
    )


class Metrics(Section):
    """The Prometheus endpoint."""

    listen: Annotated[str, AfterValidator(_listen)] | None = Field(
        default="127.0.0.1:9356", description="Address and port that serve /metrics. Empty turns it off."
    )
    thermal_zones: str = Field(
        default="/sys/devices/virtual/thermal", description="Folder of the board's temperatures."
    )


class Bag(Section):
    """How to read a ROS bag or a folder of frames. What is left unset is judged from the data."""

    points_topic: str | None = Field(default=None, description="A Livox CustomMsg or PointCloud2 topic.")
    imu_topic: str | None = Field(default=None, description='An Imu topic in the sensor\'s axes, or "off".')
    pose_topic: str | None = Field(default=None, description='An Odometry or PoseStamped topic, or "off".')
    lidar_id: int | str | None = Field(
        default=None, description="Of several sensors on one topic, the `lidar_id` or `frame_id` of one."
    )
    time_unit: Literal["s", "ms", "us", "ns", "off"] | None = Field(
        default=None, description='The unit of the points\' own times: s, ms, us or ns. "off" ignores them.'
    )
    extrinsic: Literal["applied", "absent"] | None = Field(
        default=None,
        description="`applied` if the driver has already moved the points by `mount`, and `absent` if not.",
    )
    cloud_rate_hz: float | None = Field(
        default=None, ge=1, le=100, description="Clouds a second, for files that are numbered and not timed."
    )


class Settings(TrackerConfig):
    sensor: Sensor = Sensor()
    frame: Framing = Framing()
    pose: Pose = Pose()
    publish: Publish = Publish()
    metrics: Metrics = Metrics()
    record: Record = Record()
    bag: Bag = Bag()
    swarm: Swarm = Swarm()
