"""What the server asks of the process that measures."""

from dataclasses import dataclass, field
from pathlib import Path

from benchtools.api.planning import Settings


@dataclass(frozen=True)
class Measure:
    procedure: Path
    bench: Path
    settings: Settings = field(default_factory=dict)
    dut: str | None = None
    serial: str | None = None
    operator: str | None = None
    lot: Path | None = None
    """The lot that this part joins."""
    lot_name: str | None = None


@dataclass(frozen=True)
class Resume:
    run: Path
    bench: Path


@dataclass(frozen=True)
class Stop:
    cause: str


@dataclass(frozen=True)
class Watched:
    """Whether a page is open, or the run was started as unattended."""

    is_so: bool


@dataclass(frozen=True)
class Answer:
    agrees: bool


Order = Measure | Resume
