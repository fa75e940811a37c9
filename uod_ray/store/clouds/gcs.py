"""Google Cloud Storage."""

from collections.abc import Mapping
from datetime import timedelta
from typing import ClassVar

from pyarrow import fs

from uod_ray.store.clouds.store import Fault, Store, too_large

_CLIENT_PATIENCE = timedelta(seconds=5)
"""The client itself retries each page of a listing. Left alone, it would try a wrong host for 15 minutes."""
_CHUNK_BYTES = 2**22


class GcsStore(Store):
    scheme = "gs://"
    variables = ("STORAGE_EMULATOR_HOST", "GOOGLE_APPLICATION_CREDENTIALS")
    how_to_sign_in = "set GOOGLE_APPLICATION_CREDENTIALS"
    faults: ClassVar[Mapping[Fault, str]] = {
        # All that pyarrow says of a download that fails to start, as when the object has just been replaced.
        Fault.UNEXPLAINED: r"^I/O operation on closed file",
        Fault.NO_ANSWER: r"CURL error",
        Fault.BUSY: r"^(UNAVAILABLE|INTERNAL|RESOURCE_EXHAUSTED|DEADLINE_EXCEEDED|ABORTED)",
        Fault.WRONG_KEYS: r"^UNAUTHENTICATED|Could not create a OAuth2",
        Fault.MISSING: r"^NOT_FOUND|Path does not exist",
        Fault.FOLDER: r"Not a regular file",
        Fault.FORBIDDEN: r"^PERMISSION_DENIED",
    }

    def connect(self, variables: Mapping[str, str]) -> fs.FileSystem:
        if emulator := variables.get("STORAGE_EMULATOR_HOST"):
            scheme, _, host = emulator.rstrip("/").rpartition("://")
            return fs.GcsFileSystem(
                anonymous=True,
                scheme=scheme or "http",
                endpoint_override=host,
                retry_time_limit=_CLIENT_PATIENCE,
            )
        return fs.GcsFileSystem(retry_time_limit=_CLIENT_PATIENCE)

    def cause(self, message: str) -> str:
        if "google::cloud::Status(" in message:
            return message.partition("google::cloud::Status(")[2].partition(" error_info=")[0]
        return message.partition(" '")[0]

    def children(self, address: str) -> list[str]:
        # Without recursion, pyarrow's listing leaves out the folders that have no marker object.
        below = (found.path[len(self._key(address)) + 1 :] for found in self.listing(address, recursive=True))
        return sorted({name.partition("/")[0] for name in below})

    def _download(
        self, files: fs.FileSystem, key: str, start: int, length: int | None, limit: int | None
    ) -> bytes:
        if start or length:
            return super()._download(files, key, start, length, limit)
        # Here a stream is one request. A file takes three, and holds the GIL during one of them.
        data = bytearray()
        with files.open_input_stream(key, compression=None) as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                data += chunk
                if limit is not None and len(data) > limit:
                    raise too_large(limit)
        return bytes(data)

    def _delete_folder(self, files: fs.FileSystem, key: str) -> None:
        try:
            files.delete_dir(key)
        except FileNotFoundError:  # for the folder's marker object, which it need not have
            if files.get_file_info(key).type != fs.FileType.NotFound:
                raise OSError("ABORTED: some objects were not deleted") from None
