from typing import TYPE_CHECKING

import click

from livoxd.cli.options import stop_request, until_stopped, with_settings
from livoxd.common.errors import InputError, needs_extra
from livoxd.common.names import checked_name, is_number

if TYPE_CHECKING:
    from livoxd.settings.models import Settings

OWN_SYSTEM = 200  # far from the ids that vehicles and ground stations usually take


def _target(text: str) -> int | str:
    """A number is a track's id, and other text is a teammate's name."""
    if is_number(text):
        return int(click.IntRange(min=0)(text))
    try:
        return checked_name(text)
    except ValueError as error:
        raise click.BadParameter(f"{text!r} is no id, and a teammate's name {error}.") from error


@click.command("mavlink")
@click.argument("url")
@click.option(
    "--send",
    type=click.Choice(["follow-target", "adsb", "obstacles"]),
    multiple=True,
    help="Send one track to follow, the nearest tracks as traffic, or distances for collision prevention. "
    "May be repeated.",
)
@click.option(
    "--system",
    type=click.IntRange(1, 255),
    metavar="ID",
    help="The autopilot's system id. Needed where the link carries several.",
)
@click.option(
    "--target",
    type=_target,
    metavar="ID|NAME",
    help="The track or the teammate to follow. By default, the primary track when sending begins.",
)
@click.option(
    "--own-system",
    type=click.IntRange(1, 254),
    default=OWN_SYSTEM,
    metavar="ID",
    help=f"The system id that FOLLOW_TARGET is sent under: ArduPilot's FOLL_SYSID. By default, {OWN_SYSTEM}.",
)
@until_stopped
@with_settings
def command(
    url: str,
    send: tuple[str, ...],
    system: int | None,
    target: int | str | None,
    own_system: int,
    settings: "Settings",
) -> None:
    """Feed an autopilot's pose to the service and, if asked, send it tracks or obstacles.

    URL is udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT or /dev/PORT,BAUD. Give it the same
    pose.endpoint and publish.endpoint as the service. Obstacles alone need no pose.endpoint.

    \b
    Example:
      livoxd mavlink udpin:127.0.0.1:14540 --send adsb --set pose.endpoint=tcp://127.0.0.1:5557
    """
    if not settings.pose.endpoint and set(send) != {"obstacles"}:
        raise InputError(
            "the poses have nowhere to go; give this and the service --set pose.endpoint=tcp://127.0.0.1:5557"
        )
    if target is not None and "follow-target" not in send:
        raise InputError(f"--target {target} names an aircraft to follow, so add --send follow-target")
    if "follow-target" in send and own_system == system:
        raise InputError(f"ArduPilot drops a target under its own id, {system}; choose another --own-system")
    with needs_extra("mavlink", "livoxd mavlink"):
        from livoxd.flight.mavlink.loop import run_bridge
        from livoxd.flight.mavlink.outputs import Options
    options = Options(frozenset(send), own_system, system, target, poses=bool(settings.pose.endpoint))
    run_bridge(url, options, settings, stop_request())
