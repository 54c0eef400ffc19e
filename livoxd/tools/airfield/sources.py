"""Where the doctor's snapshots come from: a running service, or else the sensor itself."""

import http.client
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict

from pydantic import ValidationError

from livoxd.common.endpoints import subscription
from livoxd.common.errors import InputError, reason
from livoxd.common.network import LOOPBACK, interfaces
from livoxd.flight.service.discovery import listen_for_sensors
from livoxd.flight.service.intake import Intake
from livoxd.flight.service.radio import Radio
from livoxd.flight.service.recorder import RecordingState, spare_mb
from livoxd.flight.service.snapshot import Snapshot, snapshot, swarm_state
from livoxd.pipeline.assembler import Sweep
from livoxd.pipeline.messages import Message
from livoxd.settings.models import Record, Settings

Source = Callable[[float], Snapshot]  # lets so many seconds pass first
WATCH_S, SETTLE_S, SPIN_UP_S = 2.0, 2.0, 12.0
GREETING_S = 0.1
MAX_STATUS_BYTES = 65536


def watch(source: Source) -> tuple[Snapshot, Snapshot]:
    """Once the link has had its time to come up."""
    started, before = time.monotonic(), source(0.3)
    while before.obstacle and time.monotonic() - started < (
        SPIN_UP_S if before.obstacle == "sensor_starting" else SETTLE_S
    ):
        before = source(0.3)
    return source(0.5), source(WATCH_S)


def running_service(settings: Settings) -> Source | None:
    """The one that these settings describe, if it answers."""

    def ask(wait_s: float) -> Snapshot:
        time.sleep(wait_s)
        host, _, port = (settings.metrics.listen or "").rpartition(":")
        host = "127.0.0.1" if host in ("", "0.0.0.0") else host
        try:
            with closing(http.client.HTTPConnection(host, int(port), timeout=3)) as connection:
                connection.request("GET", "/status")
                return Snapshot.model_validate_json(connection.getresponse().read(MAX_STATUS_BYTES))
        except (OSError, ValueError, http.client.HTTPException, ValidationError) as error:
            raise InputError(
                f"the service does not answer on metrics.listen ({error}); give the doctor its "
                f"settings, with that on"
            ) from error

    try:
        its_sensor = ask(0).sensor_address
    except InputError:
        with subscription(settings.publish.endpoint) as receive:
            if receive(0.5):  # it runs, so the stream must be left to it
                raise
        return None
    return (
        ask
        if None in (its_sensor, settings.sensor.address) or its_sensor == settings.sensor.address
        else None
    )


def sensors_in_reach(settings: Settings) -> str:
    """Those at other addresses. It broadcasts only on an interface that the user has named."""
    own = interfaces().get(settings.sensor.interface or "")
    host = str(own[0].ip) if own else LOOPBACK if (settings.sensor.address or "").startswith("127.") else None
    units = listen_for_sensors(settings.sensor.interface or "", host, seconds=1) if host else []
    return ", ".join(
        f"{unit.serial} at {unit.address}" for unit in units if unit.address != settings.sensor.address
    )


@contextmanager
def own_link(settings: Settings) -> Iterator[Source]:
    warnings: list[str] = []
    teammates: list[Message] = []
    greeted_at = 0.0

    def on_sweep(sweep: Sweep) -> None:
        warnings[:] = intake.monitor.warnings(sweep)

    def look(wait_s: float) -> Snapshot:
        until = time.monotonic() + wait_s
        while intake.turn() or time.monotonic() < until:
            time.sleep(0.01)
            if radio:
                greet(radio)
        swarm = swarm_state(radio, settings, teammates) if radio else None
        return snapshot(intake, settings, warnings, recording, swarm)

    def greet(radio: Radio) -> None:
        """As a service with no data does, since a teammate is believed only once it has heard us."""
        nonlocal greeted_at
        radio.receive()
        if time.monotonic() - greeted_at > GREETING_S:
            greeted_at = time.monotonic()
            teammates[:] = map(asdict, radio.link.roster.unplaced(time.monotonic_ns()))
            radio.send()

    recording = RecordingState(0, _lack_of_room(settings.record)) if settings.record.folder else None
    intake = Intake(settings, on_sweep, lambda batch: None)
    with closing(intake.link), ExitStack() as stack:
        radio = Radio(settings, stack) if settings.swarm.name else None
        yield look


def _lack_of_room(record: Record) -> str | None:
    try:
        spare = spare_mb(record)
    except OSError as error:
        return f"{reason(error)}; check record.folder"
    return f"the disk has {-spare:,} MB too little; make room, or lower record.max_mb" if spare < 0 else None
