import sys

import pytest


def test_an_outside_host_is_refused_and_noted(outside_hosts):
    """The events are only announced, so no socket is opened."""
    sys.audit("socket.getaddrinfo", "127.0.0.1", 80, 0, 0, 0)
    with pytest.raises(ConnectionRefusedError):
        sys.audit("socket.getaddrinfo", "example.invalid", 80, 0, 0, 0)
    with pytest.raises(ConnectionRefusedError):
        sys.audit("socket.connect", None, ("192.0.2.1", 80))
    assert outside_hosts == ["example.invalid", "192.0.2.1"]
    outside_hosts.clear()
