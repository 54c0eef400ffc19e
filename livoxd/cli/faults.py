"""The options of the commands that can rehearse faults."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from livoxd.standins.emulator.faults import Kind

FAULTS = click.option(
    "--fault",
    "faults",
    multiple=True,
    metavar="NAME[=VALUE][@START[+SECONDS]]",
    help="A fault to rehearse, timed from the start of the stream. May be repeated.",
)


def list_faults(kinds: "Callable[[], Mapping[str, Kind]]") -> Callable[[Any], Any]:
    """`kinds` is called only on request, since it imports numpy."""

    def show(context: click.Context, _: click.Parameter, wanted: bool) -> None:
        if wanted:
            for name, kind in kinds().items():
                click.echo(f"{name + (f'={kind.default:g}' if kind.default else ''):24}{kind.meaning}")
            context.exit()

    return click.option(
        "--list-faults", is_flag=True, is_eager=True, expose_value=False, callback=show, help="Name them all."
    )
