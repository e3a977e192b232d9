"""A job: a procedure on a bench, read, planned and checked without opening an instrument."""

import difflib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchtools.api import calibrating
from benchtools.api.derive import device_of
from benchtools.bench.limits import Demand, Exposure, Limits
from benchtools.config.bench import BenchFile, load_bench
from benchtools.config.losses import Loss, Paths
from benchtools.config.procedure import Procedure
from benchtools.engine.plan import Plan
from benchtools.errors import InputError
from benchtools.files import toml
from benchtools.files.shipped import find_file
from benchtools.findings import Finding, to_json
from benchtools.instruments.rack import check_drivers
from benchtools.kinds.kind import AnyKind, Planned, Request
from benchtools.kinds.table import KINDS
from benchtools.report.section import Section
from benchtools.storage.calibration import fingerprint
from benchtools.storage.record import Context, Origin
from benchtools.storage.small_tables import declared_losses

Settings = Mapping[str, object]
_BENCH_PREFIX = "bench."
UNCOVERED = Finding(
    "calibration-range",
    "The through does not cover every frequency; declared losses stand elsewhere. Run `through` at these frequencies.",
)


@dataclass(frozen=True)
class Job:
    kind: AnyKind
    origin: Origin
    limits: Limits
    """It holds the procedure and the bench."""
    plan: Plan
    context: Context
    reference_run: Path | None
    waveform: bytes
    warnings: list[Finding]


@dataclass(frozen=True)
class DryRun:
    steps: tuple[str, ...]
    readings: int
    peak_input_dbm: float
    peaks: tuple[Exposure, ...]
    time_s: float
    """If an amplifier's products are strong, or a passive part is a good one."""
    longest_time_s: float
    """If every product takes `max_reading_time`."""
    warnings: tuple[Finding, ...]

    def section(self) -> Section:
        rows = [("Plan" if index == 0 else "", step) for index, step in enumerate(self.steps)]
        rows += [
            ("Peak", f"{peak.what} {peak.level_dbm:.1f} dBm; {peak.limit_name} is {peak.limit_dbm:.1f} dBm")
            for peak in self.peaks
        ]
        longest = f", and at most {self.longest_time_s:.0f} s if every product is weak" * (
            self.longest_time_s > self.time_s
        )
        rows.append(("Time", f"{self.readings} readings in about {self.time_s:.0f} s{longest}"))
        return Section(headline="Dry run: the plan is within the limits. No instrument was opened.", rows=rows)


def split_settings(settings: Settings | None) -> tuple[Settings, Settings]:
    """Give those of the procedure, and those of the bench without their prefix."""
    for key, value in (settings or {}).items():
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"Cannot set {key} to {value}. Give a number.")
    settings = to_json(dict(settings or {}))
    of_procedure = {key: value for key, value in settings.items() if not key.startswith(_BENCH_PREFIX)}
    return of_procedure, {
        k.removeprefix(_BENCH_PREFIX): value for k, value in settings.items() if k not in of_procedure
    }


def kind_of(data: Mapping[str, object], origin: str) -> AnyKind:
    name, known = str(data.get("kind", "")).lower(), [kind.name for kind in KINDS.values() if kind.plan]
    if name not in known:
        near = difflib.get_close_matches(name, known, 1)
        typo = difflib.get_close_matches("kind", data, 1)
        without = f"unknown key '{typo[0]}'" if typo else "no kind"
        problem = f"kind = {name!r} is unknown" if name else without
        hint = f'Did you mean "{near[0]}"?' if near else f"Set 'kind' to one of: {', '.join(known)}."
        raise InputError(f"{origin}: {problem}. {hint}")
    return KINDS[name]


def _load_procedure(path: Path, settings: Settings) -> tuple[AnyKind, Procedure]:
    data = toml.read_toml(path)
    toml.override(data, settings)
    kind = kind_of(data, path.name)
    procedure: Procedure = toml.validate(kind.schema, data | {"kind": kind.name}, path.name)
    try:
        return kind, procedure.as_meant(data, {key.partition(".")[0] for key in settings})
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def prepare(procedure: str | Path, bench: str | Path, settings: Settings | None) -> Job:
    of_procedure, of_bench = split_settings(settings)
    kind, config = _load_procedure(path := find_file(procedure, "procedures", "procedure"), of_procedure)
    assert kind.plan
    job = job_for(kind, kind.plan, config, path, load_bench(bench, of_bench), settings)
    _check(job.plan, job.limits)
    return job


def job_for(
    kind: AnyKind,
    plan: Callable[[Request[Any, Any]], Planned[Any]],
    procedure: Procedure,
    path: Path,
    bench: BenchFile,
    settings: Settings | None,
) -> Job:
    check_drivers(bench)
    declared = declared_losses(bench)
    context, warnings = calibrating.usable(bench, kind, fingerprint(bench, declared))
    planned = plan(Request(procedure, path, bench, context, device_of))
    context, errors = planned.context.but(steps=planned.plan.steps), path_errors(planned.context, bench)
    warnings += planned.warnings
    if errors and not all(_is_covered(errors, demand, procedure) for demand in planned.plan.demands):
        warnings.append(UNCOVERED)
    origin = Origin(procedure=str(path), bench=str(bench.path), settings=to_json(dict(settings or {})))
    limits = Limits(bench, procedure, Paths(declared, errors))
    return Job(kind, origin, limits, planned.plan, context, planned.reference_run, planned.waveform, warnings)


def _is_covered(errors: Mapping[str, Loss], demand: Demand, procedure: Procedure) -> bool:
    input_hz = demand.stimulus.centre_hz
    return errors["source 1"].covers(input_hz) and errors["analyzer"].covers(procedure.output_hz(input_hz))


def path_errors(context: Context, bench: BenchFile) -> dict[str, Loss]:
    """Give the loss beyond the declared one that these calibrations have measured, by instrument."""
    found = (each.path_errors(len(bench.config.sources)) for each in context.calibrations.values())
    return {name: loss for errors in found for name, loss in errors.items()}


def _check(plan: Plan, limits: Limits) -> None:
    limits.check(plan.demands)
    pim, procedure = limits.bench.config.pim, limits.procedure
    for frequency_hz in plan.analyzer_hz:
        if not pim or frequency_hz in pim.rx:
            limits.paths.loss_db("analyzer", frequency_hz)  # refuses a table that does not reach so far
    if procedure.max_on_time is not None and (least_s := plan.least_on_time_s(procedure)) > procedure.max_on_time:
        raise InputError(
            f"Refused: warm-up, settling and recording alone keep RF on for {least_s:.3g} s, above max_on_time = "
            f"{procedure.max_on_time:g} s. Shorten the plan, or raise the limit. RF was not turned on."
        )


def dry_run(procedure: str | Path, bench: str | Path, *, settings: Settings | None = None) -> DryRun:
    """Say what `run` would do, without opening an instrument. The arguments are as for `run`.

    Returns:
        The plan in words, its count of readings, the highest level at each limit in dBm, and its time in seconds.

    Raises:
        InputError: `run` would refuse these files, or the plan passes a limit.
    """
    return dry_run_of(prepare(procedure, bench, settings))


def dry_run_of(job: Job) -> DryRun:
    worst: dict[tuple[str, str], Exposure] = {}
    for demand in job.plan.demands:
        for exposure in job.limits.of_demand(demand):
            key = (exposure.what.split(" at ")[0], exposure.limit_name)
            worst[key] = max(worst.get(key, exposure), exposure, key=lambda each: each.level_dbm)
    peak_dbm = max(job.limits.top_of(demand).peak_dbm for demand in job.plan.demands)
    return DryRun(
        job.plan.steps,
        job.plan.readings,
        peak_dbm,
        tuple(worst.values()),
        *job.plan.time_s(job.limits.procedure),
        tuple(job.warnings),
    )
