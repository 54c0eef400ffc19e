import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import click

from livoxd.cli.faults import FAULTS, list_faults
from livoxd.cli.options import SECONDS, SEED, Number, stop_request, until_stopped, with_settings

if TYPE_CHECKING:
    from livoxd.settings.models import Settings
    from livoxd.standins.emulator.faults import Kind

log = logging.getLogger(__name__)


def _kinds() -> "Mapping[str, Kind]":
    from livoxd.standins.emulator.faults import KINDS

    return KINDS


@click.command("emulate")
@click.argument("source", metavar="INPUT-OR-SCENE")
@click.option("--address", default="127.0.0.2", show_default=True, help="One of this host's addresses.")
@click.option("--serial", help="The serial number to report.")
@click.option(
    "--spin-up", type=Number(min=0), default=6.0, show_default=True, help="Seconds the motor takes."
)
@click.option("--loop", is_flag=True, help="Start again at the end, instead of stopping.")
@click.option("--seconds", type=SECONDS, help="Length of a simulated flight.")
@FAULTS
@list_faults(_kinds)
@SEED
@until_stopped
@with_settings
def command(
    source: str,
    address: str,
    serial: str | None,
    spin_up: float,
    loop: bool,
    seconds: float | None,
    faults: tuple[str, ...],
    seed: int,
    settings: "Settings",
) -> None:
    """Act as a Mid-360, playing a recording or a simulated scene in real time.

    Like a real unit, it streams nothing until a host has set it up.

    \b
    Example:
      livoxd emulate clutter --address 127.0.0.2 --fault loss=0.3@5+10 --fault unplug@20
    """
    from livoxd.common.datagrams import Datagrams
    from livoxd.files.recordings.opener import open_recording
    from livoxd.settings.models import unicast
    from livoxd.standins.emulator.device import default_serial
    from livoxd.standins.emulator.faults import Fault, StreamFaults
    from livoxd.standins.emulator.player import Emulator
    from livoxd.standins.emulator.tape import tape
    from livoxd.standins.sim.scene import is_scene, load_scene
    from protocol.keys import Key

    try:
        unicast(address)
    except ValueError as error:
        raise click.BadParameter(f"{address!r} {error}.", param_hint="--address") from error
    serial = serial or default_serial(address)
    if len(serial.encode()) > 16:
        raise click.BadParameter("a serial has 16 characters at most.", param_hint="--serial")

    def recorded() -> Iterator[Datagrams]:
        with open_recording(Path(source), settings) as recording:
            yield from recording.batches()

    batches = recorded
    if is_scene(source):
        from livoxd.standins.sim.simulation import Simulation  # a recording needs none of its kernels

        batches = Simulation(load_scene(source, seconds), seed).batches
    schedule = StreamFaults(list(map(Fault.parse, faults)), seed)
    next(batches())  # a bad file is refused before any port is opened
    emulator = Emulator(address, serial, spin_up, faults=schedule)
    log.info("Mid-360 %s at %s; to use it: livoxd run --set sensor.address=%s", serial, address, address)
    emulator.stop = stop_request()
    emulator.play(tape(batches, loop))
    sent = emulator.sent
    log.info("sent %d point and %d IMU packets", sent[Key.POINTS_DESTINATION], sent[Key.IMU_DESTINATION])
