"""The IM that all harmonic zones put into a receive band."""

import math

import numpy as np

from benchtools.findings import Finding
from benchtools.models.device import Device, Model
from benchtools.models.passive import PowerLaw, is_cubic
from benchtools.prediction.load import Load
from benchtools.prediction.spectrum.far_band import far_band_mw
from benchtools.prediction.spectrum.orders import HIGHEST_ORDER, Spectrum, im_spectrum
from benchtools.prediction.spectrum.sampled import REACH, sampled_im_mw
from benchtools.units import Band, from_db, to_db

HIGHEST_ZONE = 7
_LOW_ORDER = 8
_CONVERGED_DB = 0.06
_ROUNDING = 1e-20


def lowest_order(carriers: Band, band: Band, zone: int) -> int | None:
    """Give the lowest order around this harmonic whose products can reach the band, from where the carriers lie."""
    low_hz, high_hz = carriers.low_hz, carriers.high_hz
    for minus in range(1 if zone < 2 else 0, (HIGHEST_ORDER - zone) // 2 + 1):
        plus = minus + zone
        if plus * low_hz - minus * high_hz <= band.high_hz and plus * high_hz - minus * low_hz >= band.low_hz:
            return plus + minus
    return None


def zone_model(model: Model, even: Model | None, zone: int) -> Model | None:
    """Give the model of the products around harmonic `zone`, or None if they are unknown.

    `model` holds for zone 1 and `even` for zone 2. Only a power law of the real waveform says what it does around the
    other harmonics.
    """
    term, measured_zone = (model, 1) if zone % 2 else (even, 2)
    if zone == measured_zone:
        return term
    return term.in_zone(zone, measured_zone) if isinstance(term, PowerLaw) else None


def band_im(model: Model, even: Model | None, load: Load, band: Band) -> tuple[float, float, bool]:
    """The power in mW that all zones put into the band, the method's error in dB, and whether it took the lattice."""
    power_mw, doubt_mw, by_lattice = 0.0, 0.0, False
    edges = np.array([band.low_hz]), np.array([band.high_hz])
    for zone in range(HIGHEST_ZONE + 1):
        term, order = zone_model(model, even, zone), lowest_order(load.band, band, zone)
        if term is not None and order is not None:
            spectrum = im_spectrum(term, load, zone, reach_order=order)
            [zone_mw], error_db = spectrum.between(*edges)
            zone_doubt_mw = zone_mw * (from_db(error_db) - 1)
            if zone == 1 and _is_sampled(load, band):
                [zone_mw], error_db = sampled_im_mw(term, load, *edges)
                zone_doubt_mw = zone_mw * (from_db(error_db) - 1)
            elif (
                zone == 1
                and _is_outside(load, band)
                and (error_db > _CONVERGED_DB or _is_past_the_sum(spectrum, load, band))
            ):
                zone_mw, zone_doubt_mw = far_band_mw(term, load, band)
                by_lattice = zone_mw > _ROUNDING * spectrum.total_mw
                zone_mw, zone_doubt_mw = (zone_mw, zone_doubt_mw) if by_lattice else (0.0, 0.0)
            power_mw, doubt_mw = power_mw + zone_mw, doubt_mw + zone_doubt_mw
    return power_mw, to_db(1 + doubt_mw / power_mw) if power_mw else 0.0, by_lattice


def _is_sampled(load: Load, band: Band) -> bool:
    """Say whether the band is near enough for the carriers to be taken as the signals that they name."""
    centre_hz, width_hz = (load.band.high_hz + load.band.low_hz) / 2, load.band.high_hz - load.band.low_hz
    return bool(load.named) and max(band.high_hz - centre_hz, centre_hz - band.low_hz) <= REACH * width_hz


def _is_past_the_sum(spectrum: Spectrum, load: Load, band: Band) -> bool:
    """Say whether the sum holds only rounding error from the band outward, so that it is no mere gap between lines."""
    outward = (-math.inf, band.high_hz) if band.high_hz < load.frequencies_hz[0] else (band.low_hz, math.inf)
    return not spectrum.between(*np.array(outward)[:, None])[0].any()


def _is_outside(load: Load, band: Band) -> bool:
    return band.high_hz < load.band.low_hz or band.low_hz > load.band.high_hz


def band_warnings(device: Device, load: Load, rx: Band, rx_mw: float) -> list[Finding]:
    """Warn of products that can reach the band and that the model does not cover, and of a band that gets none."""
    found = []
    reaching = {zone: order for zone in range(HIGHEST_ZONE + 1) if (order := lowest_order(load.band, rx, zone))}
    unknown = {zone: order for zone, order in reaching.items() if not zone_model(device.model, device.even, zone)}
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
    if is_cubic(device.model) and 3 < (order := reaching.get(1, 0)) <= _LOW_ORDER:
        found.append(order_unmodelled(f"Products of order {order} can reach the receive band"))
    if load.named and not _is_sampled(load, rx):
        message = "For a band so far from the load, its named signals are taken as Gaussian, which has higher peaks."
        found.append(Finding("approximate", message))
    if not rx_mw:
        found.append(Finding("nothing-in-band", f"No product of this model lands in {rx}."))
    return found


def order_unmodelled(symptom: str) -> Finding:
    return Finding(
        "order-unmodelled",
        f"{symptom}, and the cubic law that holds here has none above the third. Measure them, or give the part's"
        " own slope.",
    )
