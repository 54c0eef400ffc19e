import itertools
import json
import sys
from typing import TYPE_CHECKING

import click

from livoxd.cli.options import until_stopped, with_settings

if TYPE_CHECKING:
    from livoxd.settings.models import Settings

PATIENCE_S = 1.0


@click.command("echo")
@click.option("--json", "as_json", is_flag=True, help="One JSON message a line.")
@click.option("--count", type=click.IntRange(min=1), metavar="N", help="Stop after this many messages.")
@until_stopped
@with_settings
def command(as_json: bool, count: int | None, settings: "Settings") -> None:
    """Show what a running service publishes.

    On a terminal it is a live table; in a pipe, a line for each message.

    \b
    Example:
      livoxd echo --json --count 3
    """
    from livoxd.common.endpoints import subscription
    from livoxd.tools.display import live_table

    endpoint = settings.publish.endpoint

    with subscription(endpoint) as receive, live_table(plain=as_json or not sys.stdout.isatty()) as table:
        for _ in range(count) if count else itertools.count():
            if not (message := receive(PATIENCE_S)):
                table.say(
                    f"nothing comes from {endpoint}; is `livoxd run` running with this publish.endpoint?"
                )
            while not message:
                message = receive(PATIENCE_S)
            if as_json:
                click.echo(json.dumps(message, separators=(",", ":")))
            else:
                table.show(message)
