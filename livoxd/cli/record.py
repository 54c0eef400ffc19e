import logging
import math
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import click

from livoxd.cli.options import PATH, SECONDS, require_a_sensor, stop_request, with_settings
from livoxd.common.errors import InputError, RunError, reason

if TYPE_CHECKING:
    from livoxd.settings.models import Settings

log = logging.getLogger(__name__)
WAIT_FOR_POINTS_S = 15.0  # with --seconds; the motor may take ten
TURN_S = 0.02


@click.command("record")
@click.argument("path", metavar="FILE", type=PATH)
@click.option("--seconds", type=SECONDS, help="Stop this long after the first point, instead of at Ctrl-C.")
@with_settings
def command(path: Path, seconds: float | None, settings: "Settings") -> None:
    """Record the sensor to a new pcap file, which Wireshark and `livoxd track` read.

    It takes about 3 MB a second. To record while tracking, set record.folder for the service instead.

    \b
    Example:
      livoxd record site.pcap --seconds 5 --set sensor.address=127.0.0.2
    """
    from livoxd.common.datagrams import Datagrams
    from livoxd.flight.service.intake import Intake
    from livoxd.flight.service.recorder import Packets, Part, Recorder

    def on_batch(batch: Datagrams) -> None:
        if len(batch) and (receiver := intake.link.receiver):
            recorder.add(Packets(batch, receiver.sensor_address, receiver.host_address))

    require_a_sensor(settings)
    intake, stop = Intake(settings, lambda sweep: None, on_batch), stop_request()
    with closing(intake.link):
        intake.link.tend(time.monotonic())
        try:
            recorder = Recorder(Part(path))
        except OSError as error:
            raise InputError(f"cannot make {path}: {reason(error)}; choose another name") from error
        end, advice, began = time.monotonic() + (WAIT_FOR_POINTS_S if seconds else math.inf), "", False
        try:
            while time.monotonic() < end and not recorder.error and not stop.wait(TURN_S):
                intake.turn()
                if not began and intake.counters.packets["points"]:
                    began, end = True, time.monotonic() + (seconds or math.inf)
                obstacle = intake.link.obstacle(time.monotonic())
                if advice != (advice := obstacle.advice if obstacle else f"recording to {path}"):
                    log.info("%s", advice)
        finally:
            recorder.close(patience_s=60)
            if not began:
                path.unlink()
    if not began:
        raise RunError(f"no points came, so nothing was recorded: {advice}")
    if recorder.missed:
        raise RunError(
            f"{recorder.missed:,} packets did not reach {path}, which holds the rest; use a faster or "
            f"emptier disk"
        )
    log.info("recorded %s", intake.counters.summary())
