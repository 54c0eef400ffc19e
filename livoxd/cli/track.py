import json
import logging
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from livoxd.cli.options import PATH, with_settings
from livoxd.cli.progress import progress_bar
from livoxd.files.outputs import replacing

if TYPE_CHECKING:
    from livoxd.settings.models import Settings

log = logging.getLogger(__name__)


@click.command("track")
@click.argument("path", metavar="INPUT", type=PATH)
@click.option("--out", type=PATH, metavar="FILE", help="Write here instead of to standard output.")
@click.option("--pose", type=PATH, metavar="FILE", help="The observer's poses, as TUM text.")
@with_settings
def command(path: Path, out: Path | None, pose: Path | None, settings: "Settings") -> None:
    """Track the drones in a recording: one JSON message a line.

    \b
    Example:
      livoxd track flight/capture.pcap --pose flight/pose.tum --out tracks.jsonl
    """
    from livoxd.files.recordings.opener import open_recording

    frames, ids = 0, set[int]()
    with ExitStack() as stack:
        recording = stack.enter_context(open_recording(path, settings, pose))
        if recording.decided:
            log.info("read as: %s", recording.decided)
        replay = recording.replay()
        started = time.process_time()  # with the kernels loaded
        file = sys.stdout
        if out and str(out) != "-":
            file = stack.enter_context(stack.enter_context(replacing(out, path, pose)).open("w"))
        show = stack.enter_context(progress_bar(path.name, hidden=file.isatty()))
        for message in replay.messages(recording.batches()):
            file.write(json.dumps(message, separators=(",", ":"), allow_nan=False) + "\n")
            frames += 1
            ids.update(track["id"] for track in message["tracks"])
            show(recording.progress())
    cost_ms = (time.process_time() - started) * 1e3 / max(frames, 1)
    log.info(
        "%d frames at %.1f ms each; tracks: %d; %s", frames, cost_ms, len(ids), replay.counters.summary()
    )
