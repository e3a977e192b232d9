"""The local page."""

import json
import threading
from typing import Annotated

import typer

from benchtools.cli.options import Database, Json, option
from benchtools.cli.output import say

_USUAL_PORT = 8473


def serve(
    bench: Annotated[
        str | None, option("Offer only this bench; by default yours and the simulated ones.", "BENCH")
    ] = None,
    port: Annotated[int, typer.Option(help="0 takes a free one.", metavar="N", min=0, max=65535)] = _USUAL_PORT,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    db: Database = None,
    as_json: Json = False,
) -> None:
    """Open a page for the bench, on this computer only, until Ctrl-C."""
    import webbrowser

    from benchtools.station import server

    def announce(url: str) -> None:
        print(json.dumps({"url": url, "warnings": []}) if as_json else url, flush=True)
        say("Serving until Ctrl-C. Whoever has that address on this computer can turn RF on.")
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    server.serve(bench, port, db, announce)
