"""Multicarrier C/I and receive-band IM for a device and a load."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from benchtools.estimate import Estimate, Term, WithIntervals
from benchtools.findings import INTERNAL, Finding
from benchtools.models.device import Device, Model
from benchtools.models.passive import is_cubic, odd_term
from benchtools.prediction.channels import (
    Channels,
    channels,
    drive_for,
    driven,
    noise_mw,
    single_product_ci_db,
    with_noise_db,
)
from benchtools.prediction.extrapolation import extrapolation, too_strong_for_a_power_law
from benchtools.prediction.load import Load
from benchtools.prediction.memory import NOISE_LIKE_TWO_TONES_DB, excess_db, load_beats, worse_side_db
from benchtools.prediction.receive_band import (
    band_im,
    band_warnings,
    order_unmodelled,
    zone_model,
)
from benchtools.prediction.spectrum.bessel import product_amplitude
from benchtools.prediction.spectrum.orders import Spectrum
from benchtools.units import TWO_TONES_DB, Band, to_db

_MOST_WEIGHED = 33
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
class Prediction(WithIntervals):
    """The C/I of a load through a device. Levels are at the output, unless a name says input."""

    device: str
    carriers: int
    output_total_dbm: float
    input_total_dbm: float | None
    obo_db: float | None
    channel_frequency_hz: tuple[float, ...] | None
    channel_ci_db: tuple[float | None, ...]
    """By frequency; None where no product lands."""
    worst_ci_db: Estimate | None
    ci_2f1_f2_db: float | None
    ci_triple_beat_db: float | None
    rx_im_dbm: Estimate | None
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
    channel_cni_db: tuple[float, ...] | None = None
    """Each channel's C/(N+I), where a link's C/N was given."""
    worst_cni_db: float | None = None


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _figures(label: str, device: Device, model: Model, weak: bool, load: Load, rx: Band | None) -> Figures:
    rx_dbm = _finite(to_db(band_im(model, device.even, load, rx)[0])) if rx else None
    return Figures(
        label, _finite(channels(model, weak, load).worst_ci_db), *single_product_ci_db(model, weak, load), rx_dbm
    )


def _estimate(value: float, fitted: float, others: list[float | None], device: Device) -> Estimate | None:
    """Give a figure with the interval that the perturbed models' `others` leave about the `fitted` model's value."""
    if not math.isfinite(value):
        return None
    shifts_db = (device.magnification * (other - fitted) for other in others if other is not None)
    of_the_model = Term.normal("the model", math.hypot(*shifts_db, device.ci_doubt_db))
    return Estimate(value, of_the_model) if others or device.ci_doubt_db else Estimate(value)


def _excess_db(device: Device, load: Load, low_hz: float, high_hz: float) -> float:
    if not device.models_memory:
        return 0.0
    like_dbm = load.total_dbm + NOISE_LIKE_TWO_TONES_DB * (1 - 2 / len(load) if load.all_cw else 1)
    return excess_db(device.memory, device.weak, load_beats(load, np.array([low_hz]), np.array([high_hz])), like_dbm)


def with_memory(device: Device, load: Load, result: Channels) -> Channels:
    """Each channel is reached by beats of its own. Among many, that is worked out for some and interpolated."""
    if not device.models_memory:
        return result
    if len(load) == 2 and load.all_cw:
        return replace(
            result, worst_ci_db=result.worst_ci_db - worse_side_db(device.memory, device.weak, load.total_dbm)
        )
    chosen = np.unique(np.linspace(0, len(load) - 1, _MOST_WEIGHED).round().astype(int))
    found_db = [_excess_db(device, load, *edges_hz) for edges_hz in np.transpose(load.edges_hz)[chosen].tolist()]
    ci_db = result.ci_db - np.interp(np.arange(len(load)), chosen, found_db)
    return replace(result, ci_db=ci_db, worst_ci_db=float(ci_db.min()))


def rx_excess_db(device: Device, load: Load, rx: Band) -> float:
    """Give how much more than its model a device with memory puts into a receive band."""
    return _excess_db(device, load, rx.low_hz, rx.high_hz)


def predict(
    device: Device,
    wanted: Load,
    rx: Band | None = None,
    product: tuple[int, ...] | None = None,
    cn_db: float | None = None,
) -> Prediction:
    """Predict each channel's C/I for the load `wanted`, whose levels are at the output.

    With `rx` it adds the IM in that band, and with `product`, such as (2, -1), the level of that one product. With
    `cn_db`, a link's C/N at saturation, it adds each channel's C/(N+I).
    """
    noises_mw = None if cn_db is None else noise_mw(wanted.bandwidths_hz, device.psat_dbm, cn_db)
    holding, load = driven(device, wanted)
    if holding is not device:
        input_dbm = drive_for(device, wanted).total_dbm
        return replace(predict(holding, wanted, rx, product, cn_db), input_total_dbm=input_dbm)
    model, weak = device.model, device.weak
    result = channels(model, weak, load)
    rx_mw, rx_error_db, by_lattice = band_im(model, device.even, load, rx) if rx else (0.0, 0.0, False)
    perturbed = [_figures("", device, other, weak, load, rx) for other in device.perturbed]
    # The intervals come from the model as it is fitted. What memory does to each channel only moves them.
    fitted_db, result = result.worst_ci_db, with_memory(device, load, result)
    rx_more_db = rx_excess_db(device, load, rx) if rx else 0.0
    worst_db = _estimate(result.worst_ci_db, fitted_db, [other.worst_ci_db for other in perturbed], device)
    rx_dbm = _estimate(to_db(rx_mw) + rx_more_db, to_db(rx_mw), [other.rx_im_dbm for other in perturbed], device)
    cubic = None
    if device.two_tone:
        tone_dbm, ci_db = device.two_tone
        cubic = _figures("cubic law", device, odd_term(3.0, ci_db, tone_dbm), True, wanted, rx)
    product_dbm, order = None, sum(map(abs, product or ()))
    is_unmodelled = is_cubic(model) and order > 3 and order % 2 == 1
    if product and not is_unmodelled and (term := zone_model(model, device.even, abs(sum(product)))):
        product_dbm = _finite(to_db(product_amplitude(term, load, product) ** 2))
    spectrum, error_db = result.spectrum, max(result.error_db, rx_error_db)
    two_db, triple_db = single_product_ci_db(model, weak, load)
    cni_db = None if noises_mw is None else with_noise_db(result.ci_db, wanted.powers_mw, noises_mw).tolist()
    return Prediction(
        device=device.name,
        carriers=len(load),
        output_total_dbm=wanted.total_dbm,
        input_total_dbm=None if weak else load.total_dbm,
        obo_db=None if device.psat_dbm is None else device.psat_dbm - wanted.total_dbm,
        channel_frequency_hz=tuple(load.frequencies_hz.tolist()),
        channel_ci_db=tuple(map(_finite, result.ci_db.tolist())),
        worst_ci_db=worst_db,
        ci_2f1_f2_db=two_db,
        ci_triple_beat_db=triple_db,
        rx_im_dbm=rx_dbm,
        product_dbm=product_dbm,
        cubic=cubic,
        comparisons=tuple(_comparisons(device, load, rx)),
        method=_method(spectrum, by_lattice) + "; named signals sample by sample" * bool(load.named),
        method_error_db=error_db,
        warnings=(
            *device.warnings,
            *extrapolation(device, load.peak_dbm),
            *(band_warnings(device, load, rx, rx_mw) if rx else ()),
            *[order_unmodelled(f"The product that was asked for is of order {order}")] * is_unmodelled,
            *_result_warnings(device, worst_db, rx),
            *_method_warnings(spectrum, load, error_db),
        ),
        load=wanted,
        spectrum=spectrum,
        rx=rx,
        channel_cni_db=tuple(cni_db) if cni_db else None,
        worst_cni_db=min(cni_db) if cni_db else None,
    )


def _comparisons(device: Device, load: Load, rx: Band | None) -> Iterator[Figures]:
    for name, rival in device.rivals.items():
        yield _figures(name, device, rival, device.weak, load, rx)
    # A bare intercept stands as a C/I of 0 dB, and is no test to scale to.
    if device.two_tone and device.two_tone[1] and device.weak and device.measured_peak_dbm is not None:
        for name, total_db in (("carrier", to_db(len(load))), ("total", TWO_TONES_DB)):
            scaled = load.at_total(device.two_tone[0] + total_db)
            yield _figures(
                f"scaled to the same {name} power as the two-tone test", device, device.model, True, scaled, rx
            )


def _method(spectrum: Spectrum, by_lattice: bool) -> str:
    method = f"summed to order {spectrum.highest_order}"
    if listed := spectrum.listed_order:
        method = f"exact to order {listed if listed % 2 else listed - 1}, {method}"
    return f"{method}; receive band by integration over a lattice of phases" if by_lattice else method


def _result_warnings(device: Device, worst_db: float | None, rx: Band | None) -> list[Finding]:
    if worst_db is None and rx is None:
        return [
            Finding(
                "nothing-in-band",
                "No product lands on a carrier's own frequency. Give bandwidths, or a band with --rx.",
            )
        ]
    return too_strong_for_a_power_law(device, worst_db)


def _method_warnings(spectrum: Spectrum, load: Load, error_db: float) -> list[Finding]:
    if spectrum.raster_hz and not spectrum.on_raster and spectrum.listed_order < 7:
        message = (
            f"The {len(load)} carriers share no raster coarser than {spectrum.raster_hz:g} Hz, so unlisted products "
            "were spread evenly and may be too low on the carriers. Round the frequencies, or give bandwidths."
        )
        return [Finding("approximate", message)]
    if error_db > _NOTABLE_ERROR_DB:
        cause = (
            "Some carriers are narrow beside the whole load"
            if load.named
            else "Orders too high to list one by one matter here"
        )
        message = f"{cause}: the method may be off by {error_db:.1f} dB."
        return [Finding("approximate", message)]
    return []
