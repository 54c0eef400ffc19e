"""What there is to draw: a running service, or a recording as it is tracked."""

import logging
import threading
import time

import msgpack

from livoxd.common.endpoints import connected, subscription
from livoxd.files.recordings.opener import Recording
from livoxd.pipeline.cloud import CloudWriter
from livoxd.settings.models import Settings
from livoxd.tools.viewer.drawing import Drawing

log = logging.getLogger(__name__)
PATIENCE_S = 1.0


def draw_service(drawing: Drawing, settings: Settings, seconds: float, stop: threading.Event) -> int:
    """Gives the number of messages. Latency is from the frame's end to here, by the two Unix clocks."""
    end, count, silent = time.monotonic() + seconds, 0, False
    with subscription(settings.publish.endpoint) as receive, connected(settings.publish.clouds) as clouds:
        while time.monotonic() < end and not stop.is_set():
            if message := receive(PATIENCE_S):
                drawing.state(message, (time.time_ns() - message["time_ns"]) / 1e6)
                count += 1
            elif not silent:
                log.warning("nothing comes from %s; is `livoxd run` running?", settings.publish.endpoint)
            silent = not message
            while clouds.poll(0):
                drawing.cloud(msgpack.unpackb(clouds.recv()))
    return count


def draw_recording(drawing: Drawing, recording: Recording, seconds: float, stop: threading.Event) -> int:
    """Latency is the time that each frame took here."""
    replay = recording.replay()
    clouds, count, started = CloudWriter(recording.settings, replay.tracker), 0, time.perf_counter()
    for message in replay.messages(recording.batches()):
        drawing.state(message, (time.perf_counter() - started) * 1e3)
        if replay.sweep and message["status"] != "no_data":
            drawing.cloud(clouds.message(replay.sweep.frame, message["time_ns"]))
        count, started = count + 1, time.perf_counter()
        if stop.is_set() or message["monotonic_ns"] >= seconds * 1e9:
            break
    return count
