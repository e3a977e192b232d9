"""C/I in each channel of a load, and the drive that gives a wanted output."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchtools.arrays import Reals
from benchtools.errors import InputError
from benchtools.models.device import Device, Model
from benchtools.prediction.load import Load
from benchtools.prediction.spectrum.bessel import carrier_outputs_mw, product_amplitude
from benchtools.prediction.spectrum.orders import Spectrum, im_spectrum
from benchtools.prediction.spectrum.sampled import sampled_im_mw
from benchtools.units import from_db, to_db

_FINEST_SHARE = 2000
_SHARING_ROUNDS = 20  # a strong carrier suppresses the weak ones, by up to 6 dB in saturation
_SAME_SHARE = 1e-4


@dataclass(frozen=True)
class Channels:
    carriers_mw: Reals
    ci_db: Reals
    """Infinite where nothing lands."""
    worst_ci_db: float
    """The lowest C/I. For two CW carriers, on which nothing lands, it is that of the stronger third-order product."""
    error_db: float
    spectrum: Spectrum


def outputs_mw(model: Model, weak: bool, load: Load) -> Reals:
    return load.powers_mw if weak else carrier_outputs_mw(model, load)


def _resolvable(load: Load) -> Load:
    """Carriers too narrow for the grid are widened, all alike, as far as the gaps between them leave C/I as it is."""
    if len(load) < 2 or load.all_cw:
        return load
    widths_hz = load.bandwidths_hz[~load.is_cw]
    wanted = np.ptp(load.frequencies_hz) / _FINEST_SHARE / widths_hz.min()
    room = np.diff(load.frequencies_hz).min() / (20 * widths_hz.max())
    return replace(load, bandwidths_hz=load.bandwidths_hz * max(min(wanted, room), 1.0))


def channels(model: Model, weak: bool, load: Load, is_quick: bool = False) -> Channels:
    """Compute each carrier's output, and the C/I in its channel, for a load at the input.

    A CW carrier's channel holds the products on its frequency; a modulated one's, those in its bandwidth.
    `is_quick` does not take named signals sample by sample, and may be a decibel or two off for them.
    """
    load = _resolvable(load)
    carriers_mw, im_mw, errors_db = outputs_mw(model, weak, load), np.zeros(len(load)), []
    low_hz, high_hz = load.edges_hz
    for lines_only, chosen in ((True, load.is_cw), (False, ~load.is_cw)):
        if chosen.any():
            spectrum = im_spectrum(model, load, lines_only=lines_only)
            is_sampled = bool(load.named) and not (lines_only or is_quick)
            between = partial(sampled_im_mw, model, load) if is_sampled else spectrum.between
            im_mw[chosen], error_db = between(low_hz[chosen], high_hz[chosen])
            errors_db.append(error_db)
            if not (lines_only or is_sampled):  # a carrier of few slots is smeared into its neighbours
                errors_db.append(min(float(spectrum.step_hz / load.bandwidths_hz[chosen].min()) ** 2, 10.0))
    ci_db = 10 * np.log10(np.divide(carriers_mw, im_mw, np.full(len(load), math.inf), where=im_mw > 0))
    worst_db = float(ci_db.min())
    if len(load) == 2 and load.all_cw:
        strongest = max(product_amplitude(model, load, k) for k in ((2, -1), (-1, 2)))
        worst_db = to_db(carriers_mw.min()) - to_db(strongest**2)
    return Channels(carriers_mw, ci_db, worst_db, max(errors_db), spectrum)


def sampling_offsets_db(model: Model, weak: bool, load: Load) -> Reals:
    """Give what must be added to each channel's quick C/I. It changes slowly with the level and the frequencies."""
    offsets_db = np.zeros(len(load))
    if load.named:
        exact_db, quick_db = (channels(model, weak, load, is_quick).ci_db for is_quick in (False, True))
        np.subtract(exact_db, quick_db, offsets_db, where=np.isfinite(exact_db) & np.isfinite(quick_db))
    return offsets_db


def noise_mw(bandwidths_hz: Reals, psat_dbm: float | None, cn_db: float) -> Reals:
    """Give the noise in each carrier's width. It is flat, and `cn_db` is Psat over all of it."""
    if psat_dbm is None:
        raise InputError("A link's C/N is given at saturation, and this device has no Psat. Add --psat.")
    if not bandwidths_hz.all():
        raise InputError(
            "--cn spreads the noise over the carriers' widths, and a CW carrier has no width. Give a --plan with a"
            " bandwidth for every carrier."
        )
    return np.asarray(from_db(psat_dbm - cn_db) * bandwidths_hz / bandwidths_hz.sum())


def with_noise_db(ci_db: Reals, carriers_mw: Reals, noises_mw: Reals) -> Reals:
    """Give each carrier's C/(N+I)."""
    return np.asarray(-10 * np.log10(10 ** (-ci_db / 10) + noises_mw / carriers_mw))


def keeping_shares(model: Model, weak: bool, wanted: Load) -> Load:
    """Give the input load of this total whose carriers share the output as `wanted` shares the input."""
    load = wanted
    for _ in range(0 if weak else _SHARING_ROUNDS):
        errors = wanted.powers_mw / carrier_outputs_mw(model, load)
        if np.ptp(errors) < _SAME_SHARE * errors.min():
            break
        load = replace(load, powers_mw=load.powers_mw * errors).at_total(wanted.total_dbm)
    return load


def driven(device: Device, wanted: Load) -> tuple[Device, Load]:
    """Give the device that holds at this output, and its load. Below its data, the cubic law takes over."""
    load = drive_for(device, wanted)
    if (small := device.below_its_data()) and load.peak_dbm < (device.lowest_peak_dbm or -math.inf):
        return small, drive_for(small, wanted)
    return device, load


def drive_for(device: Device, wanted: Load) -> Load:
    """Give the input load whose carriers come out as `wanted`."""
    if device.psat_dbm is not None and wanted.total_dbm > device.psat_dbm:
        raise InputError(
            f"The load's total of {wanted.total_dbm:.1f} dBm is above Psat, {device.psat_dbm:.1f} dBm. "
            "Lower the carriers; their levels are taken at the output."
        )
    if device.weak:
        return wanted
    load, highest_dbm = wanted.at_total(wanted.total_dbm - device.small_signal_gain_db - 10), -math.inf
    for _ in range(300):
        out_mw = carrier_outputs_mw(device.model, load)
        errors_db = 10 * np.log10(wanted.powers_mw / out_mw)
        if np.abs(errors_db).max() < 1e-4:
            return load
        total_dbm = to_db(float(out_mw.sum()))
        if total_dbm < highest_dbm - 0.3:
            break
        highest_dbm = max(highest_dbm, min(total_dbm, wanted.total_dbm - 0.3))
        load = replace(load, powers_mw=load.powers_mw * 10 ** (np.clip(errors_db, -3, 3) / 10))
    if np.abs(errors_db).max() < 0.01:
        return load
    raise InputError(
        f"The device cannot deliver {wanted.total_dbm:.1f} dBm with this load: several carriers saturate it below "
        "its one-tone Psat, as part of the power goes into products. Lower the carriers."
    )


def single_product_ci_db(model: Model, weak: bool, load: Load) -> tuple[float | None, float | None]:
    """C/I of one 2f1−f2 and of one f1+f2−f3, if the carriers are equal and CW."""
    if not load.all_cw or np.ptp(load.powers_mw) > 1e-6 * load.powers_mw[0]:
        return None, None
    carrier_dbm = to_db(float(outputs_mw(model, weak, load)[0]))
    two, three = (
        carrier_dbm - to_db(product_amplitude(model, load, k) ** 2) if len(k) <= len(load) else None
        for k in ((2, -1), (1, 1, -1))
    )
    return two, three
