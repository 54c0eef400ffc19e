from typing import TYPE_CHECKING

import click

from livoxd.cli.options import require_a_sensor, until_stopped, with_settings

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
    require_a_sensor(settings)
    import uvloop

    from livoxd.flight.service.service import serve

    uvloop.run(serve(settings))
