"""Which addresses a webhook may reach."""

import ipaddress
import socket
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import urlsplit

from core.errors import InputError

Address = ipaddress.IPv4Address | ipaddress.IPv6Address
Networks = Sequence[Any]
Resolver = Callable[[str, int], Sequence[str]]

_NAT64 = ipaddress.ip_network("64:ff9b::/96")


class Forbidden(Exception):
    def __init__(self, host: str) -> None:
        super().__init__(
            f"{host} is a private, loopback or link-local address; "
            "the operator can allow it with REGIMEVOL_WEBHOOK_ALLOW"
        )


def is_allowed(address: Address, allowed: Networks) -> bool:
    if isinstance(address, ipaddress.IPv6Address):
        # These forms carry an IPv4 address, and that is where the packets end up.
        translated = ipaddress.IPv4Address(address.packed[-4:]) if address in _NAT64 else None
        address = address.ipv4_mapped or address.sixtofour or translated or address
    if any(address in network for network in allowed):
        return True
    site_local = isinstance(address, ipaddress.IPv6Address) and address.is_site_local
    return address.is_global and not (address.is_multicast or address.is_reserved or site_local)


def check_url(url: str, allowed: Networks) -> None:
    """Refuses at once what needs no name look-up. Each delivery checks again."""
    host = (urlsplit(url).hostname or "").rstrip(".")
    address = _literal("127.0.0.1" if host.rpartition(".")[2] == "localhost" else host)
    if address and not is_allowed(address, allowed):
        raise InputError(("webhook", "url"), str(Forbidden(host)))


def _literal(host: str) -> Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        try:
            return ipaddress.IPv4Address(socket.inet_aton(host))  # 0x7f.1, 2130706433
        except OSError:
            return None


def resolve(host: str, port: int) -> list[str]:
    return [str(info[4][0]) for info in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)]


def allowed_addresses(host: str, port: int, allowed: Networks, resolver: Resolver) -> list[str]:
    """The caller connects to these very addresses, so a second look-up cannot change them."""
    addresses = [a for a in resolver(host, port) if is_allowed(ipaddress.ip_address(a), allowed)]
    if not addresses:
        raise Forbidden(host)
    return addresses
