"""What every button's function is given, and how it answers."""

import base64
import threading
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel, ConfigDict, JsonValue

from benchtools.api import browsing
from benchtools.api.browsing import Offered
from benchtools.errors import FieldError, InputError, in_words
from benchtools.findings import Finding
from benchtools.reports.page import fragment
from benchtools.reports.section import Section
from benchtools.station.desk import Desk
from benchtools.station.uploads import Uploads

Reply = dict[str, Any]


class Asked(BaseModel):
    """Every field that a request may have. Each action reads its own."""

    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)

    bench: str = ""
    procedure: str = ""
    keys: dict[str, JsonValue] = {}
    """Those of the procedure that were changed in its form."""
    typed: dict[str, str] = {}
    """The fields of any other form."""
    rows: list[dict[str, str]] = []
    stamp: str = ""
    """Of what the page showed, so that nothing is done that the user has not seen."""
    dut: str = ""
    serial: str = ""
    operator: str = ""
    lot: str = ""
    unattended: bool = False
    replaces: bool = False
    number: int = 0
    question: str = ""
    agrees: bool = False
    search: str = ""
    most: int = 50
    name: str = ""
    runs: list[str] = []
    files: list[str] = []
    entry: int | None = None

    def given(self, *names: str) -> dict[str, Any]:
        """Give those of these fields that are not empty."""
        return {name: text for name in names if (text := self.typed.get(name, "").strip())}


@dataclass
class Place:
    """What one server has."""

    desk: Desk
    uploads: Uploads
    given_bench: Offered | None
    """The one that the command named."""
    db: str | None
    drawing: threading.Lock = field(default_factory=threading.Lock)
    """Reports are drawn one at a time, since matplotlib is not safe in threads."""
    ends_the_search: threading.Event = field(default_factory=threading.Event)

    def benches(self) -> dict[str, Offered]:
        """A bench that was named is the only one offered."""
        return {self.given_bench.name: self.given_bench} if self.given_bench else browsing.benches()


def chosen(files: dict[str, Offered], name: str, what: str) -> Offered:
    if name not in files:
        raise InputError(f"There is no {what} '{name}' here. If its file was changed, it may no longer be valid TOML.")
    return files[name]


def shown(sections: Iterable[Section], warnings: Iterable[Finding] = ()) -> Reply:
    """Give them as HTML in which all text is escaped."""
    return {"html": fragment(list(sections), list(warnings))}


def as_file(name: str, content: bytes) -> Reply:
    return {"file": {"name": name, "base64": base64.b64encode(content).decode()}}


def failure_of(error: Exception) -> Reply:
    return {"error": in_words(error), "field": error.field if isinstance(error, FieldError) else None}
