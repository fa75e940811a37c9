"""Azure Blob Storage. An address is `az://container/key`, and the environment names the storage account."""

import base64
import posixpath
import uuid
from collections.abc import Mapping
from contextlib import suppress
from typing import ClassVar
from urllib.parse import urlsplit

from pyarrow import fs

from uod_ray.errors import InputError
from uod_ray.store.clouds.store import PARTIAL, Fault, Store

_CONNECTION_STRING = "AZURE_STORAGE_CONNECTION_STRING"
_FIELDS = {
    "AZURE_STORAGE_ACCOUNT": "accountname",
    "AZURE_STORAGE_ACCOUNT_NAME": "accountname",
    "AZURE_STORAGE_KEY": "accountkey",
    "AZURE_STORAGE_ACCOUNT_KEY": "accountkey",
    "AZURE_STORAGE_SAS_TOKEN": "sharedaccesssignature",
}
"""The variables of the `az` command and of Python's libraries, as fields of a connection string."""


class AzureStore(Store):
    scheme = "az://"
    bucket_word = "container"
    variables = (_CONNECTION_STRING, *_FIELDS)
    how_to_sign_in = f"set AZURE_STORAGE_ACCOUNT and AZURE_STORAGE_KEY, or {_CONNECTION_STRING},"
    faults: ClassVar[Mapping[Fault, str]] = {
        Fault.BUSY: r"\] (5\d\d|408|429) |LeaseAlreadyPresent|LeaseIdMissing|PendingCopyOperation",
        # The object was replaced by a shorter one between the two requests of a read.
        Fault.UNEXPLAINED: r"\] (412|416) ",
        Fault.NO_BUCKET: r"ContainerNotFound|FilesystemNotFound",
        Fault.WRONG_KEYS: r"\] 401 |AuthenticationFailed|AuthorizationFailure",
        Fault.MISSING: r"\] 404 |Path does not exist",
        Fault.FOLDER: r"Not a regular file",
        Fault.ARCHIVED: r"BlobArchived|BlobBeingRehydrated",
        Fault.FORBIDDEN: r"\] 403 ",
        Fault.NO_ANSWER: r"^Azure Error: \[\] \D",
    }

    def connect(self, variables: Mapping[str, str]) -> fs.FileSystem:
        fields = {field: variables[name] for name, field in _FIELDS.items() if name in variables}
        for part in variables.get(_CONNECTION_STRING, "").split(";"):
            field, _, value = part.strip().partition("=")
            fields[field.lower()] = value
        endpoint = urlsplit(fields.get("blobendpoint", ""))
        # The account ends an emulator's endpoint, and starts the host name of Azure's own.
        account = fields.get("accountname") or endpoint.path.strip("/") or endpoint.netloc.partition(".")[0]
        if not account:
            raise InputError(
                f"az:// needs a storage account: set AZURE_STORAGE_ACCOUNT or {_CONNECTION_STRING}"
            )
        authority = endpoint.netloc or f".blob.{fields.get('endpointsuffix', 'core.windows.net')}"
        if not endpoint.path.strip("/"):
            authority = authority.removeprefix(account)
        scheme = endpoint.scheme or fields.get("defaultendpointsprotocol", "https")
        return fs.AzureFileSystem(
            account,
            blob_storage_authority=authority,
            dfs_storage_authority=authority.replace(".blob.", ".dfs."),
            blob_storage_scheme=scheme,
            dfs_storage_scheme=scheme,
            **_credentials(fields),
        )

    def cause(self, message: str) -> str:
        # What comes before holds the blob's URL, with any shared access signature.
        if "Azure Error:" in message:
            return message[message.rindex("Azure Error:") :].partition(" Request")[0]
        return message.partition(" '")[0]

    def _upload(self, files: fs.FileSystem, key: str, data: bytes | bytearray | memoryview) -> None:
        # pyarrow empties a blob as it opens it. So upload under another name, and have the store copy that.
        partial = posixpath.join(posixpath.dirname(key), f".{uuid.uuid4().hex}{PARTIAL}")
        try:
            self._put(files, partial, data, typed_as=key)
            files.copy_file(partial, key)
        finally:
            with suppress(OSError):
                files.delete_file(partial)


def _credentials(fields: Mapping[str, str]) -> dict[str, str]:
    """With none, the client looks for a service principal, a managed identity or `az login`."""
    if key := fields.get("accountkey", "").strip():
        try:
            base64.b64decode(key, validate=True)
        except ValueError:  # the client would abort the process
            raise InputError(
                "the Azure storage account's key is not Base64: copy the whole of it again"
            ) from None
        return {"account_key": key}
    if token := fields.get("sharedaccesssignature"):
        return {"sas_token": "?" + token.lstrip("?")}
    return {}
