import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from livoxd.cli.options import PATH, with_settings
from livoxd.cli.progress import progress_bar
from livoxd.common.errors import InputError

if TYPE_CHECKING:
    from livoxd.common.datagrams import Datagrams
    from livoxd.settings.models import Settings

log = logging.getLogger(__name__)


@click.command("survey")
@click.argument("path", metavar="RECORDING", type=PATH)
@click.option("--pose", type=PATH, metavar="FILE", help="The observer's poses, unless the sensor is fixed.")
@with_settings
def command(path: Path, pose: Path | None, settings: "Settings") -> None:
    """Print settings that silence a site's false tracks, from a recording with no aircraft.

    \b
    Example:
      livoxd survey hall/capture.pcap --pose hall/pose.tum > site.toml
    """
    from livoxd.files.recordings.opener import open_recording
    from tracker.config import Site

    if settings.tracker.method != "default":
        raise InputError("only the default tracker applies a survey; leave out the paper preset")
    unsilenced = settings.model_copy(update={"site": Site(radius_m=settings.site.radius_m)})
    with open_recording(path, unsilenced, pose) as recording, progress_bar(path.name) as show:
        if recording.decided:
            log.info("read as: %s", recording.decided)
        replay = recording.replay()
        from livoxd.tools.survey import as_toml, survey  # it needs the kernels that the replay has loaded

        def batches() -> "Iterator[Datagrams]":
            for batch in recording.batches():
                yield batch
                show(recording.progress())

        site = survey(replay, batches(), recording.settings)
    click.echo(as_toml(site))
    log.info("%d places, in the axes of the %s", len(site.places), site.frame)
