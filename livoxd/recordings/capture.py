"""One sensor's datagrams, out of a network capture."""

from collections.abc import Iterable, Iterator
from ipaddress import IPv4Address
from pathlib import Path

import numpy as np

from livoxd.datagrams import Datagrams, address_text
from livoxd.errors import InputError
from livoxd.recordings.framing import LINK_HEADER_BYTES, Records, udp_in
from livoxd.settings.models import Sensor
from protocol import ports

_SENSOR_PORTS = (ports.COMMAND, ports.STATUS, ports.POINTS, ports.IMU)


def sensor_datagrams(path: Path, pieces: Iterable[Records], sensor: Sensor) -> Iterator[Datagrams]:
    chosen = int(IPv4Address(sensor.address)) if sensor.address else None
    for records in pieces:
        if records.link_type not in LINK_HEADER_BYTES:
            raise InputError(
                f"{path} has link type {records.link_type}; capture on the sensor's Ethernet port"
            )
        udp = udp_in(records)
        senders = np.unique(udp.sources[udp.source_ports == ports.POINTS]).tolist()
        chosen = senders[0] if chosen is None and senders else chosen
        if not sensor.address and set(senders) - {chosen}:
            listing = ", ".join(map(address_text, sorted({chosen or 0, *senders})))
            raise InputError(f"{path} holds several sensors: {listing}; choose one with sensor.address")
        ours = (udp.sources == chosen) & np.isin(udp.source_ports, _SENSOR_PORTS)
        if ours.any():
            yield udp.datagrams if ours.all() else udp.datagrams[ours]
