"""Commands about a bench itself."""

import contextlib
import json
import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from benchtools.cli.options import BenchName, Force, Json, Set, Yes, new_app, option, settings_of
from benchtools.cli.output import emit, say
from benchtools.errors import BenchError
from benchtools.reports.section import Section

sim_app = new_app("The simulated instruments.")


class Connected(StrEnum):
    DUT = "dut"
    THROUGH = "through"
    STANDARD = "standard"


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Here, by default.")] = Path(), as_json: Json = False
) -> None:
    """Copy editable procedures and benches. No file is overwritten."""
    from benchtools.api import benches

    written, kept = benches.init(folder)
    rows = [
        (
            "Next",
            f"edit {folder / 'configs' / 'lab.toml'}, then in {folder.resolve()} run: benchtools check --bench lab",
        )
    ]
    emit(
        {"written": written, "kept": kept},
        as_json,
        [Section(headline=f"Wrote {len(written)} files, and kept {len(kept)} that were there.", rows=rows)],
    )


def check(
    bench: BenchName,
    out: Annotated[Path | None, option("Where the transcript goes.", "FILE")] = None,
    rf: Annotated[
        bool, typer.Option("--rf", help="Then prove them with weak tones, through an adapter in the DUT's place.")
    ] = False,
    frequency: Annotated[str, option("Of the tones, with --rf.", "F")] = "1 GHz",
    yes: Yes = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """First contact: try every instrument. RF stays off unless --rf is given."""
    from benchtools.api import benches
    from benchtools.cli.progress import Console

    console = Console()
    found = benches.check(
        bench,
        out=out,
        force=force,
        rf=rf,
        frequency=frequency,
        yes=yes or (lambda words: console.agrees(f"{words} Go on? [y/N]")),
    )
    emit(found, as_json, found.sections(rf))
    raise typer.Exit(0 if found.ok else BenchError.exit_status)


def off(bench: BenchName, as_json: Json = False) -> None:
    """Turn every source off, now."""
    from benchtools.api import benches

    names = benches.off(bench)
    emit({"off": names}, as_json, [Section(f"RF is off, and reads back as off: {', '.join(names)}.")])


@sim_app.command()
def serve(
    bench: Annotated[str, typer.Argument(help="A bench with a [simulator] table.")],
    port: Annotated[int, option("The first of consecutive ports; by default free ones.", "N")] = 0,
    out: Annotated[Path | None, option("Write a bench file that reaches these instruments.", "FILE")] = None,
    connected: Annotated[Connected, typer.Option(help="What sits in the DUT's place.")] = Connected.DUT,
    settings: Set = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Serve a simulated bench on loopback, for any client, until Ctrl-C."""
    from benchtools.api.wiring import served
    from benchtools.config.bench import load_bench
    from benchtools.files.outputs import check_replaceable
    from benchtools.files.text import write_whole
    from benchtools.files.toml import toml_text
    from benchtools.instruments import signals

    mark = "# Written by `benchtools sim serve`.\n"
    if out:
        check_replaceable(out, lambda path: path.read_bytes().startswith(mark.encode()), force)
    file = load_bench(bench, {key.removeprefix("bench."): value for key, value in settings_of(settings).items()})
    with contextlib.suppress(KeyboardInterrupt), signals.handled(), served(file, port, connected.value) as reached:
        if out:
            data = reached.config.model_dump(mode="json", exclude_none=True)
            write_whole(out, mark + toml_text(data))
        resources = {name: each.resource for name, each in reached.config.instruments.items()}
        adapter = reached.config.visa.adapter
        if as_json:
            print(json.dumps({"resources": resources, "adapter": adapter, "warnings": []}), flush=True)
        else:
            resources |= {"adapter": adapter} if adapter else {}
            print("\n".join(f"{name}: {resource}" for name, resource in resources.items()), flush=True)
        say("Serving until Ctrl-C.")
        while True:
            time.sleep(0.5)
