"""What the server asks of the process that measures, and is told of its progress."""

from dataclasses import dataclass, field
from pathlib import Path

from benchtools.api.planning import Settings


@dataclass(frozen=True)
class Earlier:
    """An earlier test of the same serial in the lot."""

    verdict: str
    started: str
    status: str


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
    lots_chosen: int = 0
    """How often a lot had been chosen when the part was scanned. An agreement to high power lasts until the next."""
    earlier: tuple[Earlier, ...] = ()


@dataclass(frozen=True)
class Resume:
    run: Path
    bench: Path
    procedure: Path
    dut: str | None
    serial: str | None


@dataclass(frozen=True)
class Check:
    """Try a bench with weak tones."""

    bench: Path
    frequency_hz: float


@dataclass(frozen=True)
class BeingRead:
    """How far a run is. Its figures need working out again only when this changes."""

    folder: Path
    place: tuple[float, str] | None
    """The frequency and the condition. None once the run has ended."""
    level_dbm: float | None = None
    """Of a kind that has figures at each level."""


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


Order = Measure | Resume | Check
