"""One server to a run. The next one takes the same address, so that an open page finds it again."""

import json
import os
import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from uod_ray.errors import InputError

_LOOPBACK = "127.0.0.1"
_LOCK, _ADDRESS = "server.lock", "address.json"


class Address(NamedTuple):
    port: int
    token: str

    @property
    def url(self) -> str:
        return f"http://{_LOOPBACK}:{self.port}/?token={self.token}"


@contextmanager
def listening(folder: Path, port: int | None) -> Iterator[tuple[socket.socket, Address]]:
    """Hold the run's `folder`, and a port on the loopback interface."""
    try:
        lock = FileLock(folder / _LOCK).acquire(blocking=False)
    except Timeout:
        first = _last_address(folder)
        where = f", on port {first.port}" if first else ""
        raise InputError(
            f"{folder.parent} is open in another `uod-ray label`{where}: use that, or stop it"
        ) from None
    last = _last_address(folder)
    with lock, _bound(port, last) as listener:
        address = Address(listener.getsockname()[1], last.token if last else secrets.token_urlsafe(24))
        if address != last:
            write_privately(folder / _ADDRESS, json.dumps(address._asdict() | {"folder": _identity(folder)}))
        yield listener, address


def write_privately(file: Path, text: str) -> None:
    file.unlink(missing_ok=True)
    file.touch(0o600, exist_ok=False)
    file.write_text(text, "utf-8")


def _bound(port: int | None, last: Address | None) -> socket.socket:
    if port is None and last:
        with suppress(OSError):
            return socket.create_server((_LOOPBACK, last.port))
    try:
        return socket.create_server((_LOOPBACK, port or 0))
    except (OSError, OverflowError) as error:
        cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
        raise InputError(f"cannot listen on port {port}: {cause}") from None


def _last_address(folder: Path) -> Address | None:
    """None in a copy of the run, or if others can read the file: they would know the token."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        stored = json.loads((folder / _ADDRESS).read_bytes())
        if stored["folder"] == _identity(folder) and not (folder / _ADDRESS).stat().st_mode & 0o077:
            return Address(stored["port"], stored["token"])
    return None


def _identity(folder: Path) -> list[int]:
    status = folder.stat()
    return [status.st_ino, status.st_uid]
