from contextlib import ExitStack
from typing import TYPE_CHECKING

import click

from livoxd.cli.options import stop_request, until_stopped, with_settings
from livoxd.errors import InputError, needs_extra

if TYPE_CHECKING:
    from livoxd.settings.models import Settings


@click.command("mavlink")
@click.argument("url")
@click.option(
    "--send", type=click.Choice(["follow-target", "adsb"]), help="Also send the primary track, or all tracks."
)
@until_stopped
@with_settings
def command(url: str, send: str | None, settings: "Settings") -> None:
    """Feed an autopilot's pose to the service and, if asked, send it the tracks.

    URL is udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT or /dev/PORT,BAUD. Give it the same
    pose.endpoint and publish.endpoint as the service.

    \b
    Example:
      livoxd mavlink udpin:127.0.0.1:14540 --send adsb --set pose.endpoint=tcp://127.0.0.1:5557
    """
    if not settings.pose.endpoint:
        raise InputError(
            "the poses have nowhere to go; give this and the service --set pose.endpoint=tcp://127.0.0.1:5557"
        )
    with needs_extra("mavlink", "livoxd mavlink"):
        from livoxd.mavlink.bridge import Bridge
    with ExitStack() as stack:
        Bridge(url, send, settings.pose.endpoint, settings.publish.endpoint, stack).run(stop_request())
