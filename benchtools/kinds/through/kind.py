"""The kind `through`: an amplifier's two-tone sweep, with nothing corrected, so that the errors show."""

from dataclasses import replace
from typing import ClassVar, Self

from pydantic import model_validator

from benchtools.bench.limits import MAX_CORRECTION_DB
from benchtools.errors import BenchError
from benchtools.kinds.amplifier.planning import plan_amplifier
from benchtools.kinds.amplifier.schema import AmplifierProcedure
from benchtools.kinds.kind import Kind, Planned, Request, Run
from benchtools.kinds.through.analysis import ThroughResult, analyse_through
from benchtools.kinds.through.calibration import Through
from benchtools.reports.section import Section, View, number, row
from benchtools.results import Analysis, label
from benchtools.storage.calibration import Calibration
from benchtools.storage.record import Context


class ThroughProcedure(AmplifierProcedure):
    is_passive: ClassVar[bool] = True
    meaningless: ClassVar[dict[str, str]] = {
        "converter": "a through is an adapter, which converts nothing",
        "spec": "a through measures the bench, and judges no part",
    }

    @model_validator(mode="after")
    def _has_a_sweep(self) -> Self:
        if not (self.two_tone and self.two_tone.sweep) or self.compression or self.find:
            raise ValueError("a through takes a two_tone table with start and stop, and no compression or find.")
        return self


def _plan(asked: Request[ThroughProcedure, Context]) -> Planned[Context]:
    plan = plan_amplifier(asked.procedure, asked.bench.config)
    sweeps = [replace(sweep, measures_the_paths=True) for sweep in plan.sweeps]
    return Planned(replace(plan, sweeps=sweeps), asked.context)


def _section(found: ThroughResult) -> Section:
    rows = [
        row(f"Source {n} path", error_db, "dB", note="more loss than declared")
        for n, error_db in enumerate(found.source_errors_db, 1)
    ]
    rows.append(row("Analyzer path", sum(found.analyzer_errors_db) / 2, "dB", note="more loss than declared"))
    table = [
        [number(x), ("over " if bound else "") + number(ci_db, 1)]
        for x, ci_db, bound in zip(found.input_dbm, found.setup_ci_db, found.setup_ci_is_bound, strict=True)
    ]
    return Section(
        label(found.frequency_hz, found.spacing_hz, None),
        "Paths and the set-up's own IM",
        rows,
        ["per tone, dBm", "set-up C/I, dB"],
        table,
    )


def _calibrate(run: Run[ThroughProcedure, Context], analysis: Analysis, blank: Calibration) -> Through | None:
    if not (results := tuple(result for result in analysis.results if isinstance(result, ThroughResult))):
        return None
    worst_db = max((db for each in results for db in (*each.source_errors_db, *each.analyzer_errors_db)), key=abs)
    if abs(worst_db) > MAX_CORRECTION_DB:
        raise BenchError(
            f"Refused: a path is {worst_db:+.1f} dB from its declared loss, more than {MAX_CORRECTION_DB:g} dB."
            " Look for a loose connector, or correct the loss. Nothing was kept."
        )
    return Through(**dict(blank), results=results)


THROUGH = Kind(
    name="through",
    title="Through calibration",
    schema=ThroughProcedure,
    context=Context,
    sweeps=("probe", "two_tone"),
    plan=_plan,
    analyse=lambda run: analyse_through(run.readings),
    views=(View(ThroughResult, _section),),
    calibrate=_calibrate,
    connected="through",
)
