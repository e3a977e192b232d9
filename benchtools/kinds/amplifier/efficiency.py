"""DC power and efficiency, from what the supply read at each level."""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchtools.arrays import Reals
from benchtools.estimate import Estimate, half_width_of
from benchtools.findings import Finding
from benchtools.fitting.series import current
from benchtools.kinds.amplifier.results import AmplifierResult, SupplyPoint
from benchtools.readings import SUPPLY_LINES, supply_readings
from benchtools.units import TWO_TONES_DB, from_db, to_db

_SAG = 0.02  # of the supply's voltage, which is worth 0.2 dB of Psat
_RAYLEIGH = -np.log((np.arange(2000) + 0.5) / 2000)
"""Equally likely powers of a noise-like signal's envelope, over their mean."""


def _points(rows: pd.DataFrame, tones: tuple[str, ...]) -> list[SupplyPoint]:
    """Give the points of one sweep, rising."""
    read = current(rows[rows["line"].isin(tones) & ~rows["bound"]])
    outputs = read.pivot(index="input_dbm", columns="line", values="level_dbm").reindex(columns=list(tones))
    table = supply_readings(rows).join(outputs)
    points = []
    for input_dbm, volts, amperes, *outputs_dbm in table.dropna().reset_index().to_numpy(float).tolist():
        input_mw, output_mw = len(tones) * from_db(input_dbm), sum(map(from_db, outputs_dbm))
        shares = [
            mw / 10 / (volts * amperes) if volts * amperes else np.inf for mw in (output_mw, output_mw - input_mw)
        ]
        points.append(
            SupplyPoint(len(tones), to_db(input_mw), to_db(output_mw), volts, amperes, volts * amperes, *shares)
        )
    return points


def _noise_like_w(points: list[SupplyPoint], output_dbm: float) -> float:
    """The one-tone curve of DC power, averaged over the envelope of a noise-like load that gives this mean output."""
    x, y, dc_w = (
        np.array([getattr(p, key) for p in points]) for key in ("input_total_dbm", "output_total_dbm", "dc_power_w")
    )
    means_dbm = np.linspace(x[0] - 20, x[-1], 200)
    inputs_dbm: Reals = means_dbm[:, None] + 10 * np.log10(_RAYLEIGH)
    outputs_mw = 10 ** ((np.interp(inputs_dbm, x, y) + np.minimum(inputs_dbm - x[0], 0)) / 10)
    rising_dbm = np.maximum.accumulate(10 * np.log10(outputs_mw.mean(axis=1)))
    return float(np.interp(output_dbm, rising_dbm, np.interp(inputs_dbm, x, dc_w).mean(axis=1)))


def _at_output(points: list[SupplyPoint], output_dbm: float | None) -> float | None:
    """Give the DC power at an output that the sweep reached."""
    outputs_dbm = np.maximum.accumulate([each.output_total_dbm for each in points])
    if output_dbm is None or not points or not outputs_dbm[0] <= output_dbm <= outputs_dbm[-1]:
        return None
    return float(np.interp(output_dbm, outputs_dbm, [each.dc_power_w for each in points]))


def _percent(output_dbm: float | None, dc_w: float | None) -> float | None:
    return None if output_dbm is None or not dc_w else from_db(output_dbm) / 10 / dc_w


def with_efficiency(result: AmplifierResult, rows: pd.DataFrame) -> tuple[AmplifierResult, list[Finding]]:
    """`rows` are all those of the result's frequency."""
    if SUPPLY_LINES[0] not in rows["line"].tolist():
        return result, []
    ones = _points(rows[rows["sweep"] == "compression"], ("tone",))
    twos = _points(rows[(rows["sweep"] == "two_tone") & (rows["spacing_hz"] == result.spacing_hz)], ("f1", "f2"))
    if not (points := (*ones, *twos)):
        return result, []
    if max(each.pae_percent for each in points) > 100 or min(each.dc_power_w for each in points) <= 0:
        message = "The supply gives less power than the DUT puts out, so there is no efficiency. Check supply.channel."
        return result, [Finding("supply", message)]
    warnings, volts = [], [each.volts for each in points]
    if min(volts) < (1 - _SAG) * max(volts):
        message = (
            f"The supply fell from {max(volts):.3g} to {min(volts):.3g} V, which compresses a DUT early. Raise its"
            " current limit."
        )
        warnings.append(Finding("supply", message))
    output_dbm, dc_w = result.output_total_dbm, None
    is_whole = len(ones) > 2 and result.compression and result.compression.psat_dbm is not None
    if result.level_reached and twos and (tone_dbm := result.spot_tone_dbm) is not None:
        held = min(twos, key=lambda each: abs(each.output_total_dbm - TWO_TONES_DB - tone_dbm))
        output_dbm, dc_w = held.output_total_dbm, held.dc_power_w
    elif output_dbm is not None:
        dc_w = _noise_like_w(ones, output_dbm) if is_whole else _at_output(twos, output_dbm)
    percent = _percent(output_dbm, dc_w)
    ratio = from_db(half_width_of(result.obo_db) or half_width_of(result.spot_oip3_dbm))
    interval = (percent / ratio, percent * ratio) if percent and ratio > 1 else None
    return replace(
        result,
        supply=points,
        dc_power_w=dc_w,
        efficiency_percent=None if percent is None else Estimate.within(percent, interval, "the RF level"),
        p1db_efficiency_percent=_percent(result.p1db_out_dbm, _at_output(ones, result.p1db_out_dbm)),
        peak_efficiency_percent=max(each.efficiency_percent for each in ones) if is_whole else None,
    ), warnings
