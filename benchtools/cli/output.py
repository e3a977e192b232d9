"""What every command prints: figures or one JSON object on stdout, and all else on stderr."""

import contextlib
import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NoReturn

from benchtools.errors import BenchtoolsError, Interrupted
from benchtools.findings import Finding, for_people, to_json
from benchtools.reports.section import Section

_OF_THE_INSTRUMENTS = ("state-cleared", "not-restored")


def say(text: str) -> None:
    """A closed terminal must not keep a run from ending properly."""
    with contextlib.suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def _table_lines(section: Section) -> Iterator[str]:
    """Words go to the left of their column, and numbers to the right."""
    table = [section.header, *section.table]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    sides = ["<" if any(cell[:1].isalpha() for cell in column) else ">" for column in zip(*section.table, strict=True)]
    for cells in table:
        padded = (f"{cell:{side}{width}}" for cell, side, width in zip(cells, sides, widths, strict=True))
        yield "  " + "  ".join(padded).rstrip()


def print_sections(sections: Iterable[Section], warnings: Sequence[Finding] = ()) -> None:
    blocks = []
    for section in sections:
        rows = section.operators_rows
        width = max((len(name) for name, _ in rows), default=0)
        lines = [text for text in (section.title, section.headline) if text]
        lines += [f"  {name:{width}}  {value}" for name, value in rows]
        if section.table:
            lines += ["", *_table_lines(section)] if rows else _table_lines(section)
        blocks.append("\n".join(lines))
    if blocks:
        print("\n\n".join(blocks))
    shown, folded = for_people(warnings)
    for warning in shown:
        print(f"Warning [{warning.code}]: {warning.message}")
    if folded:
        print(f"Also noted, with no bearing on these figures (see --json): {', '.join(each.code for each in folded)}")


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
    warnings = error.warnings if error.result is None else error.result.warnings
    for warning in warnings:
        if warning.code in _OF_THE_INSTRUMENTS:
            say(f"Warning [{warning.code}]: {warning.message}")
    if as_json:
        nothing: dict[str, Any] = {
            "status": "interrupted" if isinstance(error, Interrupted) else "error",
            "verdict": None,
            "run": None,
            "report": None,
            "results": [],
            "warnings": warnings,
        }
        with contextlib.suppress(OSError):
            emit((to_json(error.result) or nothing) | {"error": str(error)}, True, ())
    sys.exit(error.exit_status)


EXIT_STATUS = {"FAIL": 1, "INCONCLUSIVE": 4}
