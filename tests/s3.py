"""S3 servers on loopback: moto, and a light one that counts, delays and refuses requests."""

import logging
import re
import threading
import time
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qs, unquote, urlsplit
from urllib.request import ProxyHandler, Request, build_opener
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import psutil

BUCKET = "photos"
SECRET = "a-secret-that-must-not-leak"


def variables(port, access_key="testing"):
    """The environment that points a process to the server at `port`."""
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": access_key,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_EC2_METADATA_DISABLED": "true",
    }


@contextmanager
def moto_server():
    """Yields the variables that point a process to the server."""
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    try:
        environment = variables(server.get_host_and_port()[1])
        create = Request(f"{environment['AWS_ENDPOINT_URL']}/{BUCKET}", method="PUT")
        build_opener(ProxyHandler({})).open(create).close()
        yield environment
    finally:
        server.stop()


class Served(NamedTuple):
    method: str
    """HEAD, GET, PUT, POST, DELETE or LIST."""
    key: str
    """For LIST, the prefix."""
    status: int
    sent: int
    """Bytes of the answer's body."""
    by_this_process: bool
    """True for a driver that runs in the server's process, and false for its workers."""


class Stored(NamedTuple):
    data: bytes
    time: float
    content_type: str


@dataclass
class Store:
    """The bucket `BUCKET` of a `counting_server`. Change any field while it runs."""

    environment: dict[str, str] = field(default_factory=dict)
    objects: dict[str, Stored] = field(default_factory=dict)
    requests: list[Served] = field(default_factory=list)
    delay: float = 0
    """Seconds before each answer."""
    forbidden: set[str] = field(default_factory=set)
    archived: set[str] = field(default_factory=set)
    busy_until: float = 0
    busy_gets: Counter = field(default_factory=Counter)
    """For a key, how many of its next GETs are answered with 503."""
    access_keys: set[str] = field(default_factory=set)
    """Those that have signed a request."""

    def put(self, key, data, content_type=""):
        """Store an object without a request."""
        self.objects[key] = Stored(data, time.time(), content_type)

    def slow_down(self, seconds):
        """Answer every request with 503 for so long."""
        self.busy_until = time.monotonic() + seconds

    def take(self):
        """The requests since the last call."""
        taken, self.requests = self.requests, []
        return taken

    def take_methods(self):
        return Counter(request.method for request in self.take())


@contextmanager
def counting_server(delay=0):
    """Yields a `Store`. Set its `environment` before Ray starts, so that the workers have it too."""
    store = Store(delay=delay)
    with _Server(("127.0.0.1", 0), _Handler) as server:
        server.store, server.uploads = store, {}
        store.environment = variables(server.server_port)
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield store
        finally:
            server.shutdown()


class _Server(ThreadingHTTPServer):
    request_queue_size = 256


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def setup(self):
        super().setup()
        own = (link.laddr for link in psutil.Process().net_connections("tcp4"))
        self.by_this_process = self.client_address in own

    def log_message(self, *_):
        pass

    def serve(self):
        store, address = self.server.store, urlsplit(self.path)
        bucket, _, key = unquote(address.path)[1:].partition("/")
        query = {name: values[0] for name, values in parse_qs(address.query, keep_blank_values=True).items()}
        method, body = "LIST" if "list-type" in query else self.command, self.body()
        store.access_keys.update(re.findall(r"Credential=([^/]+)", self.headers["Authorization"] or ""))
        time.sleep(store.delay)
        if time.monotonic() < store.busy_until:
            status, content, headers = _error(503, "SlowDown")
        elif bucket != BUCKET:
            status, content, headers = _error(404, "NoSuchBucket")
        elif key in store.forbidden or query.get("prefix") in store.forbidden:
            status, content, headers = _error(403, "AccessDenied")
        elif method == "LIST":
            status, content, headers = 200, _listing(store, query), {}
        elif method in ("HEAD", "GET"):
            status, content, headers = self.read(store, key) if key else (200, b"", {})
        else:
            status, content, headers = self.change(store, key, query, body)
        sent = b"" if method == "HEAD" else content
        store.requests.append(
            Served(method, query.get("prefix", key), status, len(sent), self.by_this_process)
        )
        self.send_response(status)
        for name, value in {"Content-Length": len(content), "ETag": '"0"', **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(sent)

    do_HEAD = do_GET = do_PUT = do_POST = do_DELETE = serve

    def body(self):
        assert "chunked" not in self.headers.get("Content-Encoding", ""), "some stores reject these uploads"
        return self.rfile.read(int(self.headers["Content-Length"] or 0))

    def read(self, store, key):
        if key not in store.objects:
            return _error(404, "NoSuchKey")
        if store.busy_gets[key] and self.command == "GET":
            store.busy_gets[key] -= 1
            return _error(503, "SlowDown")
        if key in store.archived and self.command == "GET":
            return _error(403, "InvalidObjectState")
        data, modified, content_type = store.objects[key]
        headers = {"Last-Modified": formatdate(modified, usegmt=True), "Content-Type": content_type}
        if not self.headers["Range"]:
            return 200, data, headers
        first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
        part = data[first : last + 1]
        return 206, part, headers | {"Content-Range": f"bytes {first}-{first + len(part) - 1}/{len(data)}"}

    def change(self, store, key, query, body):
        uploads, content_type = self.server.uploads, self.headers["Content-Type"]
        if "uploads" in query:
            uploads[key] = {}, content_type
            return (
                200,
                b"<InitiateMultipartUploadResult><UploadId>1</UploadId></InitiateMultipartUploadResult>",
                {},
            )
        if "partNumber" in query:
            uploads[key][0][int(query["partNumber"])] = body
        elif "uploadId" in query:
            parts, content_type = uploads.pop(key)
            store.put(key, b"".join(parts[number] for number in sorted(parts)), content_type)
            return 200, b'<CompleteMultipartUploadResult><ETag>"0"</ETag></CompleteMultipartUploadResult>', {}
        elif "delete" in query:
            for element in ElementTree.fromstring(body).iterfind(".//{*}Key"):
                store.objects.pop(element.text, None)
            return 200, b"<DeleteResult/>", {}
        elif self.command == "DELETE":
            store.objects.pop(key, None)
        elif key:
            store.put(key, body, content_type)
        return 200, b"", {}


def _error(status, code):
    return status, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode(), {}


def _listing(store, query):
    prefix, most, objects = query.get("prefix", ""), int(query.get("max-keys", 1000)), dict(store.objects)
    keys = {key for key in objects if key.startswith(prefix)}
    if query.get("delimiter"):
        keys = {prefix + "".join(key[len(prefix) :].partition("/")[:2]) for key in keys}
    keys = sorted(key for key in keys if key > query.get("continuation-token", ""))
    rows = [
        f"<KeyCount>{len(keys[:most])}</KeyCount><IsTruncated>{str(len(keys) > most).lower()}</IsTruncated>"
    ]
    if len(keys) > most:
        rows.append(f"<NextContinuationToken>{escape(keys[most - 1])}</NextContinuationToken>")
    for key in keys[:most]:
        if query.get("delimiter") and key.endswith("/") and key != prefix:
            rows.append(f"<CommonPrefixes><Prefix>{escape(key)}</Prefix></CommonPrefixes>")
        else:
            modified = time.strftime("%Y-%m-%dT%H:%M:%S.000Z", time.gmtime(objects[key].time))
            facts = f"<Size>{len(objects[key].data)}</Size><LastModified>{modified}</LastModified>"
            rows.append(f"<Contents><Key>{escape(key)}</Key>{facts}</Contents>")
    return f"<ListBucketResult>{''.join(rows)}</ListBucketResult>".encode()
