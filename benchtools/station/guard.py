"""Nobody gets in without the token, and no other site can act through the user's browser."""

import secrets

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HOST = "127.0.0.1"

_HEADERS = {
    # The plotting library writes styles into the page. No script runs but those that we serve.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:"
        " blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard:
    """It stands before every page, file and socket."""

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self._app, self._token = app, token.encode()
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in (HOST, "localhost")}

    def _refusal(self, asked: HTTPConnection) -> str:
        """A foreign Host is a name that someone has pointed at this computer, and a foreign Origin is another site."""
        if asked.headers.get("host", "").lower() not in self._hosts:
            return "Refused: this page answers only under its own address."
        if "origin" in asked.headers and asked.headers["origin"].lower() not in {
            f"http://{host}" for host in self._hosts
        }:
            return "Refused: another site may not use this page."
        # A script's imports keep its folder and lose its query, so there the token is the folder's name.
        _, first, second, *_ = f"{asked.url.path}//".split("/")
        token = second if first == "static" else asked.query_params.get("token", "")
        if not secrets.compare_digest(token.encode(), self._token):
            return "Refused: the token is missing or old. Open the whole address that `benchtools serve` printed."
        return ""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        if not (refusal := self._refusal(HTTPConnection(scope))):
            await self._app(scope, receive, with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await PlainTextResponse(refusal, 403)(scope, receive, with_headers)
