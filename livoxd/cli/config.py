from typing import TYPE_CHECKING

import click

from livoxd.cli.options import with_settings

if TYPE_CHECKING:
    from livoxd.settings.models import Settings


@click.command("config")
@with_settings
def command(settings: "Settings") -> None:
    """Print the settings in force as commented TOML, which also checks them.

    \b
    Example:
      livoxd config --preset paper --set roi.max_range=20
    """
    from livoxd.settings.reference import as_toml

    click.echo(as_toml(settings), nl=False)
