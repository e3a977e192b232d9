"""Jobs on a bench that measure nothing: first contact, RF off, and copying the shipped files."""

import contextlib
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from benchtools.api.wiring import agreeing, wired
from benchtools.bench.diagnosis import InstrumentCheck, check_all
from benchtools.bench.off.all_off import all_off
from benchtools.bench.off.lock import exclusive
from benchtools.config.bench import BenchFile, load_bench, load_sources
from benchtools.errors import InputError
from benchtools.files.outputs import check_replaceable
from benchtools.files.shipped import shipped_folder
from benchtools.findings import Finding, distinct
from benchtools.instruments import signals
from benchtools.instruments.rack import Rack, addresses
from benchtools.reports.section import Row, Section
from benchtools.storage.small_tables import declared_losses
from benchtools.storage.transcript import Transcript, is_transcript

if TYPE_CHECKING:
    from benchtools.receivers.swept.self_test import RfTrial


@dataclass(frozen=True)
class BenchCheck:
    ok: bool
    instruments: tuple[InstrumentCheck, ...]
    transcript: Path
    warnings: tuple[Finding, ...]
    rf: "tuple[RfTrial, ...]" = ()

    def sections(self, was_with_rf: bool) -> list[Section]:
        found = [
            Section(f"{each.name} ({each.resource}): {'OK' if each.ok else 'NOT READY'}", rows=list(_check_rows(each)))
            for each in self.instruments
        ]
        if self.rf:
            rows = [(f"{x.instrument}, {x.what}", f"{'OK' if x.ok else 'FAILS'}: {x.detail}") for x in self.rf]
            found.append(Section(f"With RF: {'OK' if self.ok else 'NOT READY'}", rows=rows))
        elif was_with_rf:
            found.append(Section("RF was not turned on, because an instrument is not ready."))
        return [*found, Section(f"Transcript: {self.transcript}")]


def _check_rows(found: InstrumentCheck) -> Iterator[Row]:
    for name in ("identity", "driver", "draft", "reference", "error"):
        if text := getattr(found, name):
            yield name.capitalize(), str(text)
    if found.trials:
        outcomes = [trial.outcome for trial in found.trials]
        yield "Commands", f"{outcomes.count('works')} work, {outcomes.count('fails')} fail"
    for trial in found.trials:
        if trial.outcome == "fails":
            yield "FAILS", f"{trial.key}: {trial.detail}"
            own = "the draft" if found.draft else "a profile of your own that extends it"
            yield "", f"See {trial.where}." if trial.key == trial.command else f"Change {trial.where}, in {own}."
        elif trial.outcome == "works" and trial.detail:
            yield "Reads", trial.detail
        elif trial.outcome == "not tried":
            yield "Not tried", f"{trial.key} ({trial.detail})"
    if lacking := [trial.key for trial in found.trials if trial.outcome == "lacking"]:
        yield "Lacks", f"{', '.join(lacking)} (optional)"


def check(
    bench: str | Path,
    *,
    out: str | Path | None = None,
    rf: bool = False,
    frequency: str | float = "1 GHz",
    yes: bool | Callable[[str], bool] = False,
    force: bool = False,
) -> BenchCheck:
    """Make first contact with a bench: identify each instrument, and try its driver.

    Args:
        bench: A bench file's path, or the name of a shipped one.
        out: The file for the transcript of all messages; by default a new one under `runs`.
        rf: Also show with weak tones that the instruments do as they are told. An adapter or a pad takes the DUT's
            place for it. Without this, RF stays off.
        frequency: Of those tones, as text or in Hz.
        yes: True, or a function that takes a question and agrees. `rf` needs it, and so does trying the draft profile
            of an unknown instrument.
        force: Let the transcript replace another file.

    Returns:
        `ok`, what was found of each of the `instruments`, the trials with `rf`, the `transcript` and `warnings`.
    """
    file, log = load_bench(bench), Transcript()
    declared_losses(file)
    if rf:
        from benchtools.api import first_use

        test = first_use.prepare(file, frequency)
    path = Path(out or f"runs/{time.strftime('%Y%m%d-%H%M%S')}-check.log").resolve()
    path = path / "check.log" if path.is_dir() else path
    check_replaceable(path, is_transcript, force)
    path.parent.mkdir(parents=True, exist_ok=True)
    with signals.handled(), wired(file, "through" if rf else "dut") as wiring, contextlib.closing(log):
        with (
            contextlib.nullcontext()
            if wiring.is_own_simulation
            else exclusive(addresses(wiring.bench.config).values()),
            contextlib.closing(Rack(wiring.bench, wiring.clock, log)) as rack,
        ):
            log.save_to(path)
            checks, warnings = check_all(rack, _drafts_folder(file, path), agreeing(yes))
        found = BenchCheck(all(each.ok for each in checks), tuple(checks), path, (*warnings, *_references(checks)))
        if not (rf and found.ok):
            return found
        trials, warnings = first_use.carry_out(test, wiring, log, yes)
    return replace(
        found, ok=all(each.ok for each in trials), rf=trials, warnings=distinct([*found.warnings, *warnings])
    )


def _drafts_folder(bench: BenchFile, transcript: Path) -> Path:
    is_shipped = bench.path.parent == shipped_folder("configs")
    return transcript.parent if is_shipped else bench.path.parent / "drivers"


def _references(checks: list[InstrumentCheck]) -> list[Finding]:
    if len(internal := {each.resource: each.name for each in checks if each.reference == "internal"}) < 2:
        return []
    message = (
        f"{', '.join(internal.values())} each run on their own reference. Feed one 10 MHz to all: weak products are"
        " then read faster and deeper."
    )
    return [Finding("reference-unlocked", message)]


def off(bench: str | Path) -> list[str]:
    """Turn off every source that answers, even during another run.

    Args:
        bench: A bench file's path, or the name of a shipped one. Only its sources are read.

    Returns:
        The names of the sources that are now off.

    Raises:
        BenchError: A source could not be turned off. The message says which.
    """
    try:
        with (
            signals.handled(),
            signals.shielded(),
            wired(load_sources(bench)) as wiring,
            contextlib.closing(Rack(wiring.bench, wiring.clock, lambda *_: None)) as rack,
        ):
            return all_off(rack)
    except InputError as error:
        raise InputError(
            f"RF MAY STILL BE ON: no source was reached. SWITCH OFF AT THE FRONT PANEL. {error}"
        ) from error


def init(folder: Path) -> tuple[list[Path], list[Path]]:
    """Copy the shipped procedures and configs. Gives the files written, and those that were there already."""
    written: list[Path] = []
    kept: list[Path] = []
    for name in ("procedures", "configs"):
        for source in sorted(path for path in shipped_folder(name).rglob("*.*") if path.name != "lf-catalogue.csv"):
            target = (folder / name / source.relative_to(shipped_folder(name))).resolve()
            target.parent.mkdir(parents=True, exist_ok=True)
            (kept if target.exists() else written).append(target)
            if not target.exists():
                shutil.copyfile(source, target)
    return written, kept
