"""Serving the page on loopback, until Ctrl-C."""

import contextlib
import errno
import secrets
import socket
import tempfile
from collections.abc import Callable
from pathlib import Path

import uvicorn

from benchtools.api.browsing import offered
from benchtools.config.bench import load_bench
from benchtools.errors import InputError
from benchtools.instruments import signals
from benchtools.station.asking import Place
from benchtools.station.desk import Desk
from benchtools.station.guard import HOST, Guard
from benchtools.station.lookout import looking_out
from benchtools.station.routes import application
from benchtools.station.uploads import Uploads

_PING_S = 5.0
"""A browser that has not answered for twice this long no longer counts as connected."""


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        cause = (
            "another program is using it" if error.errno == errno.EADDRINUSE else str(error.strerror).partition(" (")[0]
        )
        raise InputError(
            f"Cannot listen on port {port}: {cause}. Choose another with --port; 0 takes a free one."
        ) from error


def serve(bench: str | None, port: int, db: str | None, on_ready: Callable[[str], None]) -> None:
    """`on_ready` is given the page's address, with its token, once it listens."""
    path = None if bench is None else load_bench(bench).path
    with (
        contextlib.suppress(KeyboardInterrupt),
        signals.handled(),
        _listening(port) as listener,
        tempfile.TemporaryDirectory(prefix="benchtools-uploads-", ignore_cleanup_errors=True) as folder,
        contextlib.closing(Desk()) as desk,
    ):
        token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
        place = Place(desk, Uploads(Path(folder)), offered(path, path.stem)[0] if path else None, db)
        config = uvicorn.Config(
            Guard(application(place, token), token, port),
            lifespan="off",
            log_level="error",
            access_log=False,
            proxy_headers=False,
            ws_ping_interval=_PING_S,
            ws_ping_timeout=_PING_S,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=1,
        )
        with looking_out(place):
            on_ready(f"http://{HOST}:{port}/?token={token}")
            uvicorn.Server(config).run([listener])
