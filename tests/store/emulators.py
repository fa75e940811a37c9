"""Emulators of GCS and Azure on loopback, and a front for them that can refuse or watch requests."""

import base64
import hmac
import http.client
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlencode

from tests.running import program, wait_until
from uod_ray.store.clouds import store_of

BUCKET = "photos"
KEY = base64.b64encode(b"a dummy key that must not leak").decode()
PORTS = {"gs://": 9023, "az://": 10000}
"""They are free, because the network namespace is ours."""


def azurite():
    folder = Path(sys.prefix, "emulators", "node_modules", ".bin")
    return shutil.which("azurite-blob", path=folder) or program("azurite-blob")


def variables(scheme, port, credential=f"AccountKey={KEY}"):
    if scheme == "gs://":
        return {"STORAGE_EMULATOR_HOST": f"http://127.0.0.1:{port}"}
    endpoint = f"BlobEndpoint=http://127.0.0.1:{port}/account"
    return {"AZURE_STORAGE_CONNECTION_STRING": f"AccountName=account;{credential};{endpoint};"}


def container_signature():
    """A shared access signature for all blobs of `BUCKET`, and not for the container itself."""
    fields = {"sp": "racwdl", "se": "2099-01-01T00:00:00Z", "sv": "2020-12-06", "sr": "c"}
    lines = [
        fields["sp"],
        "",
        fields["se"],
        f"/blob/account/{BUCKET}",
        "",
        "",
        "",
        fields["sv"],
        "c",
        *[""] * 7,
    ]
    signature = hmac.digest(base64.b64decode(KEY), "\n".join(lines).encode(), "sha256")
    return urlencode({**fields, "sig": base64.b64encode(signature)})


def client(scheme):
    """pyarrow's own, which passes no front."""
    return store_of(scheme).connect(variables(scheme, PORTS[scheme]))


@contextmanager
def emulators():
    """Both, each with the bucket `BUCKET`. Yields the variables that point a process to them."""
    interfaces = [name for _, name in socket.if_nameindex()]
    assert interfaces == ["lo"], (
        "these clients look for credentials on other hosts: run tests/store/test_clouds.py"
    )
    gcs = [sys.executable, "-m", "gcp_storage_emulator", "start", "--in-memory", "--quiet"]
    gcs += ["--host=127.0.0.1", f"--port={PORTS['gs://']}", f"--default-bucket={BUCKET}"]
    azure = [azurite(), "--inMemoryPersistence", "--skipApiVersionCheck", "--disableTelemetry", "--silent"]
    azure += ["--blobHost", "127.0.0.1", "--blobPort", str(PORTS["az://"])]
    environment = os.environ | {"AZURITE_ACCOUNTS": f"account:{KEY}"}
    servers = [subprocess.Popen(command, env=environment) for command in (gcs, azure)]
    try:
        wait_until(lambda: all(map(_listens, PORTS.values())))
        client("az://").create_dir(BUCKET)
        yield variables("gs://", PORTS["gs://"]) | variables("az://", PORTS["az://"])
    finally:
        for server in servers:
            server.kill()
            server.wait()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Front(ThreadingHTTPServer):
    """Passes requests on to an emulator. Change its fields while it runs."""

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.behind = port
        self.refusal, self.refusing_until = 0, 0.0
        self.after_each = lambda: None
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def refuse(self, status, seconds):
        self.refusal, self.refusing_until = status, time.monotonic() + seconds


class _Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def relay(self):
        body = self.rfile.read(int(self.headers["Content-Length"] or 0))
        status, headers, content = self.server.refusal, {}, b""
        if time.monotonic() > self.server.refusing_until:
            emulator = http.client.HTTPConnection("127.0.0.1", self.server.behind)
            emulator.request(self.command, self.path, body, dict(self.headers))
            answer = emulator.getresponse()
            status, content = answer.status, answer.read()
            headers = {name.lower(): value for name, value in answer.getheaders()}
            emulator.close()
            self.server.after_each()
        self.send_response_only(status)
        for name, value in {"content-length": len(content), **headers}.items():
            if name not in ("connection", "transfer-encoding"):
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    do_HEAD = do_GET = do_PUT = do_POST = do_DELETE = relay
