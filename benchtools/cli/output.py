"""What every command prints: figures or one JSON object on stdout, and all else on stderr."""

import contextlib
import json
import sys
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, NoReturn

import typer

from benchtools.errors import BenchtoolsError, InputError, Interrupted
from benchtools.findings import Finding, to_json
from benchtools.report.section import Section

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def new_app(help_text: str) -> typer.Typer:
    return typer.Typer(
        help=help_text,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def option(help_text: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=help_text, metavar=metavar, show_default=False)


def pairs(texts: list[str] | None, flag: str, form: str) -> dict[str, str]:
    for text in texts or ():
        if "=" not in text:
            raise InputError(f"{flag} {text}: write it as {form}.")
    return {key.strip(): value.strip() for key, _, value in (text.partition("=") for text in texts or ())}


def say(text: str) -> None:
    """A closed terminal must not keep a run from ending properly."""
    with contextlib.suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def print_sections(sections: Iterable[Section], warnings: Sequence[Finding] = ()) -> None:
    for index, section in enumerate(sections):
        lines = [""] * bool(index) + [text for text in (section.title, section.headline) if text]
        rows = [row for row in section.rows if row]
        width = max((len(name) for name, _ in rows), default=0)
        lines += [f"  {name:{width}}  {value}" for name, value in rows]
        if section.table:
            table = [section.header, *section.table]
            widths = [max(len(cells[column]) for cells in table) for column in range(len(section.header))]
            to_left = [any(cell[:1].isalpha() for cell in column) for column in zip(*section.table, strict=True)]
            lines += [""] * bool(rows)
            for cells in table:
                padded = (
                    cell.ljust(w) if left else cell.rjust(w)
                    for cell, w, left in zip(cells, widths, to_left, strict=True)
                )
                lines.append("  " + "  ".join(padded).rstrip())
        print("\n".join(lines))
    for warning in warnings:
        print(f"Warning [{warning.code}]: {warning.message}")


def emit(result: Any, as_json: bool, sections: Iterable[Section]) -> None:
    """`result` is a dataclass or a dict; `sections` is used only without --json."""
    if as_json:
        print(json.dumps({"warnings": []} | to_json(result), indent=1, allow_nan=False), flush=True)
    else:
        print_sections(
            sections, result.get("warnings", ()) if isinstance(result, dict) else getattr(result, "warnings", ())
        )


def fail(error: BenchtoolsError | Interrupted, as_json: bool) -> NoReturn:
    say(str(error))
    if error.result is not None:
        say(f"Every reading so far is in {error.result.run}; `benchtools resume` goes on from there.")
    if as_json:
        nothing: dict[str, Any] = {
            "status": "interrupted" if isinstance(error, Interrupted) else "error",
            "verdict": None,
            "run": None,
            "report": None,
            "results": [],
        }
        with contextlib.suppress(OSError):
            emit((to_json(error.result) or nothing) | {"error": str(error)}, True, ())
    sys.exit(error.exit_status)
