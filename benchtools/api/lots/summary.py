"""A lot's yields, spreads and Cpk, from its record alone."""

import statistics
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from benchtools.api.lots.data_sheet import SheetLine, data_sheet
from benchtools.api.lots.definition import Column, columns_of
from benchtools.findings import INLINE, INTERNAL, Finding, first_few
from benchtools.storage.lot import Attempt, LotRecord

FEWEST_FOR_CPK = 25
"""With so many parts, a Cpk is known to about ±30% at 95%."""


@dataclass(frozen=True)
class Part:
    serial: str
    verdict: str
    figures: dict[str, float | None] = field(metadata=INLINE)
    """Those that its kind lists in a lot."""
    tests: int
    run: str
    """The folder of the test that counts."""
    first_verdict: str
    """Of its first test that ran to its end, or in which a step failed."""
    counted: Attempt = field(metadata=INTERNAL, repr=False)


@dataclass(frozen=True)
class Spread:
    """Of one figure over the parts whose tests are complete, in its own unit."""

    figure: str
    count: int
    min: float
    median: float
    max: float
    deviation: float | None
    """The standard deviation."""
    cpk: float | None
    """Against its limit. None without one, with too few parts, or if some values are only upper bounds."""
    values: Sequence[float] = field(metadata=INTERNAL, repr=False)


@dataclass(frozen=True)
class Lot:
    parts: tuple[Part, ...]
    passed: int
    failed: int
    inconclusive: int
    yield_percent: float | None
    report: Path
    warnings: tuple[Finding, ...]
    spreads: tuple[Spread, ...]
    data_sheet: tuple[SheetLine, ...]
    """Each figure at each condition, over all frequencies and all parts whose tests are complete."""
    first_pass_yield_percent: float | None
    name: str
    dut: str | None
    record: LotRecord = field(metadata=INTERNAL, repr=False)
    columns: Sequence[Column] = field(metadata=INTERNAL, repr=False)


def by_serial(attempts: Iterable[Attempt]) -> dict[str, list[Attempt]]:
    """Upper and lower case are the same."""
    found: dict[str, list[Attempt]] = {}
    for each in attempts:
        found.setdefault(each.serial.casefold(), []).append(each)
    return found


def _counted(attempts: Sequence[Attempt]) -> Attempt:
    """The latest test counts. But only a sound test that ran to its end replaces a failure.

    One of another model or on another bench, which releases without lot.json took, replaces nothing unless it fails.
    A test that was resumed may have ended after a later one. If it then failed, it counts.
    """
    counted = attempts[0]
    for each in attempts[1:]:
        is_whole = each.has_judged and each.status == "complete"
        if each.verdict == "FAIL" or (not each.differs and (is_whole or counted.verdict != "FAIL")):
            counted = each
    return next((each for each in attempts if each.verdict == "FAIL" and _ended_after(each, counted)), counted)


def _ended_after(one: Attempt, other: Attempt) -> bool:
    return bool(one.ended and other.ended and datetime.fromisoformat(one.ended) > datetime.fromisoformat(other.ended))


def _part(attempts: Sequence[Attempt], columns: Sequence[Column]) -> Part:
    first = next((each for each in attempts if each.status == "complete" or each.has_judged), attempts[0])
    counted = _counted(attempts)
    figures = {each.key: counted.figures.get(each.key) for each in columns}
    return Part(counted.serial, counted.verdict, figures, len(attempts), counted.run, first.verdict, counted)


def one_sided_cpk(values: Sequence[float], end: float, is_a_maximum: bool) -> float | None:
    """Give the distance from the mean to a limit, in units of three standard deviations."""
    if len(values) < FEWEST_FOR_CPK or not (deviation := _deviation(values)):
        return None
    return (end - statistics.fmean(values)) * (1 if is_a_maximum else -1) / (3 * deviation)


def _deviation(values: Sequence[float]) -> float | None:
    """It is taken about the first value, so that equal values give exactly zero."""
    return float(np.std(np.subtract(values, values[0]), ddof=1)) if len(values) > 1 else None


def _spreads(columns: Sequence[Column], tests: Sequence[Attempt]) -> Iterator[Spread]:
    values = {each.key: [x.figures[each.key] for x in tests if each.key in x.figures] for each in columns}
    censored = {key for each in tests for key in each.upper_bounds}
    sides: dict[tuple[str, int], list[float | None]] = {}
    for each in columns:
        if each.end is not None:
            cpk = None if each.key in censored else one_sided_cpk(values[each.key], each.end, each.is_highest)
            sides.setdefault((each.step, each.number), []).append(cpk)
    for each in columns:
        if found := values[each.key]:
            cpks = sides[each.step, each.number] if each.limit else [None]
            cpk = None if None in cpks else min(x for x in cpks if x is not None)
            middle = statistics.median(found)
            yield Spread(each.key, len(found), min(found), middle, max(found), _deviation(found), cpk, found)


def _doubts(folder: Path, record: LotRecord) -> Iterator[Finding]:
    present = {each.name for each in folder.iterdir()}
    for code, names, words in (
        ("test-missing", [x.run for x in record.attempts if x.run not in present], "have gone, and still count"),
        ("test-damaged", [x.run for x in record.attempts if x.is_damaged], "cannot be read, and count as last known"),
    ):
        if names:
            yield Finding(code, f"These tests' folders {words}: {first_few(names, 3)}. Restore them from a copy.")
    if others := [each for each in record.attempts if each.differs]:
        message = f"{len(others)} of its tests differ from the lot's first. In {others[0].run}, {others[0].differs}."
        yield Finding("lot-mixed", f"{message} Test those parts again, or in a lot of their own.")


def summary_of(folder: Path, record: LotRecord) -> Lot:
    columns = columns_of(record.steps)
    parts = [_part(attempts, columns) for attempts in by_serial(record.attempts).values()]
    counts = Counter(part.verdict for part in parts)
    first_passed = sum(part.first_verdict == "PASS" for part in parts)
    return Lot(
        parts=tuple(parts),
        passed=counts["PASS"],
        failed=counts["FAIL"],
        inconclusive=counts["INCONCLUSIVE"],
        yield_percent=100 * counts["PASS"] / len(parts) if parts else None,
        report=folder.resolve() / "lot.html",
        warnings=tuple(_doubts(folder, record)),
        spreads=tuple(_spreads(columns, [part.counted for part in parts if part.counted.status == "complete"])),
        data_sheet=data_sheet(part.counted for part in parts),
        first_pass_yield_percent=100 * first_passed / len(parts) if parts else None,
        name=record.name or folder.resolve().name,
        dut=record.dut,
        record=record,
        columns=columns,
    )
