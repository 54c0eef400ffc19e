import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from livoxd.cli.faults import FAULTS, list_faults
from livoxd.cli.options import SECONDS, SEED, Number, stop_request, until_stopped, with_settings
from livoxd.common.errors import InputError

if TYPE_CHECKING:
    from livoxd.settings.models import Settings
    from livoxd.standins.emulator.faults import Kind
    from livoxd.standins.emulator.player import Emulator
    from livoxd.standins.sim.scene import Scene

    Play = Callable[[Emulator], None]

log = logging.getLogger(__name__)

POSE_FLAWS = {
    "bad_pose": "that are not in the form that PosePublisher sends",
    "stale_pose": "whose stamps are far from this computer's Unix time",
}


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
@click.option(
    "--follow", metavar="ENDPOINT", help="Move a scene's observer by the poses on this ZeroMQ endpoint."
)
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
    follow: str | None,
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
    from livoxd.settings.models import unicast
    from livoxd.standins.emulator.device import default_serial
    from livoxd.standins.emulator.faults import Fault, StreamFaults
    from livoxd.standins.emulator.player import Emulator
    from livoxd.standins.sim.scene import is_scene, load_scene
    from protocol.keys import Key

    try:
        unicast(address)
    except ValueError as error:
        raise click.BadParameter(f"{address!r} {error}.", param_hint="--address") from error
    serial = serial or default_serial(address)
    if len(serial.encode()) > 16:
        raise click.BadParameter("a serial has 16 characters at most.", param_hint="--serial")

    scene = load_scene(source, seconds) if is_scene(source) else None
    parsed = list(map(Fault.parse, faults))
    with ExitStack() as stack:
        # Bad input is refused before any port is opened.
        if follow is None:
            play = _player(Path(source), scene, seed, loop, settings)
        elif scene is None:
            raise InputError(f"--follow needs a scene, and {source} is a recording, which cannot move")
        elif mistimed := [fault.name for fault in parsed if fault.lead_s]:
            raise InputError(f"--fault {mistimed[0]} reads the flight ahead, so it cannot go with --follow")
        else:
            play = _follower(follow, scene, seed, loop, stack)
        emulator = Emulator(address, serial, spin_up, faults=StreamFaults(parsed, seed))
        log.info("Mid-360 %s at %s; to use it: livoxd run --set sensor.address=%s", serial, address, address)
        emulator.stop = stop_request()
        play(emulator)
    sent = emulator.sent
    log.info("sent %d point and %d IMU packets", sent[Key.POINTS_DESTINATION], sent[Key.IMU_DESTINATION])


def _player(path: Path, scene: "Scene | None", seed: int, loop: bool, settings: "Settings") -> "Play":
    from livoxd.common.datagrams import Datagrams
    from livoxd.files.recordings.opener import open_recording
    from livoxd.standins.emulator.tape import tape

    def recorded() -> Iterator[Datagrams]:
        with open_recording(path, settings) as recording:
            yield from recording.batches()

    batches = recorded
    if scene:
        from livoxd.standins.sim.simulation import Simulation  # a recording needs none of its kernels

        batches = Simulation(scene, seed).batches
    next(batches())
    return lambda emulator: emulator.play(tape(batches, loop))


def _follower(endpoint: str, scene: "Scene", seed: int, loop: bool, stack: ExitStack) -> "Play":
    """It reads the poses as the service does, so that both take the same ones."""
    from livoxd.flight.service.pose_feed import PoseFeed
    from livoxd.pipeline.counters import Counters
    from livoxd.pipeline.poses import PoseLog
    from livoxd.standins.sim.following import Following

    def receive() -> PoseLog | None:
        poses = feed.receive(counters)
        for flaw in [flaw for flaw in unsaid if counters.dropped[flaw]]:
            log.warning("ignoring poses %s", unsaid.pop(flaw))
        return poses

    following, counters, unsaid = (
        Following(scene, seed, receive, time.monotonic),
        Counters(),
        dict(POSE_FLAWS),
    )
    feed = stack.enter_context(closing(PoseFeed(endpoint)))
    return lambda emulator: emulator.play_live(partial(following.tape, loop=loop), following.listen)
