from typing import TYPE_CHECKING

import click

from livoxd.cli.options import until_stopped, with_settings
from livoxd.errors import InputError

if TYPE_CHECKING:
    from livoxd.settings.models import Settings


@click.command("run")
@until_stopped
@with_settings
def command(settings: "Settings") -> None:
    """Run the service: sensor in, state out.

    It waits for a sensor that is not there yet, and publishes no_data meanwhile.

    \b
    Example:
      livoxd run --set sensor.address=127.0.0.2
    """
    if not (settings.sensor.address or settings.sensor.interface):
        raise InputError(
            "no sensor is named. Find it with `livoxd discover`, then add "
            "--set sensor.address=ADDRESS, or --set sensor.interface=NAME to find it at each start"
        )
    import uvloop

    from livoxd.service.service import serve

    uvloop.run(serve(settings))
