"""A job: a procedure on a bench, read, planned and checked without opening an instrument."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from benchtools.analysis.pim import STANDARD_WITHIN_DB, UNKNOWN_RESIDUAL
from benchtools.api.derive import device_of
from benchtools.config.bench import BenchFile, load_bench
from benchtools.config.losses import Paths
from benchtools.config.procedure import (
    AmplifierProcedure,
    MulticarrierProcedure,
    PimProcedure,
    ProcedureFile,
    load_procedure,
)
from benchtools.errors import InputError
from benchtools.findings import Finding
from benchtools.instruments.limits import Exposure, Limits
from benchtools.instruments.profiles import load_profiles
from benchtools.instruments.rack import addresses
from benchtools.measure.amplifier import plan_amplifier
from benchtools.measure.multicarrier import plan_multicarrier
from benchtools.measure.pim import choose_pairs, plan_pim
from benchtools.measure.plan import Plan
from benchtools.storage import calibration
from benchtools.storage.small_tables import beside, declared_losses, read_plan
from benchtools.units import to_db

Settings = Mapping[str, Any]
_BENCH_PREFIX = "bench."
_USES = {"amplifier": ("through",), "multicarrier": ("through",), "pim": ("residual", "standard")}


@dataclass(frozen=True)
class Job:
    procedure: ProcedureFile
    bench: BenchFile
    settings: Settings
    limits: Limits
    plan: Plan
    context: dict[str, Any]
    """Calibrations and other inputs that the analysis will need."""
    reference_run: Path | None
    warnings: list[Finding]


@dataclass(frozen=True)
class DryRun:
    steps: tuple[str, ...]
    readings: int
    peak_input_dbm: float
    peaks: tuple[Exposure, ...]
    time_s: float
    """If every product is strong."""
    longest_time_s: float
    """If every product takes `max_reading_time`."""
    warnings: tuple[Finding, ...]


def prepare(procedure: str | Path, bench: str | Path, settings: Settings | None) -> Job:
    settings = dict(settings or {})
    of_bench = {
        key.removeprefix(_BENCH_PREFIX): value for key, value in settings.items() if key.startswith(_BENCH_PREFIX)
    }
    procedure_file = load_procedure(
        procedure, {key: value for key, value in settings.items() if not key.startswith(_BENCH_PREFIX)}
    )
    bench_file, config = load_bench(bench, of_bench), procedure_file.config
    if bench_file.config.simulator is None:
        addresses(bench_file.config)
    load_profiles(bench_file.path.parent)
    declared, warnings, reference_run = declared_losses(bench_file), [], None
    context: dict[str, Any] = {"paths": calibration.fingerprint(bench_file, declared)}
    for kind, entry in calibration.read_calibration(bench_file).items():
        if kind in _USES.get(config.kind, ()):
            if entry["paths"] == context["paths"]:
                context[kind] = entry
            else:
                warnings.append(stale(kind, "its paths"))
    if (
        (standard := context.get("standard"))
        and abs(standard["error_db"]) <= STANDARD_WITHIN_DB
        and (date.today() - date.fromisoformat(standard["date"])).days > 1
    ):
        del context["standard"]  # a good check vouches for the bench until the next day; a bad one stands
    if isinstance(config, AmplifierProcedure):
        plan = plan_amplifier(config, bench_file.config)
    elif isinstance(config, PimProcedure):
        plan = plan_pim(config, bench_file.config)
        warnings += _check_residual(config, bench_file, context)
        if config.requirement:
            load = read_plan(_named_file(procedure_file, config.requirement.plan))
            context["plan"] = [
                load.frequencies_hz.tolist(),
                [to_db(p) for p in load.powers_mw],
                load.bandwidths_hz.tolist(),
            ]
    else:
        assert isinstance(config, MulticarrierProcedure)
        plan = plan_multicarrier(config, bench_file.config)
        if config.two_tone_run:
            device_of(reference_run := _named_file(procedure_file, config.two_tone_run), config.frequency)
    context["steps"] = plan.steps
    errors = calibration.measured_errors(
        calibration.through_results(context.get("through")), len(bench_file.config.sources)
    )
    if errors and not all(errors["source 1"].covers(demand.stimulus.centre_hz) for demand in plan.demands):
        warnings.append(
            Finding(
                "calibration-range",
                "The through does not cover every frequency; declared losses stand elsewhere. Run `through` at these"
                " frequencies.",
            )
        )
    limits = Limits(bench_file, config, Paths(declared, errors))
    limits.check(plan.demands)
    for frequency_hz in plan.analyzer_hz:
        if not bench_file.config.pim or frequency_hz in bench_file.config.pim.rx:
            limits.paths.loss_db("analyzer", frequency_hz)
    if config.max_on_time is not None and plan.least_on_time_s(config) > config.max_on_time:
        raise InputError(
            f"Refused: warm-up, settling and recording alone keep RF on for {plan.least_on_time_s(config):.3g} s, above"
            f" max_on_time = {config.max_on_time:g} s. Shorten the plan, or raise the limit. RF was not turned on."
        )
    return Job(procedure_file, bench_file, settings, limits, plan, context, reference_run, warnings)


def stale(kind: str, what: str) -> Finding:
    return Finding(
        "calibration-stale",
        f"The bench's `{kind}` was not used, because {what} have changed since. Run `{kind}` again.",
    )


def _named_file(procedure: ProcedureFile, name: str) -> Path:
    path = beside(procedure.path, name)
    return path if path.exists() else Path(name)


def _check_residual(config: PimProcedure, bench: BenchFile, context: dict[str, Any]) -> list[Finding]:
    if (residual := context.get("residual")) is None:
        is_judged = config.kind == "pim" and (config.limit or config.requirement)
        return [UNKNOWN_RESIDUAL] if is_judged and bench.config.pim and bench.config.pim.residual is None else []
    pairs, _ = choose_pairs(config, bench.config)
    if residual["order"] > pairs[0].order:  # a lower order is stronger
        del context["residual"]
        return [stale("residual", "the product's order and tones")]
    if all(residual["low_hz"] - 1e6 <= pair.line().frequency_hz <= residual["high_hz"] + 1e6 for pair in pairs):
        return []
    return [
        Finding(
            "residual-range",
            "The residual was measured at other frequencies than some of these. Run `residual` with the same tones and"
            " mode.",
        )
    ]


def dry_run(procedure: str | Path, bench: str | Path, *, settings: Settings | None = None) -> DryRun:
    """What `run` would do, with its peak levels and time. It refuses what `run` would refuse of the files."""
    job = prepare(procedure, bench, settings)
    worst: dict[tuple[str, str], Exposure] = {}
    for demand in job.plan.demands:
        for exposure in job.limits.of_demand(demand):
            key = (exposure.what.split(" at ")[0], exposure.limit_name)
            worst[key] = max(worst.get(key, exposure), exposure, key=lambda each: each.level_dbm)
    peak_dbm = max(demand.stimulus.peak_dbm for demand in job.plan.demands)
    return DryRun(
        job.plan.steps,
        job.plan.readings,
        peak_dbm,
        tuple(worst.values()),
        *job.plan.time_s(job.procedure.config),
        tuple(job.warnings),
    )
