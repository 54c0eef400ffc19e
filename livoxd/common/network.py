"""This host's addresses, and UDP sockets on them."""

import errno
import socket
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Interface

import ifaddr

from livoxd.common.errors import InputError, Unavailable, reason

LOOPBACK, BROADCAST = "127.0.0.1", "255.255.255.255"


class AddressMissing(Exception):
    """Not an address of this host, or not yet."""

    def __init__(self, address: str) -> None:
        super().__init__(f"{address} is not an address of this host, which has {describe_interfaces()}")


class PortTaken(Unavailable):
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


def interface_index(address: str) -> int | None:
    """Of the interface that has this address. An adapter that is plugged in again gets a new one."""
    having = (adapter for adapter in ifaddr.get_adapters() if any(ip.ip == address for ip in adapter.ips))
    return next((adapter.index for adapter in having), None)


def join_group(udp: socket.socket, group: str, host_address: str) -> None:
    """Afresh, since the kernel forgets the groups of an interface that goes away, but the socket does not."""
    membership = socket.inet_aton(group) + socket.inet_aton(host_address)
    with suppress(OSError):
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_DROP_MEMBERSHIP, membership)
    try:
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
    except OSError as error:
        if error.errno in (errno.ENODEV, errno.EADDRNOTAVAIL):
            raise AddressMissing(host_address) from error
        raise Unavailable(f"cannot join the multicast group {group}: {reason(error)}") from error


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
            raise AddressMissing(address) from error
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
