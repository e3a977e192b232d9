"""The addresses that the page uses. All of them lie behind the guard."""

import asyncio
import contextlib
import importlib.util
import json
import os
import re
from pathlib import Path

import jinja2
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route, WebSocketRoute
from starlette.websockets import WebSocket, WebSocketDisconnect

from benchtools.api.browsing import within_runs
from benchtools.api.labels import vocabulary
from benchtools.errors import BenchtoolsError, InputError
from benchtools.files import toml
from benchtools.files.text import MAX_BYTES
from benchtools.findings import to_json
from benchtools.instruments.python.loading import CONTROLS
from benchtools.prediction.signals.catalogue import NAMES
from benchtools.station import advice, contact, imports, lots, measuring, past
from benchtools.station.asking import Asked, Place, failure_of
from benchtools.station.desk import Viewer
from benchtools.station.uploads import TooLargeError, read_at_most

_STATIC = Path(__file__).parent / "static"
_TYPES = {".js": "text/javascript", ".css": "text/css"}  # Windows' own table of types cannot be relied on
_VIEWS = (measuring, lots, past, imports, advice, contact)
_MOST_REQUEST_BYTES = 1_000_000
_LEAST_GAP_S = 0.04  # between two messages to a page
_OF_A_RUN = ("report.html", "lot.html")
# A run folder may come from anyone, so its pages get no script and no part of our origin.
_SANDBOX = {"Content-Security-Policy": "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"}


def _static_files() -> dict[str, Path]:
    """Ours, and the script that plotly's own wheel holds."""
    plotly = importlib.util.find_spec("plotly")
    assert plotly and plotly.origin
    ours = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}
    return ours | {"plotly.js": Path(plotly.origin).parent / "package_data" / "plotly.min.js"}


def _failure(error: Exception) -> Response:
    is_expected = isinstance(error, BenchtoolsError | OSError)
    if not is_expected and os.environ.get("BENCHTOOLS_DEBUG"):
        raise error
    return JSONResponse(failure_of(error), 413 if isinstance(error, TooLargeError) else 400 if is_expected else 500)


def _asked(body: bytes) -> Asked:
    try:
        data = json.loads(body or b"{}")
        json.dumps(data, ensure_ascii=False).encode()  # half a surrogate pair could be neither stored nor shown
    except (ValueError, RecursionError):
        raise InputError("The request is not valid JSON text.") from None
    return toml.validate(Asked, data, "The request")


def application(place: Place, token: str) -> Starlette:
    static, desk = _static_files(), place.desk
    by_name = {each.__name__: each for view in _VIEWS for each in view.ACTIONS}
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_STATIC), autoescape=True, undefined=jinja2.StrictUndefined
    )

    async def page(_: Request) -> Response:
        known = {"words": vocabulary(), "roles": imports.ROLES, "drivers": CONTROLS, "mostBytes": MAX_BYTES}
        return HTMLResponse(templates.get_template("page.html").render(token=token, known=known, signals=NAMES))

    async def static_file(request: Request) -> Response:
        if (path := static.get(request.path_params["name"])) is None:
            return PlainTextResponse("There is no such file.", 404)
        return FileResponse(path, media_type=_TYPES[path.suffix])

    def report(request: Request) -> Response:
        with contextlib.suppress(InputError, OSError):
            if (path := within_runs(request.path_params["name"])).name in _OF_A_RUN:
                html = path.read_text(encoding="utf-8", errors="replace")
                # A lot links to its certificates. Only such links, which stay on this server, get the token.
                return HTMLResponse(
                    re.sub(r'(<a href="\.\.?/[\w%.+~-]+/report\.html)">', rf'\1?token={token}">', html),
                    headers=_SANDBOX,
                )
        return PlainTextResponse("There is no such report.", 404)

    async def act(request: Request) -> Response:
        if (action := by_name.get(request.path_params["name"])) is None:
            return JSONResponse({"error": "There is no such action."}, 404)
        try:
            asked = _asked(await read_at_most(request.stream(), _MOST_REQUEST_BYTES, "The request"))
            if action is measuring.stop and desk.stop("Stopped from the page."):  # it must not wait for a free thread
                return JSONResponse({})
            return JSONResponse(await run_in_threadpool(action, place, asked))
        except Exception as error:
            return _failure(error)

    async def upload(request: Request) -> Response:
        try:
            return JSONResponse(
                {"key": await place.uploads.keep(request.query_params.get("name", ""), request.stream())}
            )
        except Exception as error:
            return _failure(error)

    async def live(socket: WebSocket) -> None:
        await socket.accept()
        loop, changed, taken = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()

        def wake() -> None:
            if not changed.is_set():
                loop.call_soon_threadsafe(changed.set)

        async def tell() -> None:
            with contextlib.suppress(WebSocketDisconnect, RuntimeError):
                while True:
                    changed.clear()
                    if news := desk.news_for(viewer):
                        taken.clear()
                        await socket.send_json(to_json(news))
                        await taken.wait()  # so a slow page is told the newest state, and never a queue of old ones
                    await asyncio.sleep(_LEAST_GAP_S)
                    await changed.wait()

        with desk.watched_by(viewer := Viewer(wake)):
            telling = asyncio.create_task(tell())
            try:
                while (await socket.receive())["type"] != "websocket.disconnect":
                    taken.set()
            finally:
                telling.cancel()

    return Starlette(
        routes=[
            Route("/", page),
            Route("/static/{token}/{name}", static_file),
            Route("/runs/{name:path}", report),
            Route("/api/upload", upload, methods=["POST"]),
            Route("/api/{name}", act, methods=["POST"]),
            WebSocketRoute("/live", live),
        ]
    )
