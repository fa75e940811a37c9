"""Requests to an S3 store: as few as can be, retried patiently, with its errors sorted in two.

What concerns one object (missing, forbidden, archived) is an OSError, as on a disk. What concerns the store
(unreachable, no such bucket, wrong keys) is a RunError or an InputError, and stops the command.
"""

import errno
import os
import posixpath
import random
import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import TypeVar

import pyarrow as pa
from pyarrow import fs

from uod_ray.errors import InputError, RunError

SCHEME = "s3://"
PATIENCE_SECONDS = 120.0
"""How long a store that has answered before may fail, until the command gives up."""

# pyarrow receives an error into the buffer meant for the data, and loses one that does not fit.
_ERROR_BYTES = 1024
_LOST_ERROR = "Failed to flush response stream"
_CONTENT_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".json": "application/json",
    ".jpg": "image/jpeg",
    ".png": "image/png",
}
_BUSY = r"SLOW_DOWN|SERVICE_UNAVAILABLE|INTERNAL_FAILURE|InternalError|THROTTLING|HTTP status (5\d\d|429)"
_NO_ANSWER = r"NETWORK_CONNECTION|REQUEST_TIMEOUT"
_WRONG_KEYS = r"INVALID_ACCESS_KEY_ID|SIGNATURE_DOES_NOT_MATCH|ExpiredToken|InvalidToken"
_OBJECT_FAULTS = {
    r"Path does not exist|NO_SUCH_KEY|RESOURCE_NOT_FOUND": (errno.ENOENT, os.strerror(errno.ENOENT)),
    r"Not a regular file": (errno.EISDIR, os.strerror(errno.EISDIR)),
    # An archived object answers HEAD, and refuses GET.
    rf"INVALID_OBJECT_STATE|InvalidObjectState|(ACCESS_DENIED|403\)) during GetObject|{_LOST_ERROR}": (
        errno.EACCES,
        "The store withholds the object: if it is archived, restore it",
    ),
    r"ACCESS_DENIED|HTTP status 403": (errno.EACCES, os.strerror(errno.EACCES)),
}

_Result = TypeVar("_Result")
_Server = tuple[str | None, str | None]
"""An endpoint and a region."""

_answered: set[_Server] = set()
_known_buckets: set[tuple[_Server, str]] = set()


def info(uri: str) -> fs.FileInfo:
    """The type, size and time of an object or prefix."""
    found = _request(uri, lambda store, key: store.get_file_info(key), of_object=True)
    if found.type == fs.FileType.NotFound:
        _check_bucket(uri)
    return found


def listing(uri: str, *, recursive: bool) -> list[fs.FileInfo]:
    """What lies below a prefix, at one request per 1,000 objects."""
    selector = fs.FileSelector(uri.removeprefix(SCHEME), allow_not_found=True, recursive=recursive)
    found: list[fs.FileInfo] = _request(uri, lambda store, _: store.get_file_info(selector))
    if not found:
        _check_bucket(uri)
    return found


def stamp(found: fs.FileInfo) -> str:
    return f"{found.size}-{found.mtime_ns}"


def read(uri: str, start: int = 0, length: int | None = None, limit: int | None = None) -> bytes:
    """An object, or up to `length` bytes of it, in two requests. Raises `too_large` above `limit` bytes."""

    def get(store: fs.S3FileSystem, key: str) -> bytes:
        # A stream would ask for each 256 KiB apart.
        with store.open_input_file(key) as file:
            left = file.size() - start
            if limit is not None and left > limit:
                raise too_large(limit)
            if left <= 0:
                return b""
            return bytes(file.read_at(min(max(length or left, _ERROR_BYTES), left), start))[:length]

    return _request(uri, get, of_object=True)


def too_large(limit: int) -> OSError:
    return OSError(errno.EFBIG, f"larger than the limit of {limit // 2**20} MiB")


def write(uri: str, data: bytes | bytearray | memoryview) -> None:
    """Upload an object, in one request below 10 MiB, with the content type that a browser needs."""
    content_type = _CONTENT_TYPES.get(posixpath.splitext(uri)[1], "application/octet-stream")

    def put(store: fs.S3FileSystem, key: str) -> None:
        with store.open_output_stream(key, compression=None, metadata={"Content-Type": content_type}) as file:
            file.write(pa.py_buffer(data))

    _request(uri, put)


def remove(uri: str) -> None:
    def delete(store: fs.S3FileSystem, key: str) -> None:
        kind = store.get_file_info(key).type
        if kind == fs.FileType.Directory:
            store.delete_dir(key)
        elif kind == fs.FileType.File:
            store.delete_file(key)

    _request(uri, delete)


def _request(
    uri: str, action: Callable[[fs.S3FileSystem, str], _Result], *, of_object: bool = False
) -> _Result:
    server = _server()
    deadline, pause, lost_errors = time.monotonic() + PATIENCE_SECONDS, 0.25, 0
    while True:
        try:
            result = action(_client(*server), uri.removeprefix(SCHEME))
        except pa.ArrowInvalid as error:
            if of_object:
                raise OSError(errno.EINVAL, "A key with an empty part (//) cannot be read", uri) from None
            raise InputError(f"{uri}: is not a usable address: {error}") from None
        except OSError as error:
            if error.errno == errno.EFBIG:
                raise
            silent = re.search(_NO_ANSWER, _cause(error))
            if not silent:
                _answered.add(server)
            # A store that has never answered is more likely misspelt than down.
            passing = server in _answered and (silent or re.search(_BUSY, _cause(error)))
            lost_errors += _LOST_ERROR in _cause(error)
            if not passing or lost_errors > 1 or time.monotonic() > deadline:
                raise _explained(uri, error, of_object) from None
            time.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, 4)
        else:
            _answered.add(server)
            return result


def _check_bucket(uri: str) -> None:
    """A missing object and an empty prefix look the same as a missing bucket, so ask for the bucket, once."""
    bucket = _bucket(uri)
    if (_server(), bucket) not in _known_buckets:
        # One may be allowed to read objects, and not to see their bucket.
        with suppress(PermissionError):
            found = _request(uri, lambda store, _: store.get_file_info(bucket), of_object=True)
            if found.type == fs.FileType.NotFound:
                raise _no_bucket(uri)
        _known_buckets.add((_server(), bucket))


def _bucket(uri: str) -> str:
    return uri.removeprefix(SCHEME).partition("/")[0]


def _no_bucket(uri: str) -> InputError:
    return InputError(f"{uri}: there is no such bucket as {_bucket(uri)}")


def _cause(error: OSError) -> str:
    """pyarrow's message without the key, which may spell anything."""
    text = " ".join(str(error).split())
    return text[text.rindex("AWS Error") :] if "AWS Error" in text else text.partition(" '")[0]


def _explained(uri: str, error: OSError, of_object: bool) -> Exception:
    cause = _cause(error)
    if "NO_SUCH_BUCKET" in cause:
        return _no_bucket(uri)
    if re.search(_WRONG_KEYS, cause):
        return RunError(f"cannot reach {uri}: the store does not accept the credentials ({cause})")
    for pattern, (number, text) in _OBJECT_FAULTS.items():
        if of_object and re.search(pattern, cause):
            if number == errno.ENOENT:
                _check_bucket(uri)
            return OSError(number, text, uri)
    if "ACCESS_DENIED" in cause:
        return RunError(f"access to {uri} is denied: check the credentials and the bucket's policy")
    return RunError(f"cannot reach {uri}: {' '.join(str(error).split())}")


def _server() -> _Server:
    return (
        os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL"),
        os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"),
    )


@cache
def _client(endpoint: str | None, region: str | None) -> fs.S3FileSystem:
    # Each page of a long listing is retried by the client itself, so that one failure does not restart it.
    retries = fs.AwsDefaultS3RetryStrategy(max_attempts=5)
    options = {"region": region, "allow_delayed_open": True, "retry_strategy": retries}
    if not endpoint:
        return fs.S3FileSystem(**options)
    # Some stores other than Amazon's reject the checksum trailer of an upload.
    os.environ.setdefault("AWS_REQUEST_CHECKSUM_CALCULATION", "WHEN_REQUIRED")
    scheme, _, host = endpoint.rpartition("://")
    return fs.S3FileSystem(endpoint_override=host.rstrip("/"), scheme=scheme or "https", **options)
