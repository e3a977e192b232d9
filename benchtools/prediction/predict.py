"""Multicarrier C/I and receive-band IM for a device and a load."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from benchtools.findings import INTERNAL, Finding, Interval
from benchtools.models.device import Device, Model
from benchtools.models.passive import PowerLaw, check_slope, odd_term
from benchtools.prediction.backoff import extrapolation
from benchtools.prediction.bessel import product_amplitude
from benchtools.prediction.channels import channels, drive_for, outputs_mw
from benchtools.prediction.far_band import far_band_mw
from benchtools.prediction.load import Load, equal_carriers
from benchtools.prediction.spectrum import HIGHEST_ORDER, Spectrum, im_spectrum
from benchtools.units import TWO_TONES_DB, Band, from_db, to_db

_HIGHEST_ZONE = 7
_LOW_ORDER = 8
_WEAK_CI_DB = 15.0
_CONVERGED_DB = 0.06
_ROUNDING = 1e-20
_NOTABLE_ERROR_DB = 0.2


@dataclass(frozen=True)
class Figures:
    """One model's answer under one load."""

    label: str
    worst_ci_db: float | None
    ci_2f1_f2_db: float | None
    ci_triple_beat_db: float | None
    rx_im_dbm: float | None


@dataclass(frozen=True)
class Prediction:
    device: str
    carriers: int
    output_total_dbm: float
    input_total_dbm: float | None
    obo_db: float | None
    channel_frequency_hz: tuple[float, ...] | None
    channel_ci_db: tuple[float | None, ...]
    """By frequency; None where no product lands."""
    worst_ci_db: float | None
    worst_ci_db_interval: Interval | None
    ci_2f1_f2_db: float | None
    ci_triple_beat_db: float | None
    rx_im_dbm: float | None
    rx_im_dbm_interval: Interval | None
    product_dbm: float | None
    cubic: Figures | None
    """The classical answer, from the same two-tone reading."""
    comparisons: tuple[Figures, ...]
    """Other models of the same data, and this model at the two-tone test's carrier power and total power."""
    method: str
    method_error_db: float
    warnings: tuple[Finding, ...]
    load: Load = field(metadata=INTERNAL, repr=False)
    spectrum: Spectrum = field(metadata=INTERNAL, repr=False)
    rx: Band | None = field(metadata=INTERNAL)
    report: str | None = None


@dataclass(frozen=True)
class Spec:
    two_tone_ci_db: float
    two_tone_ci_channel_db: float
    cubic_two_tone_ci_db: float
    cubic_two_tone_ci_channel_db: float
    relaxation_db: float
    relaxation_channel_db: float
    warnings: tuple[Finding, ...] = ()


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def lowest_order(load: Load, band: Band, zone: int) -> int | None:
    """The lowest order around this harmonic whose products can reach the band."""
    low_hz = float((load.frequencies_hz - load.bandwidths_hz / 2).min())
    high_hz = float((load.frequencies_hz + load.bandwidths_hz / 2).max())
    for minus in range(zone < 2, (HIGHEST_ORDER - zone) // 2 + 1):
        plus = minus + zone
        if plus * low_hz - minus * high_hz <= band.high_hz and plus * high_hz - minus * low_hz >= band.low_hz:
            return plus + minus
    return None


def _zone_model(model: Model, even: Model | None, zone: int) -> Model | None:
    """Only a power law of the real waveform says what it does around the other harmonics."""
    term, measured_zone = (model, 1) if zone % 2 else (even, 2)
    if zone == measured_zone:
        return term
    return term.in_zone(zone, measured_zone) if isinstance(term, PowerLaw) else None


def _band_im(model: Model, even: Model | None, load: Load, band: Band) -> tuple[float, float, bool]:
    """The power in mW that all zones put into the band, the method's error in dB, and whether it took the lattice."""
    power_mw, doubt_mw, by_lattice = 0.0, 0.0, False
    edges = np.array([band.low_hz]), np.array([band.high_hz])
    for zone in range(_HIGHEST_ZONE + 1):
        term, order = _zone_model(model, even, zone), lowest_order(load, band, zone)
        if term is not None and order is not None:
            spectrum = im_spectrum(term, load, zone, reach_order=order)
            [zone_mw], error_db = spectrum.between(*edges)
            zone_doubt_mw = zone_mw * (from_db(error_db) - 1)
            if (
                zone == 1
                and _is_outside(load, band)
                and (error_db > _CONVERGED_DB or _is_past_the_sum(spectrum, load, band))
            ):
                zone_mw, zone_doubt_mw = far_band_mw(term, load, band)
                by_lattice = zone_mw > _ROUNDING * spectrum.total_mw
                zone_mw, zone_doubt_mw = zone_mw * by_lattice, zone_doubt_mw * by_lattice
            power_mw, doubt_mw = power_mw + zone_mw, doubt_mw + zone_doubt_mw
    return power_mw, to_db(1 + doubt_mw / power_mw) if power_mw else 0.0, by_lattice


def _is_past_the_sum(spectrum: Spectrum, load: Load, band: Band) -> bool:
    """Not a gap between lines: from the band outward, the sum holds nothing above its own rounding error."""
    outward = (-math.inf, band.high_hz) if band.high_hz < load.frequencies_hz[0] else (band.low_hz, math.inf)
    return not spectrum.between(*np.array(outward)[:, None])[0].any()


def _is_outside(load: Load, band: Band) -> bool:
    half_hz = load.bandwidths_hz / 2
    return bool(
        band.high_hz < (load.frequencies_hz - half_hz).min() or band.low_hz > (load.frequencies_hz + half_hz).max()
    )


def single_product_ci_db(model: Model, weak: bool, load: Load) -> tuple[float | None, float | None]:
    """C/I of one 2f1−f2 and of one f1+f2−f3, if the carriers are equal and CW."""
    if not load.is_cw.all() or np.ptp(load.powers_mw) > 1e-6 * load.powers_mw[0]:
        return None, None
    carrier_dbm = to_db(float(outputs_mw(model, weak, load)[0]))
    two, three = (
        carrier_dbm - to_db(product_amplitude(model, load, k) ** 2) if len(k) <= len(load) else None
        for k in ((2, -1), (1, 1, -1))
    )
    return two, three


def _figures(label: str, device: Device, model: Model, weak: bool, load: Load, rx: Band | None) -> Figures:
    rx_dbm = _finite(to_db(_band_im(model, device.even, load, rx)[0])) if rx else None
    return Figures(
        label, _finite(channels(model, weak, load).worst_ci_db), *single_product_ci_db(model, weak, load), rx_dbm
    )


def _interval(value: float | None, others: list[float | None], device: Device) -> Interval | None:
    if value is None or not (others or device.ci_doubt_db):
        return None
    half_db = math.hypot(
        *(device.magnification * (other - value) for other in others if other is not None), device.ci_doubt_db
    )
    return value - half_db, value + half_db


def predict(device: Device, wanted: Load, rx: Band | None = None, product: tuple[int, ...] | None = None) -> Prediction:
    """`wanted` holds the carriers' levels at the output."""
    model, weak, load = device.model, device.weak, drive_for(device, wanted)
    if (small := device.below_its_data()) and load.peak_dbm < (device.lowest_peak_dbm or -math.inf):
        return replace(predict(small, wanted, rx, product), input_total_dbm=load.total_dbm)
    result = channels(model, weak, load)
    rx_mw, rx_error_db, by_lattice = _band_im(model, device.even, load, rx) if rx else (0.0, 0.0, False)
    worst_db, rx_dbm = _finite(result.worst_ci_db), _finite(to_db(rx_mw))
    perturbed = [_figures("", device, other, weak, load, rx) for other in device.perturbed]
    comparisons = [_figures(name, device, rival, weak, load, rx) for name, rival in device.rivals.items()]
    cubic = None
    if device.two_tone:
        tone_dbm, ci_db = device.two_tone
        cubic = _figures("cubic law", device, odd_term(3.0, ci_db, tone_dbm), True, wanted, rx)
        if weak and device.measured_peak_dbm is not None:
            for label, total_db in (("same carrier power", to_db(len(load))), ("same total power", TWO_TONES_DB)):
                scaled = load.at_total(tone_dbm + total_db)
                comparisons.append(
                    _figures(f"scaled to the {label} as the two-tone test", device, model, weak, scaled, rx)
                )
    product_model = _zone_model(model, device.even, abs(sum(product))) if product else None
    spectrum, error_db = result.spectrum, max(result.error_db, rx_error_db)
    listed = spectrum.listed_order - 1 + spectrum.listed_order % 2 if spectrum.listed_order else 0
    two_db, triple_db = single_product_ci_db(model, weak, load)
    return Prediction(
        device=device.description,
        carriers=len(load),
        output_total_dbm=wanted.total_dbm,
        input_total_dbm=None if weak else load.total_dbm,
        obo_db=None if device.psat_dbm is None else device.psat_dbm - wanted.total_dbm,
        channel_frequency_hz=tuple(load.frequencies_hz.tolist()),
        channel_ci_db=tuple(map(_finite, result.ci_db.tolist())),
        worst_ci_db=worst_db,
        worst_ci_db_interval=_interval(worst_db, [other.worst_ci_db for other in perturbed], device),
        ci_2f1_f2_db=two_db,
        ci_triple_beat_db=triple_db,
        rx_im_dbm=rx_dbm,
        rx_im_dbm_interval=_interval(rx_dbm, [other.rx_im_dbm for other in perturbed], device),
        product_dbm=_finite(to_db(product_amplitude(product_model, load, product) ** 2))
        if product and product_model
        else None,
        cubic=cubic,
        comparisons=tuple(comparisons),
        method=(f"exact to order {listed}, " if listed else "")
        + f"summed to order {spectrum.highest_order}"
        + "; receive band by integration over a lattice of phases" * by_lattice,
        method_error_db=error_db,
        warnings=(
            *device.warnings,
            *extrapolation(device, load.peak_dbm),
            *(_band_warnings(device, load, rx, rx_mw) if rx else ()),
            *_result_warnings(weak, worst_db, rx),
            *_method_warnings(spectrum, load, error_db),
        ),
        load=wanted,
        spectrum=spectrum,
        rx=rx,
    )


def _band_warnings(device: Device, load: Load, rx: Band, rx_mw: float) -> list[Finding]:
    found = []
    reaching = {zone: order for zone in range(_HIGHEST_ZONE + 1) if (order := lowest_order(load, rx, zone))}
    unknown = {zone: order for zone, order in reaching.items() if not _zone_model(device.model, device.even, zone)}
    lowest_known = min((order for zone, order in reaching.items() if zone not in unknown), default=0)
    telling = {zone: order for zone, order in unknown.items() if order <= max(_LOW_ORDER, min(lowest_known, 12))}
    if even := [order for zone, order in telling.items() if zone % 2 == 0]:
        message = (
            f"Even-order products, from order {min(even)}, can reach the receive band and are not in the figure: "
            "odd products say nothing of them. Measure f1+f2, and give --even-slope and --even-ci."
        )
        found.append(Finding("even-order-unmeasured", message))
    if odd := [zone for zone in telling if zone % 2]:
        message = f"Products around harmonic {min(odd)} can reach the receive band, and this model does not cover them."
        found.append(Finding("harmonic-zone-unmodelled", message))
    if not rx_mw:
        found.append(Finding("nothing-in-band", f"No product of this model lands in {rx}."))
    return found


def _result_warnings(weak: bool, worst_db: float | None, rx: Band | None) -> list[Finding]:
    if worst_db is None and rx is None:
        return [
            Finding(
                "nothing-in-band",
                "No product lands on a carrier's own frequency. Give bandwidths, or a band with --rx.",
            )
        ]
    if weak and worst_db is not None and worst_db < _WEAK_CI_DB:
        return [
            Finding(
                "extrapolated",
                "At so low a C/I the device compresses, which a power law leaves out. Measure it, and use --from.",
            )
        ]
    return []


def _method_warnings(spectrum: Spectrum, load: Load, error_db: float) -> list[Finding]:
    if spectrum.raster_hz and not spectrum.on_raster and spectrum.listed_order < 7:
        message = (
            f"The {len(load)} carriers share no raster coarser than {spectrum.raster_hz:g} Hz, so unlisted products "
            "were spread evenly and may be too low on the carriers. Round the frequencies, or give bandwidths."
        )
        return [Finding("approximate", message)]
    if error_db > _NOTABLE_ERROR_DB:
        message = f"Orders too high to list one by one matter here: the method may be off by {error_db:.1f} dB."
        return [Finding("approximate", message)]
    return []


def spec(slope: float, carriers: int, ci_db: float) -> Spec:
    """The two-tone C/I, at the same carrier power, that leaves `ci_db` under this many equal carriers."""
    check_slope(slope)
    load = equal_carriers(carriers, 0.0)

    def needed_db(p: float) -> tuple[float, float]:
        model = odd_term(p, 0.0, 0.0)
        two_db, triple_db = single_product_ci_db(model, True, load)
        return ci_db - (triple_db if triple_db is not None else two_db or 0.0), ci_db - channels(
            model, True, load
        ).worst_ci_db

    ours, cubic = needed_db(slope), needed_db(3.0)
    return Spec(*ours, *cubic, cubic[0] - ours[0], cubic[1] - ours[1])
