"""What all object stores share: requests that are few and patient, and errors that are sorted in two.

What concerns one object (missing, forbidden, archived) is an OSError, as on a disk. What concerns the store
(unreachable, no such bucket, wrong keys) is a RunError or an InputError, and stops the command.
"""

import errno
import mimetypes
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from enum import Enum, auto
from typing import ClassVar, TypeVar

import pyarrow as pa
import tenacity
from pyarrow import fs

from uod_ray.errors import InputError, RunError

PARTIAL = ".partial"
"""The suffix of a file that is still being written."""
PATIENCE_SECONDS = 120.0
"""How long a store that has answered before may fail, until the command gives up."""
UNEXPLAINED_REFUSALS = 12
"""After so many, which take about 30 s, an object is taken to be archived."""

_SECRETS = r"secret|key|token|signature|sig(?==)|credential|passw"
# Python's own table, and not the machine's, so that every node gives the same answer.
_CONTENT_TYPES = mimetypes.MimeTypes()
_CONTENT_TYPES.add_type("text/javascript", ".js")  # as from Python 3.12
_Result = TypeVar("_Result")


class Fault(Enum):
    """Why a request failed."""

    NO_ANSWER = auto()
    BUSY = auto()
    UNEXPLAINED = auto()
    """The store refused to send an object, and its reason was lost: it is busy, or the object is archived."""
    NO_BUCKET = auto()
    WRONG_KEYS = auto()
    MISSING = auto()
    FOLDER = auto()
    ARCHIVED = auto()
    FORBIDDEN = auto()
    OTHER = auto()


_WITHHELD = (errno.EACCES, "The store withholds the object: if it is archived, restore it")
_OBJECT_ERRORS = {
    Fault.MISSING: (errno.ENOENT, os.strerror(errno.ENOENT)),
    Fault.FOLDER: (errno.EISDIR, os.strerror(errno.EISDIR)),
    Fault.FORBIDDEN: (errno.EACCES, os.strerror(errno.EACCES)),
    Fault.ARCHIVED: _WITHHELD,
    Fault.UNEXPLAINED: _WITHHELD,
}


class Connection:
    """A client, and what it has learnt of its server."""

    def __init__(self, files: fs.FileSystem) -> None:
        self.files = files
        self.has_answered = False
        self.buckets: set[str] = set()


class Store(ABC):
    """The objects under one scheme. Each method takes a whole address, such as `s3://bucket/key`."""

    scheme: ClassVar[str]
    bucket_word: ClassVar[str] = "bucket"
    variables: ClassVar[tuple[str, ...]]
    """The environment variables that `connect` reads."""
    how_to_sign_in: ClassVar[str]
    faults: ClassVar[Mapping[Fault, str]]
    """For each fault a pattern of its `cause`. The first that matches holds."""
    least_read_bytes: ClassVar[int] = 1

    def __init__(self) -> None:
        self._connections: dict[tuple[tuple[str, str], ...], Connection] = {}

    @abstractmethod
    def connect(self, variables: Mapping[str, str]) -> fs.FileSystem:
        """A client for those of the `variables` that are set."""

    @abstractmethod
    def cause(self, message: str) -> str:
        """What went wrong, from pyarrow's message. It omits the key, which may spell anything."""

    def refuse_credentials(self, address: str, *, exact_key: bool = False) -> None:
        """Addresses are logged, so they hold no secrets. With `exact_key`, `?w=100` is no option."""
        # A secret key may hold a slash, so look for `key:secret@` beyond the first one too.
        option = rf".*\?(.*&)?[\w-]*({_SECRETS})[\w-]*=" if exact_key else r".*\?.*="
        if re.match(rf"[^/]*@|[^/]*:.*@|{option}", self._key(address), re.IGNORECASE):
            raise InputError(
                f"{self.scheme} addresses must not hold credentials or options: {self.how_to_sign_in} instead"
            )

    def info(self, address: str) -> fs.FileInfo:
        """The type, size and time of an object or prefix."""
        found = self._request(address, lambda files, key: files.get_file_info(key), of_object=True)
        if found.type == fs.FileType.NotFound:
            self._check_bucket(address)
        return found

    def listing(self, address: str, *, recursive: bool) -> list[fs.FileInfo]:
        """What lies below a prefix, at one request per 1,000 objects."""
        selector = fs.FileSelector(self._key(address), allow_not_found=True, recursive=recursive)
        found: list[fs.FileInfo] = self._request(address, lambda files, _: files.get_file_info(selector))
        if not found:
            self._check_bucket(address)
        return found

    def children(self, address: str) -> list[str]:
        """The sorted names of the objects and prefixes directly below a prefix."""
        return sorted(found.base_name for found in self.listing(address, recursive=False))

    def stamp(self, found: fs.FileInfo) -> str:
        """A text that changes when the object does, and is the same from `info` and from `listing`."""
        return f"{found.size}-{found.mtime_ns}"

    def read(
        self, address: str, start: int = 0, length: int | None = None, limit: int | None = None
    ) -> bytes:
        """An object, or up to `length` bytes of it. Raises `too_large` above `limit` bytes."""
        return self._request(
            address, lambda files, key: self._download(files, key, start, length, limit), of_object=True
        )

    def write(self, address: str, data: bytes | bytearray | memoryview) -> None:
        """Make or replace an object, whole or not at all, with the content type that a browser needs."""

        def upload(files: fs.FileSystem, key: str) -> None:
            # An exception between opening and writing would publish an empty object. Ctrl-C and SIGTERM
            # raise theirs in the main thread only.
            with ThreadPoolExecutor(1) as thread:
                thread.submit(self._upload, files, key, data).result()

        self._request(address, upload)

    def remove(self, address: str) -> None:
        """Delete an object, or all below a prefix, if it is there."""

        def delete(files: fs.FileSystem, key: str) -> None:
            kind = files.get_file_info(key).type
            if kind == fs.FileType.Directory:
                self._delete_folder(files, key)
            elif kind == fs.FileType.File:
                files.delete_file(key)

        self._request(address, delete)

    def _download(
        self, files: fs.FileSystem, key: str, start: int, length: int | None, limit: int | None
    ) -> bytes:
        # Two requests. A stream would ask for each 256 KiB apart.
        with files.open_input_file(key) as file:
            left = file.size() - start
            if limit is not None and left > limit:
                raise too_large(limit)
            if left <= 0:
                return b""
            wanted = max(length or left, self.least_read_bytes)
            return bytes(file.read_at(min(wanted, left), start))[:length]

    def _upload(self, files: fs.FileSystem, key: str, data: bytes | bytearray | memoryview) -> None:
        self._put(files, key, data, typed_as=key)

    def _put(
        self, files: fs.FileSystem, key: str, data: bytes | bytearray | memoryview, typed_as: str
    ) -> None:
        metadata = {"Content-Type": _content_type(typed_as)}
        with files.open_output_stream(key, compression=None, metadata=metadata) as file:
            file.write(pa.py_buffer(data))

    def _delete_folder(self, files: fs.FileSystem, key: str) -> None:
        files.delete_dir(key)

    def _key(self, address: str) -> str:
        return address.removeprefix(self.scheme)

    def _bucket(self, address: str) -> str:
        return self._key(address).partition("/")[0]

    def _connection(self) -> Connection:
        given = tuple((name, value) for name in self.variables if (value := os.environ.get(name)))
        if given not in self._connections:
            self._connections[given] = Connection(self.connect(dict(given)))
        return self._connections[given]

    def _fault(self, error: BaseException) -> Fault:
        if not isinstance(error, OSError | ValueError) or isinstance(error, pa.ArrowInvalid):
            return Fault.OTHER
        cause = self.cause(" ".join(str(error).split()))
        return next((fault for fault, text in self.faults.items() if re.search(text, cause)), Fault.OTHER)

    def _request(
        self, address: str, action: Callable[[fs.FileSystem, str], _Result], *, of_object: bool = False
    ) -> _Result:
        connection, unexplained = self._connection(), 0

        def may_pass(error: BaseException) -> bool:
            nonlocal unexplained
            fault = self._fault(error)
            if fault == Fault.NO_ANSWER:
                # A store that has never answered is more likely misspelt than down.
                return connection.has_answered
            connection.has_answered |= fault != Fault.OTHER
            if fault == Fault.UNEXPLAINED:
                unexplained += 1
                return unexplained < UNEXPLAINED_REFUSALS
            return fault == Fault.BUSY

        patiently = tenacity.Retrying(
            retry=tenacity.retry_if_exception(may_pass),
            wait=tenacity.wait_exponential(multiplier=0.1, max=4) + tenacity.wait_random(0, 0.2),
            stop=tenacity.stop_after_delay(PATIENCE_SECONDS),
            reraise=True,
        )
        try:
            result = patiently(action, connection.files, self._key(address))
        except pa.ArrowInvalid as error:
            if of_object:
                raise OSError(errno.EINVAL, "A key with an empty part (//) cannot be read", address) from None
            raise InputError(f"{address}: is not a usable address: {error}") from None
        except (OSError, ValueError) as error:
            if isinstance(error, OSError) and error.errno == errno.EFBIG:
                raise
            raise self._explained(address, error, of_object) from None
        connection.has_answered = True
        return result

    def _explained(self, address: str, error: Exception, of_object: bool) -> Exception:
        fault, cause = self._fault(error), self.cause(" ".join(str(error).split()))
        if fault == Fault.NO_BUCKET:
            return self._no_bucket(address)
        if fault == Fault.WRONG_KEYS:
            return RunError(f"cannot reach {address}: the store does not accept the credentials ({cause})")
        if fault == Fault.MISSING:
            self._check_bucket(address)
        if of_object and fault in _OBJECT_ERRORS:
            return OSError(*_OBJECT_ERRORS[fault], address)
        if fault == Fault.FORBIDDEN:
            return RunError(
                f"access to {address} is denied: check the credentials and the {self.bucket_word}'s policy"
            )
        return RunError(f"cannot reach {address}: {cause}")

    def _check_bucket(self, address: str) -> None:
        """A missing object or an empty prefix looks the same as a missing bucket, so ask for that, once."""
        bucket, known = self._bucket(address), self._connection().buckets
        if bucket not in known:
            # One may be allowed to read objects, and not their bucket, which can look like wrong keys.
            with suppress(PermissionError, RunError):
                found = self._request(address, lambda files, _: files.get_file_info(bucket), of_object=True)
                if found.type == fs.FileType.NotFound:
                    raise self._no_bucket(address)
            known.add(bucket)

    def _no_bucket(self, address: str) -> InputError:
        return InputError(f"{address}: there is no such {self.bucket_word} as {self._bucket(address)}")


def too_large(limit: int) -> OSError:
    return OSError(errno.EFBIG, f"larger than the limit of {limit // 2**20} MiB")


def _content_type(key: str) -> str:
    kind, packing = _CONTENT_TYPES.guess_type(key)
    if packing or not kind:
        return "application/octet-stream"
    return f"{kind}; charset=utf-8" if kind.startswith("text/") else kind
