"""The object stores, by the scheme of their addresses. A new one takes a file, and an entry in `_STORES`."""

from uod_ray.store.clouds.azure import AzureStore
from uod_ray.store.clouds.gcs import GcsStore
from uod_ray.store.clouds.s3 import S3Store
from uod_ray.store.clouds.store import Store

_STORES = {store.scheme: store for store in (S3Store(), GcsStore(), AzureStore())}

REMOTE_SCHEMES = tuple(_STORES)
"""How an address in an object store starts: `s3://`, `gs://` or `az://`."""


def store_of(address: str) -> Store:
    """The store of an address that starts with one of `REMOTE_SCHEMES`."""
    return _STORES[address[: address.index("://") + len("://")]]
