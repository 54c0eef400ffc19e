import json
import logging
import sys
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any

import click

from livoxd.cli.options import until_stopped, with_settings

if TYPE_CHECKING:
    from livoxd.settings.models import Settings

log = logging.getLogger(__name__)
PATIENCE_S = 2.0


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
    from livoxd.display import live_table
    from livoxd.endpoints import subscription

    endpoint = settings.publish.endpoint

    def messages() -> Iterator[dict[str, Any] | None]:
        """None once for each silence."""
        with subscription(endpoint) as receive:
            while True:
                message = receive(PATIENCE_S)
                yield message
                if message is None:
                    yield receive(None)

    with live_table(plain=as_json or not sys.stdout.isatty()) as table:

        def heard(message: dict[str, Any] | None) -> bool:
            if message is None:
                table.say(
                    f"nothing comes from {endpoint}; is `livoxd run` running with this publish.endpoint?"
                )
            return message is not None

        for message in islice(filter(heard, messages()), count):
            assert message
            if as_json:
                click.echo(json.dumps(message, separators=(",", ":")))
            else:
                table.show(message)
