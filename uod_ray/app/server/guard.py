"""Who may ask: a browser on this machine, or behind a tunnel, that has the token and is on our own page."""

import secrets

from starlette.datastructures import Headers, MutableHeaders, QueryParams
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LARGEST_REQUEST = 32 * 2**20

_HOSTS = ("127.0.0.1", "localhost", "[::1]")
"""With any port, since a tunnel may have another. A name of someone else's that leads here is refused."""
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """The page has the token in its query, and all else in its path.

    A cookie would also go to every other server on this machine, whatever its port.
    """

    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                headers.setdefault("Cache-Control", "no-store")
            await send(message)

        refusal = self._refusal(scope)
        app = PlainTextResponse(refusal[1], refusal[0]) if refusal else self._app
        await app(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        headers, path = Headers(scope=scope), scope["path"]
        host = headers.get("host", "")
        name, _, port = host.rpartition(":")
        if (name if port.isdecimal() else host).lower() not in _HOSTS:
            return 403, "This server answers only as localhost."
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return 403, "This server answers only its own page."
        given = QueryParams(scope["query_string"]).get("token", "") if path == "/" else path.split("/")[1:2]
        if not secrets.compare_digest("".join(given).encode(errors="replace"), self._token.encode()):
            return 401, "Open the whole address that `uod-ray label` has printed, with its token."
        if "transfer-encoding" in headers:
            return 411, "A request must state its length."
        if int(headers.get("content-length", 0)) > LARGEST_REQUEST:
            return 413, f"A request may have at most {LARGEST_REQUEST // 2**20} MiB."
        return None
