"""Amazon S3, and the stores that speak its protocol."""

import os
import urllib.request
from collections.abc import Mapping
from typing import ClassVar

from pyarrow import fs

from uod_ray.errors import InputError
from uod_ray.store.clouds.store import Fault, Store

_CONNECT_SECONDS = 10
_SILENT_SECONDS = 30
"""How long a request may go without a byte. pyarrow's own 3 s are too few for a store under load."""
_PROXY_VARIABLES = ("http_proxy", "https_proxy", "all_proxy", "no_proxy")


class S3Store(Store):
    scheme = "s3://"
    variables = (
        "AWS_ENDPOINT_URL_S3",
        "AWS_ENDPOINT_URL",
        "AWS_REGION",
        "AWS_DEFAULT_REGION",
        *_PROXY_VARIABLES,
        *(name.upper() for name in _PROXY_VARIABLES),
    )
    how_to_sign_in = "set AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL"
    # pyarrow receives an error into the buffer meant for the data, and loses one that does not fit.
    least_read_bytes = 1024
    faults: ClassVar[Mapping[Fault, str]] = {
        Fault.UNEXPLAINED: r"Failed to flush response stream",
        Fault.NO_ANSWER: r"NETWORK_CONNECTION|REQUEST_TIMEOUT",
        Fault.BUSY: r"SLOW_DOWN|UNAVAILABLE|INTERNAL_FAILURE|InternalError|THROTTLING|status (5\d\d|429)",
        Fault.NO_BUCKET: r"NO_SUCH_BUCKET",
        Fault.WRONG_KEYS: r"INVALID_ACCESS_KEY_ID|SIGNATURE_DOES_NOT_MATCH|ExpiredToken|InvalidToken",
        Fault.MISSING: r"Path does not exist|NO_SUCH_KEY|RESOURCE_NOT_FOUND",
        Fault.FOLDER: r"Not a regular file",
        # An archived object answers HEAD, and refuses GET.
        Fault.ARCHIVED: r"INVALID_OBJECT_STATE|InvalidObjectState|(ACCESS_DENIED|403\)) during GetObject",
        Fault.FORBIDDEN: r"ACCESS_DENIED|HTTP status 403",
    }

    def connect(self, variables: Mapping[str, str]) -> fs.FileSystem:
        endpoint = variables.get("AWS_ENDPOINT_URL_S3") or variables.get("AWS_ENDPOINT_URL") or ""
        region = variables.get("AWS_REGION") or variables.get("AWS_DEFAULT_REGION")
        scheme, _, host = endpoint.rstrip("/").rpartition("://")
        scheme = scheme or "https"
        if endpoint:
            # Some stores other than Amazon's reject the checksum trailer of an upload.
            os.environ.setdefault("AWS_REQUEST_CHECKSUM_CALCULATION", "WHEN_REQUIRED")
        proxy = _proxy_for(scheme, host or f"s3.{region or 'us-east-1'}.amazonaws.com")
        try:
            return fs.S3FileSystem(
                endpoint_override=host or None,
                scheme=scheme,
                region=region,
                proxy_options=proxy,
                connect_timeout=_CONNECT_SECONDS,
                request_timeout=_SILENT_SECONDS,
                allow_delayed_open=True,  # one request for an upload below 10 MiB, and not three
                # The client itself retries each page of a long listing, so one failure does not restart it.
                retry_strategy=fs.AwsDefaultS3RetryStrategy(max_attempts=5),
            )
        except ValueError:  # its message would show a proxy's password
            raise InputError(
                f"AWS_ENDPOINT_URL and {scheme.upper()}_PROXY must have the form http://host:port or https://host"
            ) from None

    def cause(self, message: str) -> str:
        if "AWS Error" in message:
            return message[message.rindex("AWS Error") :]
        return message.partition(" '")[0]


def _proxy_for(scheme: str, host: str) -> str | None:
    """The proxy that the usual variables name for a host. The client does not read them itself."""
    proxies = urllib.request.getproxies()
    proxy = proxies.get(scheme) or proxies.get("all")
    if not proxy or urllib.request.proxy_bypass(host):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"
