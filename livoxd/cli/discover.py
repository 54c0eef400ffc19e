import shlex

import click

from livoxd.cli.options import Number
from livoxd.common.errors import InputError, RunError


@click.command("discover")
@click.option("--interface", metavar="NAME", help="Ask the sensors on this network interface.")
@click.option(
    "--seconds",
    type=Number(min=0.5, max=600),
    default=1.5,
    show_default=True,
    help="How long to listen.",
)
def command(interface: str | None, seconds: float) -> None:
    """List the sensors on an interface, and the settings to use. It changes nothing on them.

    With no interface named, it lists this host's, and sends nothing.

    \b
    Example:
      livoxd discover --interface lo
    """
    from livoxd.common import network
    from livoxd.flight.service.discovery import listen_for_sensors

    interfaces = network.interfaces()
    if not interface:
        for name, own in interfaces.items():
            click.echo(f"{name:16}{', '.join(map(str, own)) or 'no IPv4 address'}")
        click.echo("\nTo look for sensors on one of these: livoxd discover --interface NAME")
        return
    if interface not in interfaces:
        raise InputError(f"there is no interface {interface!r}; choose one of {', '.join(interfaces)}")
    if not interfaces[interface]:
        raise InputError(
            f"{interface} has no IPv4 address; plug in the cable and give it any, as docs/jetson.md shows"
        )
    found = listen_for_sensors(interface, str(interfaces[interface][0].ip), seconds)
    if not found:
        raise RunError(
            f"no sensor answers on {interface}; check its power and cable, and that UDP port 56000 is open. "
            "One on another subnet is heard only if net.ipv4.conf.*.rp_filter is 0"
        )
    for unit in found:
        click.echo(f"{unit.serial}  {unit.model}  {unit.address}")
        if not network.address_facing(unit.address, interface):
            subnet, _, last = unit.address.rpartition(".")
            free = f"{subnet}.{51 if last == '50' else 50}/24"
            click.echo(
                f"  It is on another subnet than {interface}. First: sudo ip address add {free} dev "
                f"{interface}"
            )
        click.echo(
            f"  Settings: --set sensor.address={unit.address} --set "
            f"{shlex.quote(f'sensor.serial={unit.serial}')}"
        )
