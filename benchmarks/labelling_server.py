"""`uod-ray label` in a process of its own, and its routes as the page calls them."""

import json
import secrets
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self
from urllib.parse import parse_qs, urlsplit
from urllib.request import ProxyHandler, Request, build_opener

_DIRECT = build_opener(ProxyHandler({}))


class Server:
    def __init__(self, images: Path | str, out: Path, options: Sequence[str] = (), **process: Any) -> None:
        command = [sys.executable, "-m", "uod_ray", "label", str(images), "--out", str(out), "--no-browser"]
        self.process = subprocess.Popen([*command, *options], stdout=subprocess.PIPE, text=True, **process)
        assert self.process.stdout
        self.url = self.process.stdout.readline().strip()
        if not self.url:
            raise RuntimeError(f"`label` ended with {self.process.wait()}")
        parts = urlsplit(self.url)
        self.port, self.token = parts.port, parse_qs(parts.query)["token"][0]
        self.base = f"http://{parts.netloc}/{self.token}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self, how: signal.Signals = signal.SIGINT) -> int:
        self.process.send_signal(how)
        self.process.communicate()
        return self.process.returncode

    def get(self, path: str, body: bytes | None = None) -> bytes:
        with _DIRECT.open(Request(f"{self.base}/{path}", body)) as answer:
            return bytes(answer.read())

    def ask(self, route: str, **message: object) -> Any:
        return json.loads(self.get(f"api/{route}", json.dumps(message).encode()))

    def edit(self, *operations: object, **more: object) -> Any:
        return self.ask("edit", **{"id": secrets.token_hex(8), "operations": operations, **more})

    def wait_for(self, is_reached: Callable[[Any], object], seconds: float = 3600) -> Any:
        """The first state that `is_reached`."""
        deadline = time.monotonic() + seconds
        while not is_reached(state := self.ask("state")):
            if time.monotonic() > deadline:
                raise TimeoutError(state)
            time.sleep(0.25)
        return state

    def wait_for_model(self, seconds: float = 3600) -> None:
        """Until every image has the suggestions of a model that knows all edits."""
        self.ask("refit")
        state = self.wait_for(lambda state: state["is_current"] or state["learner"]["cause"], seconds)
        if cause := state["learner"]["cause"]:
            raise RuntimeError(cause)
