"""A signal's ACLR, regrowth, EVM and C/I at a level, and the level at which it meets limits on them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from benchtools.arrays import Reals
from benchtools.errors import InputError
from benchtools.estimate import Estimate, Term, WithIntervals, interval_of
from benchtools.findings import INTERNAL, Finding, Interval, distinct
from benchtools.models.device import Device
from benchtools.prediction.backoff import Backoff, backoff_by
from benchtools.prediction.extrapolation import extrapolation, too_strong_for_a_power_law
from benchtools.prediction.memory import fitted_for, with_doubt
from benchtools.prediction.signals.catalogue import Signal
from benchtools.prediction.signals.ratios import NAMES, Ratio, Ratios
from benchtools.prediction.signals.spectra import envelope_of
from benchtools.units import from_db

_SAMPLING_DB = 0.1  # at 95%, of a ratio from a finite run of symbols
_SIGN_MATTERS_DB = 0.3
_OWN_MARGIN_DB = 10.0
_PLOTTED_BINS = 360


@dataclass(frozen=True, eq=False)
class Curves:
    """For plots. Densities are in dB against the undistorted output's mean density in a symbol rate."""

    of: Signal
    offsets: Reals
    input_db: Reals
    output_db: Reals
    above_mean_db: Reals
    chances: Reals


@dataclass(frozen=True, kw_only=True)
class SignalFigures(WithIntervals):
    """ACLR and regrowth are positive, and for the worse side."""

    signal: str
    bandwidth_hz: float | None
    symbol_rate_hz: float | None
    channel_width_hz: float | None
    channel_offset_hz: float | None
    regrowth_offset: float
    """In symbol rates."""
    crest_db: float
    """What the envelope passes a thousandth of the time, over its mean."""
    aclr_db: Estimate
    aclr_lower_db: Estimate
    aclr_upper_db: Estimate
    regrowth_db: Estimate
    evm_percent: Estimate
    worst_ci_db: Estimate
    """The signal over all the products within its width."""
    curves: Curves = field(metadata=INTERNAL, repr=False, compare=False)
    report: str | None = None


@dataclass(frozen=True, kw_only=True)
class SignalPrediction(SignalFigures):
    """One modulated signal through a device. Its output is all that comes out, as a power meter reads it."""

    device: str
    output_total_dbm: float
    input_total_dbm: float | None
    obo_db: float | None
    warnings: tuple[Finding, ...]


@dataclass(frozen=True, kw_only=True)
class SignalBackoff(SignalFigures, Backoff):
    """The level at which one modulated signal meets every limit, and its figures there."""

    limited_by: Ratio
    linear_power_w: float | None
    """`output_total_dbm` in watts."""
    linear_power_definition: str


def prepared(device: Device, signal: Signal) -> tuple[Device, Ratios]:
    """Give the device's model for this signal. One of unknown rate is taken to be as wide as the run was made for."""
    if not signal.symbol_rate_hz and device.memory and (width_hz := device.memory.load_bandwidth_hz):
        signal = replace(signal, symbol_rate_hz=width_hz / signal.width)
    ratios = Ratios(signal, envelope_of(signal))
    return fitted_for(device, ratios.beats_for("ci") if device.memory else None), ratios


def _doubting(device: Device, ratios: Ratios, ratio: Ratio) -> Device:
    if device.perturbed:
        device = replace(device, ci_doubt_db=math.hypot(device.ci_doubt_db, _SAMPLING_DB))
    return with_doubt(device, ratios.beats_for(ratio)) if device.memory else device


def _drive_dbm(device: Device, ratios: Ratios, output_dbm: float) -> float:
    """Give the input that gives this output, approached from below."""
    if device.psat_dbm is not None and output_dbm > device.psat_dbm:
        raise InputError(
            f"{output_dbm:.1f} dBm is above Psat, {device.psat_dbm:.1f} dBm. Lower the level; it is taken at the"
            " output."
        )
    if device.weak:
        return output_dbm
    input_dbm, slope, last = output_dbm - device.small_signal_gain_db - 6, 1.0, None
    for _ in range(60):
        reached_dbm = ratios.sides(device, "ci", device.model, False, input_dbm)[0].output_dbm
        if abs(short_db := output_dbm - reached_dbm) < 1e-3:
            return input_dbm
        slope = (reached_dbm - last[1]) / (input_dbm - last[0]) if last else slope
        if slope < 0.002:
            break
        last, input_dbm = (input_dbm, reached_dbm), input_dbm + float(np.clip(short_db / slope, -3, 3 if last else 5))
    raise InputError(
        f"The device cannot deliver {output_dbm:.1f} dBm with {ratios.signal}: the signal's peaks saturate it at about"
        f" {reached_dbm:.1f} dBm. Lower the level."
    )


def ratio_at(device: Device, ratios: Ratios, ratio: Ratio, input_dbm: float) -> Estimate:
    """Give a ratio at a drive. It has an interval where the device has one."""
    point, device = ratios.criterion(device, ratio).point, _doubting(device, ratios, ratio)
    value_db = point(device.model, device.weak, input_dbm).ci_db
    shifts_db = [point(other, device.weak, input_dbm).ci_db - value_db for other in device.perturbed]
    half_db = math.hypot(device.magnification * math.hypot(*shifts_db), device.ci_doubt_db)
    return Estimate(value_db, Term.normal("the model", half_db)) if half_db else Estimate(value_db)


def at_drive(device: Device, ratios: Ratios, input_dbm: float) -> tuple[Device, float]:
    """Give the model that holds at this drive, and its own input: at small signal the cubic law, which has no gain."""
    if (small := device.below_its_data()) and input_dbm + ratios.crest_db < (device.lowest_peak_dbm or -math.inf):
        return small, ratios.sides(device, "ci", device.model, False, input_dbm)[0].output_dbm
    return device, input_dbm


def _figures(device: Device, ratios: Ratios, input_dbm: float) -> tuple[SignalFigures, list[Finding]]:
    (device, input_dbm), signal = at_drive(device, ratios, input_dbm), ratios.signal
    signs = ratios.both_signs(device, "aclr", device.model, device.weak, input_dbm)
    sides_db = np.array([[point.ci_db for point in sides] for sides in signs])
    curves, found = (
        _curves(device, ratios, input_dbm),
        {each: ratio_at(device, ratios, each, input_dbm) for each in NAMES},
    )
    warnings = [*signal.warnings, *_doubting(device, ratios, "aclr").warnings]
    if (apart_db := float(np.ptp(sides_db, axis=0).max())) > _SIGN_MATTERS_DB:
        message = (
            f"Scalar sweeps do not give the sign of AM/PM, and with this waveform it moves ACLR by {apart_db:.1f} dB."
            " The worse sign was taken. A compression file with a phase column, or a `modulated` run, settles it."
        )
        warnings.append(Finding("am-pm-sign", message))
    if (own_db := ratios.own_db("aclr")) < found["aclr"] + _OWN_MARGIN_DB:
        message = (
            f"The signal's own ACLR is only {own_db:.1f} dB, and that is part of the figure. Check the channel's"
            " width and offset."
        )
        warnings.append(Finding("own-aclr", message))
    rate_hz, errors_db = signal.symbol_rate_hz, found["evm"].interval
    errors_percent = errors_db and (evm_percent(errors_db[1]), evm_percent(errors_db[0]))
    lower_db, upper_db = sides_db.min(axis=0).tolist()
    return SignalFigures(
        signal=str(signal),
        bandwidth_hz=rate_hz and rate_hz * signal.width,
        symbol_rate_hz=rate_hz,
        channel_width_hz=rate_hz and rate_hz * signal.channel_width,
        channel_offset_hz=rate_hz and rate_hz * signal.channel_offset,
        regrowth_offset=signal.regrowth_offset,
        crest_db=ratios.crest_db,
        aclr_db=found["aclr"],
        aclr_lower_db=_side(device, lower_db, found["aclr"]),
        aclr_upper_db=_side(device, upper_db, found["aclr"]),
        regrowth_db=found["regrowth"],
        evm_percent=Estimate.within(evm_percent(found["evm"]), errors_percent, "the model"),
        worst_ci_db=found["ci"],
        curves=curves,
    ), warnings


def _side(device: Device, side_db: float, worse_db: Estimate) -> Estimate:
    """Memory makes one side the better by cancelling products there, and none of that need be left under a signal."""
    lead_db = side_db - worse_db
    kept_db = 0.0 if device.models_memory else lead_db
    return worse_db.plus(lead_db).widened(Term("memory", kept_db - lead_db, 0.0, "in full", "rectangular"))


def evm_percent(ratio_db: float) -> float:
    return float(100 * 10 ** (-ratio_db / 20))


def _curves(device: Device, ratios: Ratios, input_dbm: float) -> Curves:
    envelope, signal = ratios.envelope, ratios.signal
    output, offsets = ratios.through(device.model, device.weak, from_db(input_dbm)), envelope.offsets
    sides_db = [ratios.excess_db(device, device.weak, f"{side} channel", input_dbm) for side in ("lower", "upper")]
    more = 10 ** (np.interp(offsets / signal.width, [-0.5, 0, 0.5], [sides_db[0], 0, sides_db[1]]) / 10)
    out = envelope.own + more * output.distortion + (0.0 if output.overlap is None else np.sqrt(more) * output.overlap)
    shown = np.flatnonzero(np.abs(offsets) <= 1.1 * signal.reach)
    index = (shown - shown[0]) // max(len(shown) // _PLOTTED_BINS, 1)

    def mean(values: Reals) -> Reals:
        return np.asarray(np.bincount(index, values[shown]) / np.bincount(index), float)

    own_db, out_db = (
        10 * np.log10(np.maximum(mean(each) / (offsets[1] - offsets[0]), 1e-12)) for each in (envelope.own, out)
    )
    return Curves(signal, mean(offsets), own_db, out_db, 10 * np.log10(envelope.powers), envelope.ccdf)


def predict_signal(device: Device, signal: Signal, output_dbm: float) -> SignalPrediction:
    device, ratios = prepared(device, signal)
    figures, warnings = _figures(device, ratios, input_dbm := _drive_dbm(device, ratios, output_dbm))
    warnings += extrapolation(device, input_dbm + ratios.crest_db)
    return SignalPrediction(
        **figures.values(),
        device=device.name,
        output_total_dbm=output_dbm,
        input_total_dbm=None if device.weak else input_dbm,
        obo_db=None if device.psat_dbm is None else device.psat_dbm - output_dbm,
        warnings=distinct(
            [*warnings, *too_strong_for_a_power_law(device, figures.worst_ci_db, output_dbm + ratios.crest_db)]
        ),
    )


def signal_backoff(device: Device, signal: Signal, limits_db: Mapping[Ratio, float]) -> SignalBackoff:
    """Give the highest level at which every limit holds, as it does at all levels below."""
    device, ratios = prepared(device, signal)
    for ratio in (each for each in limits_db if each in ("aclr", "regrowth")):
        if (own_db := ratios.own_db(ratio)) < limits_db[ratio]:
            raise InputError(
                f"{NAMES[ratio]} of {limits_db[ratio]:g} dB cannot be reached: the signal itself has only"
                f" {own_db:.1f} dB there, before any amplifier. Check the channel's width and the offsets, or filter"
                " the waveform."
            )
    found = {
        ratio: backoff_by(_doubting(device, ratios, ratio), ratios.criterion(device, ratio), limit_db)
        for ratio, limit_db in limits_db.items()
    }
    strictest = min(found, key=lambda ratio: found[ratio].output_total_dbm or 0.0)
    advice, output_dbm = found[strictest], found[strictest].output_total_dbm or 0.0
    if advice.input_total_dbm is None:  # the cubic law had the last word
        device = device if device.weak else device.below_its_data() or device
    figures, warnings = _figures(device, ratios, output_dbm if device.weak else advice.input_total_dbm or 0.0)
    warnings += too_strong_for_a_power_law(device, figures.worst_ci_db, output_dbm + ratios.crest_db)
    of_others = [each for each in warnings if each.code not in {known.code for known in advice.warnings}]
    advice = replace(
        advice,
        ci_db=limits_db.get("ci", figures.worst_ci_db),
        obo_rule_db=None,
        obo_db=_strictest(advice.obo_db, [interval_of(each.obo_db) for each in found.values()]),
        warnings=distinct(
            [*advice.warnings, *(each for each in of_others if "aclr" in found or each.code != "spacings-short")]
        ),
    )
    return SignalBackoff(
        **(advice.values() | figures.values()),
        limited_by=strictest,
        linear_power_w=from_db(output_dbm) / 1000,
        linear_power_definition=_definition(ratios.signal, strictest, limits_db[strictest]),
    )


def _strictest(obo_db: Estimate | None, intervals: list[Interval | None]) -> Estimate | None:
    """A limit that is nearly as strict may be the one that binds."""
    if obo_db is None or obo_db.interval is None:
        return obo_db
    lows_db, highs_db = zip(*filter(None, intervals), strict=True)
    return Estimate.within(obo_db, (max(lows_db), max(highs_db)), "the model")


def _definition(signal: Signal, ratio: Ratio, limit_db: float) -> str:
    condition = {
        "aclr": (
            f"ACLR is at least {limit_db:g} dB, in channels {signal.words_for(signal.channel_width)} wide and"
            f" {signal.words_for(signal.channel_offset)} apart"
        ),
        "regrowth": (
            f"the spectral density {signal.words_for(signal.regrowth_offset)} from the centre is at least"
            f" {limit_db:g} dB under that at the centre"
        ),
        "evm": f"the RMS EVM is at most {evm_percent(limit_db):.3g}%",
        "ci": f"the signal is at least {limit_db:g} dB above the products within its width",
    }[ratio]
    return f"The highest total output with {signal}, at which {condition}. Compliance with no standard is claimed."
