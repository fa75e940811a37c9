"""Fails a test whose own process looks up, or connects to, any host but this one."""

import ipaddress
import socket
import sys

import pytest

_attempts = []


def _is_outside(host):
    host = host.decode() if isinstance(host, bytes) else host
    if host in (None, "", "localhost", socket.gethostname()):
        return False
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return True
    return not (address.is_loopback or address.is_unspecified)


def _watch(event, arguments):
    if event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    elif event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    else:
        return
    if isinstance(host, str | bytes) and _is_outside(host):
        _attempts.append(host)
        raise ConnectionRefusedError(f"a test must not contact {host}")


sys.addaudithook(_watch)


@pytest.fixture(autouse=True)
def outside_hosts():
    """The hosts that were asked for. A test fails for them even if its code has caught the refusal."""
    yield _attempts
    asked, _attempts[:] = list(_attempts), []
    assert not asked, f"the test reached for {asked}"
