"""Who can reach an endpoint, and whether it may be used with or without keys. No socket, no name look-up."""

import ipaddress

from streamstap.io.wire.endpoints import parse_endpoint
from streamstap.model.errors import InputError


def is_loopback(host: str) -> bool:
    """Say whether only this machine can reach a host that is bound. What is not plainly so counts as not."""
    if host in ("localhost", "lo", "lo0"):
        return True
    try:
        address = ipaddress.ip_address(host[1:-1] if host[:1] + host[-1:] == "[]" else host)
    except ValueError:  # a wildcard, an interface, a host name, or a short form such as 0
        return False
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def is_local(address: str) -> bool:
    """Say whether an address, with no ``@`` or ``>``, plainly means the machine that uses it."""
    return address.startswith("ipc://") or is_loopback(address[6:].rpartition(":")[0])


def binds_beyond_loopback(endpoint: str, *, bind: bool) -> bool:
    address, bind = parse_endpoint(endpoint, bind=bind)
    return bind and not is_local(address)


def check_exposure(endpoint: str, *, node: bool, keyed: bool, insecure: bool) -> None:
    """Refuse an endpoint of a node or of a client that would be open by accident."""
    _, bind = parse_endpoint(endpoint, bind=node)
    # libzmq never dials again after a failed handshake, so one stranger could cut off a node that connects.
    if keyed and bind != node:
        raise InputError(
            f"with keys the node binds and its clients connect, but {endpoint} turns that round; "
            f"leave out the {endpoint[0]}"
        )
    if not keyed and not insecure and binds_beyond_loopback(endpoint, bind=node):
        keys = "give --key and --allow" if node else "connect to a node that has keys"
        flag = "--insecure" if node else "--insecure (insecure=True)"
        raise InputError(
            f"{endpoint} would be open to other machines with no keys; "
            f"bind 127.0.0.1, {keys}, or accept that with {flag}"
        )
