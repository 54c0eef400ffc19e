"""One sensor's datagrams, out of a network capture."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from ipaddress import IPv4Address
from itertools import chain, islice
from pathlib import Path

import numpy as np

from livoxd.common.datagrams import Datagrams, address_text
from livoxd.common.errors import InputError
from livoxd.files.recordings.choice import matching, no_single_match
from livoxd.files.recordings.framing import LINK_TYPES, Records, Udp, distinct, udp_in
from livoxd.settings.models import Sensor
from protocol import commands, ports
from protocol.errors import ProtocolError
from protocol.frames import Command, CommandFrame
from protocol.keys import Key

LOOK_AHEAD_PIECES = 12  # a few seconds, and a sensor names itself each second
_SENSOR_PORTS = np.zeros(65536, bool)
_SENSOR_PORTS[[ports.COMMAND, ports.STATUS, ports.POINTS, ports.IMU]] = True


class _Census:
    """Who sends points, and what serial each address has given."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._senders: dict[int, None] = {}
        self._serials: dict[int, str] = {}
        self.link_types: set[int] = set()

    @property
    def units(self) -> dict[str, str | None]:
        return {address_text(sender): self._serials.get(sender) for sender in self._senders}

    def count(self, records: Records) -> Udp:
        """Gives the datagrams that may be a sensor's: those from its ports, and point packets from any."""
        udp = udp_in(records)
        sends, livox = udp.source_ports == ports.POINTS, _SENSOR_PORTS[udp.source_ports]
        if not livox.all():
            sends[~livox] = udp.datagrams[~livox].holds_points()
        if not self._senders:
            self.link_types.update(distinct(records.link_types))
        self._senders |= dict.fromkeys(distinct(udp.sources[sends]))
        for row in udp.datagrams.is_command().nonzero()[0].tolist():
            with suppress(ProtocolError):
                if (source := int(udp.sources[row])) not in self._serials and (
                    serial := _serial(udp.datagrams[row : row + 1])
                ):
                    self._serials[source] = serial
        return udp if livox.all() else udp.only(livox | sends)

    def refusal(self, wanted: Sensor) -> InputError:
        if not self._senders and (unknown := self.link_types - set(LINK_TYPES)):
            return InputError(
                f"{self._path} has link type {min(unknown)}, which is not supported; capture on the "
                f"sensor's Ethernet port"
            )
        return no_single_match(self._path, self.units, wanted)


def sensor_datagrams(path: Path, pieces: Iterable[Records], wanted: Sensor) -> Iterator[Datagrams]:
    census = _Census(path)
    counted, waiting = map(census.count, pieces), list[Udp]()
    for udp in counted:
        waiting = [*waiting[-LOOK_AHEAD_PIECES:], udp] if wanted.serial else [udp]
        if matching(census.units, wanted):
            break
    chosen = matching(census.units, wanted)
    for udp in chain(waiting, counted):
        if len(matching(census.units, wanted)) != 1:
            break
        ours = udp.sources == int(IPv4Address(chosen[0]))
        if (clipped := ours & udp.clipped).any():
            raise InputError(
                f"{path} keeps only {udp.datagrams.lengths[clipped].max()} bytes of each packet, "
                f"which the capture's "
                "snap length clipped; capture again with tcpdump -s 0"
            )
        if ours.any():
            yield udp.datagrams if ours.all() else udp.datagrams[ours]
    if len(matching(census.units, wanted)) != 1:
        sum(1 for _ in islice(counted, LOOK_AHEAD_PIECES))  # to learn the serials for the message
        raise census.refusal(wanted)


def _serial(single: Datagrams) -> str | None:
    frame = CommandFrame.decode(next(single.payloads()))
    if frame.command == Command.DISCOVER and frame.is_reply:
        return commands.Identity.decode(frame.payload).serial
    return commands.reported_values(frame).get(Key.SERIAL)
