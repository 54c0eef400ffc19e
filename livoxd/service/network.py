"""This host's addresses, and UDP sockets on them."""

import errno
import socket
from ipaddress import IPv4Address, IPv4Interface

import ifaddr

from livoxd.errors import InputError, reason

LOOPBACK, BROADCAST = "127.0.0.1", "255.255.255.255"


class AddressMissing(Exception):
    """Not an address of this host, or not yet."""


class PortTaken(InputError):
    pass


def interfaces() -> dict[str, list[IPv4Interface]]:
    return {
        adapter.name: [IPv4Interface((ip.ip, ip.network_prefix)) for ip in adapter.ips if ip.is_IPv4]
        for adapter in ifaddr.get_adapters(include_unconfigured=True)
    }


def describe_interfaces() -> str:
    return ", ".join(f"{address} ({name})" for name, own in interfaces().items() for address in own)


def address_facing(sensor: str, interface: str | None = None) -> str | None:
    """Our address on the sensor's subnet. Never the default route's, which leads to someone else."""
    facing = [
        address
        for name, own in interfaces().items()
        for address in own
        if IPv4Address(sensor) in address.network and interface in (None, name)
    ]
    return str(max(facing, key=lambda address: address.network.prefixlen).ip) if facing else None


def udp_socket(address: str, port: int, shared: bool = False) -> socket.socket:
    """Bound and non-blocking. Only a `shared` port may also be bound by another program."""
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    udp.setblocking(False)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, shared)
    try:
        udp.bind((address, port))
    except OSError as error:
        udp.close()
        if error.errno == errno.EADDRNOTAVAIL:
            raise AddressMissing(
                f"{address} is not an address of this host, which has {describe_interfaces()}"
            ) from error
        if error.errno == errno.EADDRINUSE:
            raise PortTaken(
                f"UDP port {port} on {address} is taken, perhaps by another livoxd or a Livox driver; "
                f"stop that program (`ss -uapn` names it). This host has {describe_interfaces()}"
            ) from error
        raise InputError(
            f"cannot open UDP port {port} on {address}: {reason(error)}; choose another"
        ) from error
    return udp


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as server:
        return int(server.getsockname()[1])
