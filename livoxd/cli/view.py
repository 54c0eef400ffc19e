import logging
import math
import os
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from livoxd.cli.options import PATH, SECONDS, stop_request, with_settings
from livoxd.common.errors import InputError, RunError, needs_extra
from livoxd.files.outputs import replacing

if TYPE_CHECKING:
    from livoxd.settings.models import Settings

log = logging.getLogger(__name__)


@click.command("view")
@click.argument("path", metavar="[INPUT]", type=PATH, required=False)
@click.option("--pose", type=PATH, metavar="FILE", help="The observer's poses for a recording, as TUM text.")
@click.option("--save", type=PATH, metavar="FILE", help="Write an .rrd file instead of opening a window.")
@click.option("--seconds", type=SECONDS, help="Stop after this long.")
@with_settings
def command(
    path: Path | None, pose: Path | None, save: Path | None, seconds: float | None, settings: "Settings"
) -> None:
    """Show a recording, or else the running service, in the Rerun viewer.

    \b
    Example:
      livoxd view flight/capture.pcap --pose flight/pose.tum --save flight.rrd
    """
    if not save and sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        raise InputError(
            "there is no screen here; add --save flight.rrd, and open that elsewhere with: rerun flight.rrd"
        )
    os.environ["CI"] = "1"  # the one switch that turns Rerun's usage analytics off for this run alone
    with needs_extra("view", "livoxd view"):
        import rerun
    from livoxd.files.recordings.opener import open_recording
    from livoxd.tools.viewer.drawing import LAYOUT, Drawing
    from livoxd.tools.viewer.feeds import draw_recording, draw_service
    from livoxd.tools.viewer.window import open_window

    with ExitStack() as stack:
        recording = stack.enter_context(open_recording(path, settings, pose)) if path else None
        stream = rerun.RecordingStream("livoxd")
        if save:
            stream.save(stack.enter_context(replacing(save, path, pose)), default_blueprint=LAYOUT)
        else:
            stream.connect_grpc(open_window(), default_blueprint=LAYOUT)
        stack.callback(stream.disconnect)
        until = seconds or math.inf, stop_request()
        count = (
            draw_recording(Drawing(stream), recording, *until)
            if recording
            else draw_service(Drawing(stream), settings, *until)
        )
        if not count:
            raise RunError(
                f"no state came from {settings.publish.endpoint}; start the service, or name a recording"
            )
    log.info("drew %d messages%s", count, f" into {save}" if save else "")
