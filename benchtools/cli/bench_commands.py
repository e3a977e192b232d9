"""Commands about a bench itself."""

import contextlib
import json
import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from benchtools.cli.output import Json, emit, new_app, option, say
from benchtools.cli.run_commands import BenchName, Set, settings_of
from benchtools.errors import BenchError, InputError
from benchtools.report.section import Row, Section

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
    as_json: Json = False,
) -> None:
    """First contact: try every instrument, with RF off throughout."""
    from benchtools.api import benches

    found, sections = benches.check(bench, out=out), []
    for each in found.instruments:
        working = sum(trial.outcome == "works" for trial in each.trials)
        rows: list[Row | None] = [
            (name, text)
            for name, text in (
                ("Identity", each.identity),
                ("Driver", each.driver),
                ("Reference", each.reference),
                ("Error", each.error),
            )
            if text
        ]
        rows += (
            [("Commands", f"{working} work, {sum(trial.outcome == 'fails' for trial in each.trials)} fail")]
            if each.trials
            else []
        )
        for trial in each.trials:
            if trial.outcome == "fails":
                rows += [
                    ("FAILS", f"{trial.key}: {trial.detail}"),
                    ("", f"Change {trial.where}, in a profile of your own that extends it."),
                ]
            elif trial.outcome != "works":
                rows.append(
                    ("Not tried", f"{trial.key} ({trial.detail})")
                    if trial.outcome == "not tried"
                    else ("Lacks", f"{trial.key} (optional)")
                )
        sections.append(Section(f"{each.name} ({each.resource}): {'OK' if each.ok else 'NOT READY'}", rows=rows))
    emit(found, as_json, [*sections, Section(f"Transcript: {found.transcript}")])
    raise typer.Exit(0 if found.ok else BenchError.exit_status)


def off(bench: BenchName, as_json: Json = False) -> None:
    """Turn every source off, now."""
    from benchtools.api import benches

    names = benches.off(bench)
    emit({"off": names}, as_json, [Section(f"RF is off, and reads back as off: {', '.join(names)}.")])


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return (
        "[\n" + "".join(f"  {_toml(item)},\n" for item in value) + "]" if isinstance(value, list) else json.dumps(value)
    )


@sim_app.command()
def serve(
    bench: Annotated[str, typer.Argument(help="A bench with a [simulator] table.")],
    port: Annotated[int, option("The first of consecutive ports; by default free ones.", "N")] = 0,
    out: Annotated[Path | None, option("Write a bench file that reaches these instruments.", "FILE")] = None,
    connected: Annotated[Connected, typer.Option(help="What sits in the DUT's place.")] = Connected.DUT,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Serve a simulated bench on loopback, for any client, until Ctrl-C."""
    from benchtools.api.wiring import served
    from benchtools.config.bench import load_bench
    from benchtools.files.text import write_whole
    from benchtools.instruments import signals

    mark = "# Written by `benchtools sim serve`.\n"
    if out and out.exists() and not out.read_bytes().startswith(mark.encode()):
        raise InputError(f"{out} exists, and may be a real bench's file. Choose another --out.")
    file = load_bench(bench, {key.removeprefix("bench."): value for key, value in settings_of(settings).items()})
    with contextlib.suppress(KeyboardInterrupt), signals.handled(), served(file, port, connected.value) as reached:
        if out:
            data = reached.config.model_dump(mode="json", exclude_none=True)
            write_whole(out, mark + "".join(f"{key} = {_toml(value)}\n" for key, value in data.items()))
        resources = {name: each.resource for name, each in reached.config.instruments.items()}
        if as_json:
            print(json.dumps({"resources": resources, "warnings": []}), flush=True)
        else:
            print("\n".join(f"{name}: {resource}" for name, resource in resources.items()), flush=True)
        say("Serving until Ctrl-C.")
        while True:
            time.sleep(0.5)
