"""The device and the plan of a prediction, a backoff or a search, from what people type."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeVar

from benchtools.api.arguments import as_count, as_number, as_path
from benchtools.api.described import TypedDevice, TypedPlan
from benchtools.errors import InputError
from benchtools.findings import Finding
from benchtools.models.device import Device
from benchtools.models.passive import cubic_device, even_term, power_law_device
from benchtools.prediction.load import Load
from benchtools.units import TWO_TONES_DB, Band, format_hz, parse_ci_db, parse_dbm, parse_hz

if TYPE_CHECKING:
    from benchtools.storage.carrier_plans import PlanTable

_FAR = 0.1  # of the frequency; a narrowband amplifier's whole band is about this wide


class _Answer(Protocol):
    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def warnings(self) -> tuple[Finding, ...]: ...


A = TypeVar("A", bound=_Answer)


def one_of(kind: str, **choices: object) -> None:
    """Refuse unless just one of these ways to give the `kind` of thing is used."""
    given = [f"--{name.replace('_', '-')}" for name, value in choices.items() if value is not None]
    if len(given) != 1:
        names = ", ".join(f"--{name.replace('_', '-')}" for name in choices)
        raise InputError(
            f"{' and '.join(given)} each give the {kind}. Keep one."
            if given
            else f"Give the {kind} with one of: {names}."
        )


def load_frequency_hz(typed: TypedDevice, load: Load | None = None) -> float | None:
    """Give where the load lies: as it was said, or else the middle of carriers whose frequencies are known."""
    if typed.frequency is not None:
        return parse_hz(typed.frequency)
    return None if load is None else float(load.frequencies_hz[0] + load.frequencies_hz[-1]) / 2


def _without_its_psat(typed: TypedDevice, has_width: bool, frequency_hz: float | None) -> Device:
    if typed.run is not None:
        from benchtools.api.conditions import as_labels
        from benchtools.api.derive import device_of

        folder, pick = as_path(typed.run, "the run"), as_count(typed.result, "result")
        device = device_of(folder, frequency_hz, pick, has_width, is_strict=True, wanted=as_labels(typed.conditions))
        is_shown = device.memory and device.memory.im3  # what several spacings show is not overruled
        return replace(device, memory=None) if typed.memoryless and not is_shown else device
    if typed.conditions:
        raise InputError("--condition chooses among the results of a run. Give one with --from, or leave it out.")
    if typed.oip3 is not None:
        return cubic_device(parse_dbm(typed.oip3))
    if typed.slope is None or typed.two_tone_ci is None or typed.at is None:
        raise InputError("--slope goes with a two-tone reading: add --two-tone-ci DB and --at LEVEL (per tone).")
    return power_law_device(as_number(typed.slope, "slope"), parse_ci_db(typed.two_tone_ci), parse_dbm(typed.at))


def _with_even_term(device: Device, typed: TypedDevice) -> Device:
    if typed.even_slope is None and typed.even_ci is None:
        return device
    if typed.even_slope is None or typed.even_ci is None or typed.at is None or not device.weak:
        raise InputError(
            "Even terms are for passive parts, and take --even-slope, --even-ci (f1+f2 under one tone) and --at."
        )
    slope = as_number(typed.even_slope, "even_slope")
    return replace(device, even=even_term(slope, parse_ci_db(typed.even_ci), parse_dbm(typed.at)))


def check_one_device(typed: TypedDevice, **others: object) -> None:
    one_of("device", **{"from": typed.run}, slope=typed.slope, oip3=typed.oip3, **others)


def typed_device(typed: TypedDevice, has_width: bool, frequency_hz: float | None) -> Device:
    """`has_width` says that the load's width is known. `frequency_hz` is the load's, and chooses the nearest sweep."""
    device = _with_even_term(_without_its_psat(typed, has_width, frequency_hz), typed)
    if typed.psat is None:
        return device
    psat_dbm, lf_db = parse_dbm(typed.psat), None
    if typed.oip3 is not None:
        lf_db = parse_dbm(typed.oip3) + TWO_TONES_DB - psat_dbm
    elif device.lf_total_db is not None and device.psat_dbm is not None:
        lf_db = device.lf_total_db + device.psat_dbm - psat_dbm
    return replace(device, psat_dbm=psat_dbm, lf_total_db=lf_db)


def plan_table(typed: TypedPlan) -> "PlanTable":
    from benchtools.storage.carrier_plans import PlanTable

    plan = typed.plan
    return PlanTable.read(Path(plan)) if isinstance(plan, str | os.PathLike) else PlanTable.of_rows(plan)


def typed_band(band: object) -> Band:
    """Take a band's edges, as a text or as a pair, or the receive band of a named plan."""
    from benchtools.config.bands import receive_band

    return receive_band(" to ".join(map(str, band)) if isinstance(band, tuple | list) else str(band))


def with_run_warnings(answer: A, device: Device, frequency_hz: float | None) -> A:
    """Put first among an answer's warnings that its run is unfinished, or was measured far from the load."""
    found = []
    if device.is_unfinished:
        message = "The run did not finish, so the model rests on part of its plan. Finish it with `benchtools resume`."
        found.append(Finding("incomplete", message))
    measured_hz = device.measured_at_hz
    if frequency_hz and measured_hz and min(abs(frequency_hz / each - 1) for each in measured_hz) > _FAR:
        message = (
            f"The load lies at {format_hz(frequency_hz, 4)}, and the run was measured at"
            f" {format_hz(measured_hz[0], 4)}. Gain, Psat and IM all change with frequency, and the interval does not"
            " allow for that. Measure there."
        )
        found.append(Finding("other-frequency", message))
    changes: dict[str, Any] = {"warnings": (*found, *answer.warnings)}
    return replace(answer, **changes)


def only_with_a_signal(**options: object) -> None:
    """Refuse any of these, where no signal was given."""
    for name in (name for name, value in options.items() if value is not None):
        raise InputError(f"--{name.replace('_', '-')} is for one modulated signal. Add --signal NAME or --iq FILE.")


def not_with_a_signal(carriers: int | None, **options: object) -> None:
    """Refuse any of these, where a signal was given. It is one carrier."""
    for name in (
        name
        for name, value in (options | {"carriers": None if carriers == 1 else carriers}).items()
        if value is not None
    ):
        raise InputError(
            f"--{name.replace('_', '-')} does not go with one signal. Leave it out; or, for several modulated carriers,"
            " give a --plan with a column 'signal'."
        )
