"""Why a model cannot be had, against a hub of our own on loopback."""

import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from huggingface_hub import constants

from uod_ray.errors import InputError
from uod_ray.models import hub
from uod_ray.models.weights import find_weights

ANSWERS = {
    "hidden": (401, None),
    "absent": (404, "RepoNotFound"),
    "gated": (403, "GatedRepo"),
    "down": (503, None),
}


class Refusing(BaseHTTPRequestHandler):
    def do_GET(self):
        status, code = ANSWERS[self.path.rpartition("/")[2]]
        self.send_response(status)
        if code:
            self.send_header("X-Error-Code", code)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def why(tmp_path, monkeypatch):
    """`why(name, port)` is the message for a model that the hub at that port does not give."""
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def message(name, port):
        monkeypatch.setattr(constants, "ENDPOINT", f"http://127.0.0.1:{port}")
        with pytest.raises(InputError, match=f"dino.model = '{name}' is no folder") as refusal:
            find_weights("dino.model", name)
        return str(refusal.value)

    return message


@pytest.fixture(scope="module")
def port():
    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("some/hidden", "no model of that name"),
        ("some/absent", "no model of that name"),
        ("some/gated", "gated"),
        ("some/down", "network on the way to it answered HTTP 503"),
        ("/no/such/folder", "check the folder's path"),
    ],
)
def test_the_hubs_answer_is_explained(why, port, name, cause):
    assert cause in why(name, port)


def test_offline_mode_is_named(why, port, monkeypatch):
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    assert "unset HF_HUB_OFFLINE" in why("some/absent", port)


def test_a_hub_that_refuses_the_connection_or_never_answers_is_a_fault_of_the_network(why, monkeypatch):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        assert "the network failed (ConnectError)" in why("some/model", silent.getsockname()[1])
        silent.listen()
        monkeypatch.setattr(hub, "ANSWER_SECONDS", 0.2)
        assert "Timeout), so check the connection" in why("some/model", silent.getsockname()[1])
