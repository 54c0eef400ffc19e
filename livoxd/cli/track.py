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
from livoxd.common.errors import InputError
from livoxd.common.names import checked_name
from livoxd.files.outputs import replacing

if TYPE_CHECKING:
    from livoxd.settings.models import Settings

log = logging.getLogger(__name__)


def _named_files(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for name, _, path in (value.partition("=") for value in values):
        if not path or name in files:
            raise click.BadParameter(f"{name!r} needs one file, as in bravo=bravo.jsonl.")
        try:
            files[checked_name(name)] = Path(path).expanduser()
        except ValueError as error:
            raise click.BadParameter(f"the name {name!r} {error}.") from error
    return files


@click.command("track")
@click.argument("path", metavar="INPUT", type=PATH)
@click.option("--out", type=PATH, metavar="FILE", help="Write here instead of to standard output.")
@click.option("--pose", type=PATH, metavar="FILE", help="The observer's poses, as TUM text.")
@click.option(
    "--teammate",
    "teammates",
    multiple=True,
    callback=_named_files,
    metavar="NAME=FILE",
    help="That drone's own track file, as if heard by radio. The clocks must agree. May be repeated.",
)
@with_settings
def command(
    path: Path, out: Path | None, pose: Path | None, teammates: dict[str, Path], settings: "Settings"
) -> None:
    """Track the drones in a recording: one JSON message a line.

    \b
    Example:
      livoxd track flight/capture.pcap --pose flight/pose.tum --out tracks.jsonl
    """
    from livoxd.files.heard import read_teammates
    from livoxd.files.recordings.opener import open_recording
    from livoxd.pipeline.swarm.roster import SILENT_S, Roster
    from tracker.team.report import MAX_TEAM

    if teammates and settings.tracker.method != "default":
        raise InputError("the paper's method has no odometry, so it cannot use --teammate; drop the preset")
    if len(teammates) >= MAX_TEAM:
        raise InputError(f"a team has at most {MAX_TEAM} drones, so give at most {MAX_TEAM - 1} teammates")
    frames, ids, heard = 0, set[int](), set[str]()
    with ExitStack() as stack:
        recording = stack.enter_context(open_recording(path, settings, pose))
        if recording.decided:
            log.info("read as: %s", recording.decided)
        replay = recording.replay(Roster(read_teammates(teammates)) if teammates else None)
        started = time.process_time()  # with the kernels loaded
        file = sys.stdout
        if out and str(out) != "-":
            file = stack.enter_context(
                stack.enter_context(replacing(out, path, pose, *teammates.values())).open("w")
            )
        show = stack.enter_context(progress_bar(path.name, hidden=file.isatty()))
        for message in replay.messages(recording.batches()):
            file.write(json.dumps(message, separators=(",", ":"), allow_nan=False) + "\n")
            frames += 1
            ids.update(track["id"] for track in message["tracks"])
            heard.update(each["name"] for each in message["teammates"] if each["heard_s"] < SILENT_S)
            show(recording.progress())
    for name in teammates.keys() - heard:
        log.warning("%s does not overlap the recording in time; put both on one clock", teammates[name])
    cost_ms = (time.process_time() - started) * 1e3 / max(frames, 1)
    log.info(
        "%d frames at %.1f ms each; tracks: %d; %s", frames, cost_ms, len(ids), replay.counters.summary()
    )
