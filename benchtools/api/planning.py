"""A job: a procedure on a bench, read, planned and checked without opening an instrument."""

import difflib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchtools.api import calibrating, conditions
from benchtools.api.derive import device_of
from benchtools.bench.limits import Demand, Exposure, Limits
from benchtools.conditions import Corner
from benchtools.config.bench import BenchFile, load_bench
from benchtools.config.conditions import Typed
from benchtools.config.losses import Loss, Paths
from benchtools.config.procedure import Procedure
from benchtools.engine.plan import Plan
from benchtools.errors import InputError
from benchtools.files import toml
from benchtools.files.shipped import find_file
from benchtools.findings import Finding, to_json
from benchtools.instruments.rack import check_drivers
from benchtools.kinds.kind import AnyKind, Planned, Request
from benchtools.kinds.sequence import SEQUENCE
from benchtools.kinds.table import KINDS
from benchtools.reports.section import Section, labelled
from benchtools.storage.calibration import fingerprint
from benchtools.storage.record import Context, Origin
from benchtools.storage.small_tables import declared_losses
from benchtools.units import format_seconds

Settings = Mapping[str, object]
_BENCH_PREFIX = "bench."
UNCOVERED = Finding(
    "calibration-range",
    "The through does not cover every frequency; declared losses stand elsewhere. Run `through` at these frequencies.",
)
_NOT_KEPT = Finding(
    "calibration-not-kept", "A bench keeps one calibration, so one that has several conditions is only reported."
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
    corners: list[Corner]

    @property
    def is_simulated(self) -> bool:
        return self.limits.bench.config.simulator is not None

    @property
    def by_hand(self) -> list[str]:
        """What the operator will be asked to do, in words."""
        names = conditions.by_hand(self.limits.procedure, self.limits.bench.config)
        return [f"the bench has no [controls.{name}], so the operator must set {name}" for name in names]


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
    waiting_s: float = 0.0
    """How much of either time the controls take to move and to soak."""

    def section(self) -> Section:
        rows = labelled("Plan", self.steps)
        rows += [
            ("Peak", f"{peak.what} {peak.level_dbm:.1f} dBm; {peak.limit_name} is {peak.limit_dbm:.1f} dBm")
            for peak in self.peaks
        ]
        longest = f", and at most {format_seconds(round(self.longest_time_s))} if every product is weak"
        waiting = f", of which ramps and soaks take {format_seconds(round(self.waiting_s))}" * (self.waiting_s >= 1)
        about = f"{self.readings} readings in about {format_seconds(round(self.time_s))}{waiting}"
        rows.append(("Time", about + longest * (self.longest_time_s > self.time_s)))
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
    name, known = (
        str(data.get("kind", "")).lower(),
        [kind.name for kind in KINDS.values() if kind.plan or kind is SEQUENCE],
    )
    if name not in known:
        near = difflib.get_close_matches(name, known, 1)
        typo = difflib.get_close_matches("kind", data, 1)
        without = f"unknown key '{typo[0]}'" if typo else "no kind"
        problem = f"kind = {name!r} is unknown" if name else without
        hint = f'Did you mean "{near[0]}"?' if near else f"Set 'kind' to one of: {', '.join(known)}."
        raise InputError(f"{origin}: {problem}. {hint}")
    return KINDS[name]


def read_procedure(path: Path, settings: Settings) -> tuple[AnyKind, Any]:
    """Give the kind of a procedure's or a sequence's file, and its keys."""
    data = toml.read_toml(path)
    toml.override(data, settings)
    kind = kind_of(data, path.name)
    procedure = toml.validate(kind.schema, data | {"kind": kind.name}, path.name)
    try:
        return kind, procedure if kind is SEQUENCE else procedure.as_meant(
            data, {key.partition(".")[0] for key in settings}
        )
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def prepare(
    procedure: str | Path, bench: str | Path, settings: Settings | None, labels: Mapping[str, Typed] | None = None
) -> Job:
    """Read, plan and check one procedure. `labels` are conditions that only label the run."""
    of_procedure, of_bench = split_settings(settings)
    kind, config = read_procedure(path := find_file(procedure, "procedures", "procedure"), of_procedure)
    if kind.plan is None:
        raise InputError(f"{path.name} has become a sequence since this run began. Put it back, or start a new run.")
    job = job_for(kind, kind.plan, config, path, load_bench(bench, of_bench), settings, labels)
    for _ in job.limits.on_each_path():
        _check(job.plan, job.limits)
    return job


def job_for(
    kind: AnyKind,
    plan: Callable[[Request[Any, Any]], Planned[Any]],
    procedure: Procedure,
    path: Path,
    bench: BenchFile,
    settings: Settings | None,
    labels: Mapping[str, Typed] | None = None,
) -> Job:
    corners = conditions.checked_corners(procedure, bench.config, labels)
    check_drivers(bench)
    declared = declared_losses(bench)
    context, warnings = calibrating.usable(bench, kind, fingerprint(bench, declared))
    planned = plan(request := Request(procedure, path, bench, context, device_of))
    steps = (*conditions.steps_in_words(procedure, bench.config, corners), *planned.plan.steps)
    context = planned.context.but(steps=steps, labels=labels and dict(labels), named_files=request.digests or None)
    errors = path_errors(context, bench)
    warnings += [*planned.warnings, *conditions.mistyped(procedure, bench.config), *calibrating.overdue(bench)]
    if kind.calibrate and len(corners) > 1:
        warnings.append(_NOT_KEPT)
    if errors and not all(_is_covered(errors, demand, procedure) for demand in planned.plan.demands):
        warnings.append(UNCOVERED)
    origin = Origin(procedure=str(path), bench=str(bench.path), settings=to_json(dict(settings or {})))
    limits = Limits(bench, procedure, Paths(declared, errors))
    return Job(kind, origin, limits, planned.plan, context, planned.reference_run, planned.waveform, warnings, corners)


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


def dry_run_of(job: Job) -> DryRun:
    worst: dict[tuple[str, str], Exposure] = {}
    peak_dbm = -math.inf
    for _ in job.limits.on_each_path():
        for demand in job.plan.demands:
            peak_dbm = max(peak_dbm, job.limits.top_of(demand).peak_dbm)
            for exposure in job.limits.of_demand(demand):
                key = (exposure.what.split(" at ")[0], exposure.limit_name)
                worst[key] = max(worst.get(key, exposure), exposure, key=lambda each: each.level_dbm)
    count, (usual_s, longest_s) = len(job.corners), job.plan.time_s(job.limits.procedure)
    waiting_s = conditions.waiting_s(job.limits.procedure, job.limits.bench.config, job.plan)
    return DryRun(
        job.context.steps,
        count * job.plan.readings,
        peak_dbm,
        tuple(worst.values()),
        count * usual_s + waiting_s,
        count * longest_s + waiting_s,
        tuple(job.warnings),
        waiting_s,
    )
