"""Which model an amplifier's readings can bear, as a device to predict with."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from benchtools.findings import Finding
from benchtools.fitting.amplifier_fit import fit_amplifier
from benchtools.fitting.passive_fit import fit_passive
from benchtools.fitting.screening import Screening
from benchtools.fitting.two_tone import TwoTone
from benchtools.kinds.amplifier.results import AmplifierResult
from benchtools.models.device import Device
from benchtools.models.passive import cubic_device
from benchtools.units import TWO_TONE_PEAK_DB

_WEAK_COMPRESSION_DB = 0.5  # a sweep that compresses less has not reached the knee
_POOR_MODEL_DB = 0.5  # RMS; several times the noise of a reading
_UNRECONCILED = 1.4  # twice the variance
_STILL_CUBIC_DB = 0.15  # the error that is allowed to a cubic, and added to its interval


def device_from(result: AmplifierResult, screening: Screening, droops: bool | None) -> Device | None:
    """Build the device to predict with. Gives None unless there are three spot values, or one tone with its phase.

    Readings that hardly compress give the cubic law or a passive part's model, if either fits; any others give fitted
    AM/AM and AM/PM. `droops` says whether a slow droop of gain is fitted too. If it is None, the droop is fitted
    where the one-tone and two-tone sweeps cannot be reconciled without it.
    """
    one_tone, sweep = result.compression, result.two_tone
    sweep = sweep if sweep and len(sweep.spots) >= 3 else None
    if sweep is None and not (one_tone and result.phase):
        return None
    deepest_db = float(np.abs(sweep.compression_db[sweep.tone.usable]).max()) if sweep else math.inf
    if one_tone:
        gains_db = (one_tone.series.level_dbm - one_tone.series.input_dbm)[one_tone.series.usable]
        deepest_db = max(deepest_db, one_tone.gain_db - float(gains_db[-1]))
    cubic = None
    if sweep and result.oip3_dbm is not None and (interval := result.oip3_dbm.interval):
        peak_dbm, half_db = sweep.spots[-1].tone_dbm + TWO_TONE_PEAK_DB, interval[1] - result.oip3_dbm
        cubic = replace(cubic_device(result.oip3_dbm), measured_peak_dbm=peak_dbm, ci_doubt_db=2 * half_db)
    if sweep and deepest_db < _WEAK_COMPRESSION_DB:  # too far from saturation to say anything of it
        drift_db = abs(sweep.spots[-1].oip3_dbm - (result.oip3_dbm or 0))
        return _doubted(cubic, max(drift_db, deepest_db)) if cubic and drift_db < 1 else _passive(sweep, screening)
    fitted = one_tone or sweep
    assert fitted
    fitting = partial(fit_amplifier, fitted.gain_db, one_tone.series if one_tone else None, result.phase, sweep)
    fit = fitting(bool(droops))
    if droops is None and one_tone and sweep and fit.scatter > _UNRECONCILED:
        fit = drooping if (drooping := fitting(True)).scatter < fit.scatter / _UNRECONCILED else fit
    warnings = [finding for finding in (sweep.warnings if sweep else ()) if finding.code in ("asymmetry", "source-im")]
    if fit.misfit_db > _POOR_MODEL_DB:
        message = (
            f"The model misses the measured IM3 by {fit.misfit_db:.1f} dB RMS, and its intervals are widened by that."
            " Look for memory or drift."
        )
        warnings.append(Finding("poor-model", message))
    reference = None if result.oip3_dbm is None else (float(result.oip3_dbm), 0.0)
    if reference is None and sweep and sweep.spot:
        reference = sweep.spot.tone_dbm, sweep.spot.ci_db
    return Device(
        fit.model,
        weak=False,
        description="fitted AM/AM with " + ("measured AM/PM" if result.phase else "AM/PM inferred from two tones"),
        saturating_input_dbm=one_tone.saturating_input_dbm if one_tone else None,
        measured_peak_dbm=fit.peak_dbm,
        lowest_peak_dbm=_cubic_up_to_dbm(sweep) + TWO_TONE_PEAK_DB if sweep else None,
        small_signal=cubic and _doubted(cubic, _STILL_CUBIC_DB),
        two_tone=reference,
        perturbed=fit.perturbed,
        magnification=fit.magnification,
        ci_doubt_db=math.hypot(fit.misfit_db, sweep.asymmetry_db / 2 if sweep else 0.0),
        warnings=tuple(warnings),
        phase_is_measured=result.phase is not None,
    )


def _doubted(cubic: Device, departure_db: float) -> Device:
    """Give the law's interval, widened for how far gain or spot values depart from it. C/I moves twice as far."""
    return replace(cubic, ci_doubt_db=math.hypot(cubic.ci_doubt_db, 2 * departure_db))


def _cubic_up_to_dbm(sweep: TwoTone) -> float:
    """Give the input per tone up to which gain and spot values stay flat; the lowest clean one if there is no OIP3.

    The splines are loosely held where the products are weakest, and there the cubic law is the better model. Flat spot
    values alone do not show it: in compression, tones and products can fall short by just as much as keeps them so.
    """
    top_dbm = sweep.spots[0].input_dbm
    if sweep.oip3_dbm is None or sweep.fit_range_dbm is None:
        return top_dbm
    spots = [spot for spot in sweep.spots if spot.input_dbm >= sweep.fit_range_dbm[0] - 1e-6]
    usable = sweep.tone.usable
    # A spot value has half of its product's noise, so this is two standard deviations of one.
    noise_db = np.nan_to_num(np.fmax.reduce([side.sigma_db for side in sweep.sidebands(3)]))
    for index, spot in enumerate(spots):
        around_dbm = [each.oip3_dbm for each in spots[max(index - 1, 0) : index + 2]]
        compression_db = np.interp(spot.input_dbm, sweep.tone.input_dbm[usable], sweep.compression_db[usable])
        off_db = abs(np.median(around_dbm) - sweep.oip3_dbm) - np.interp(spot.input_dbm, sweep.tone.input_dbm, noise_db)
        if max(off_db, abs(compression_db)) > _STILL_CUBIC_DB:
            break
        top_dbm = spot.input_dbm
    return top_dbm


def _passive(sweep: TwoTone, screening: Screening) -> Device | None:
    """Fit a passive part's model to products without compression: against the output, from the fuller sideband."""
    products = {}
    for order in (3, 5, 7, 9):
        if sides := sweep.sidebands(order):
            side = max(sides, key=lambda series: series.usable.sum())
            products[order] = replace(side, input_dbm=side.input_dbm + sweep.gain_db)
    return fit.device if (fit := fit_passive(products, screening)) else None
