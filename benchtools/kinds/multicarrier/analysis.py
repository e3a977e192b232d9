"""Measured multi-carrier C/I, with a two-tone run's prediction beside it."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from benchtools.arrays import Reals
from benchtools.estimate import COVERAGE_95, Estimate, Term, stray_product
from benchtools.findings import Finding
from benchtools.fitting.regression import polynomial
from benchtools.fitting.series import SPOILING_FLAGS, current
from benchtools.kinds.multicarrier.layouts import Notch, draw_phases_rad
from benchtools.kinds.multicarrier.results import MulticarrierPoint, MulticarrierResult
from benchtools.models.device import Device
from benchtools.prediction.backoff import operating_point
from benchtools.prediction.channels import single_product_ci_db
from benchtools.prediction.extrapolation import extrapolation
from benchtools.prediction.load import equal_carriers
from benchtools.prediction.memory import for_beats, load_beats
from benchtools.readings import ANALYZER_IMD, SOURCE_FLOOR, analyzer_imd_db, with_tested_analyzer_imd
from benchtools.results import Analysis
from benchtools.units import DB_PER_SHARE, from_db, to_db

_SOURCE_MARGIN_DB = 10.0  # nearer than this, the source's IM may move a C/I by 3 dB
_FEWEST_FOR_A_LINE = 8  # with fewer realisations, a fitted slope adds more scatter than it takes out
_BIAS_DOUBT = 0.2  # of the notch's bias, which is exact only for a cubic
_BANDS_DB = 0.05  # the carriers and the notch are read through different RBWs
_MOST_NOISE = 2 / 3  # of what is read in the notch


def analyse_multicarrier(
    readings: pd.DataFrame, result: MulticarrierResult, notch: Notch | None, device: Device | None, seed: int
) -> Analysis:
    """Fill in `result`, which so far only names the test, with the C/I at each level and any device's prediction."""
    readings = with_tested_analyzer_imd(readings)
    data = current(readings)
    spoilt = data["flags"].str.contains(SPOILING_FLAGS)
    warnings = [
        Finding(code, f"Readings flagged '{code}' were left out. Lower the sweep, or add a pad.")
        for code in SPOILING_FLAGS.split("|")
        if data["flags"].str.contains(code).any()
    ]
    points, source, luck = [], None, np.ones(0)
    if notch and len(data):
        luck = notch.luck(draw_phases_rad(seed, int(data["draw"].max()) + 1, len(notch.carriers_hz)))
    for (sweep, total_dbm), rows in data[~spoilt].groupby(["sweep", "input_dbm"]):
        level_dbm = float(str(total_dbm))
        point = _notch_point(rows, level_dbm, notch, luck) if notch else _golomb_point(rows, level_dbm, result.carriers)
        if sweep == SOURCE_FLOOR:
            source = point
        elif point:
            points.append(_with_analyzer_imd(point, rows, readings) if notch else point)
    source_db = float(source.ci_db) if source and source.ci_db is not None else result.source_ci_db
    if source_db is not None:
        points = [_widened(point, "the source's IM", source_db) for point in points]
    is_near = source_db is not None and any(x.ci_db and x.ci_db > source_db - _SOURCE_MARGIN_DB for x in points)
    if is_near and source_db != result.source_ci_db:  # the engine has warned of what its own check found
        message = (
            f"The source alone leaves C/I {source_db:.1f} dB, within {_SOURCE_MARGIN_DB:g} dB of some points, which"
            " read too low. Lower the generator's level and its path loss."
        )
        warnings.append(Finding("source-im", message))
    if any(point.ci_db is None for point in points):
        warnings.append(
            Finding(
                "noise-floor",
                "At some levels the products are in the noise, and give no C/I. Start higher, or use a smaller pad.",
            )
        )
    if device and points:
        load = equal_carriers(result.carriers, 0, spacing_hz=result.spacing_hz)
        device = for_beats(device, load_beats(load)) if notch else device
        points = [_with_prediction(point, result, device) for point in points]
        top_dbm = points[-1].output_total_dbm if device.weak else points[-1].input_total_dbm
        warnings += extrapolation(device, equal_carriers(result.carriers, 0).at_total(top_dbm).peak_dbm)
    result = replace(
        result, points=tuple(points), notch_bias_db=notch.bias_db() if notch else None, source_ci_db=source_db
    )
    return Analysis((result,), tuple(warnings))


def _widened(point: MulticarrierPoint, name: str, stray_ci_db: float) -> MulticarrierPoint:
    """Allow for products of this C/I that are not the DUT's."""
    if point.ci_db is None:
        return point
    return replace(point, ci_db=point.ci_db.widened(stray_product(name, stray_ci_db - point.ci_db)))


def _with_analyzer_imd(point: MulticarrierPoint, rows: pd.DataFrame, readings: pd.DataFrame) -> MulticarrierPoint:
    """Allow for what the analyzer is believed to put into the notch at one level, whose data are `rows`."""
    is_here = (readings["sweep"] == rows["sweep"].iloc[0]) & (readings["input_dbm"] == point.input_total_dbm)
    own = readings[is_here & (readings["line"] == ANALYZER_IMD)].drop_duplicates("draw", keep="last")
    if own.empty or point.ci_db is None:
        return point
    margin_db = to_db(_mean_mw(rows[rows["line"] == "notch"]) / _mean_mw(own))
    return _widened(point, "the analyzer's IM", point.ci_db + margin_db)


def _mean_mw(rows: pd.DataFrame) -> float:
    """Give the rows' mean power. Draws are averaged as powers, since a mean of decibels would flatter the DUT."""
    return float(np.mean(10 ** (rows["level_dbm"].to_numpy() / 10)))


def _over_all_phases(read_mw: Reals, luck: Reals) -> tuple[float, float | None]:
    """Give the notch's mean over all phases, and its 95% half-width.

    Every level and every run has the same few draws, so what they are off by would never average out. Each draw's luck
    is known from its phases, though, and a line through the readings against it gives the value at a luck of 1.
    """
    count = len(read_mw)
    if count < 2:
        return float(read_mw[0]), None
    fit = polynomial(luck - 1, read_mw, 1 if count >= _FEWEST_FOR_A_LINE and np.ptp(luck) else 0)
    return float(fit.coefficients[0]), fit.half_width(0)


def _notch_point(rows: pd.DataFrame, total_dbm: float, layout: Notch, luck: Reals) -> MulticarrierPoint | None:
    notches, loaded = rows[rows["line"] == "notch"], len(layout.carriers_hz)
    if notches.empty or not (rows["line"] == "carriers").any():
        return None
    read_mw, noise_mw = 10 ** (notches["level_dbm"].to_numpy() / 10), from_db(float(notches["floor_dbm"].mean()))
    output_mw = _mean_mw(rows[rows["line"] == "carriers"])
    mean_mw, half_mw = _over_all_phases(read_mw, luck[notches["draw"].to_numpy(int)])
    if noise_mw > _MOST_NOISE * mean_mw:
        return MulticarrierPoint(total_dbm, to_db(output_mw), None, draws=len(read_mw))
    im_mw = mean_mw - noise_mw
    # The loaded slots hold IM as well: 8/9 of the centre's density, on average over the band.
    carrier_mw = output_mw / loaded - noise_mw - 8 / 9 * im_mw
    if carrier_mw <= 0:
        return MulticarrierPoint(total_dbm, to_db(output_mw), None, draws=len(read_mw))
    notch_db = to_db(carrier_mw / im_mw)
    ci_db = Estimate(notch_db - layout.bias_db())
    if half_mw is not None:
        of_the_noise_db = 2 * float(notches["uncertainty_db"].max()) * noise_mw / im_mw
        carriers_dbm = rows.loc[rows["line"] == "carriers", "level_dbm"].to_numpy()
        of_the_carriers_db = 2 * float(carriers_dbm.std()) / math.sqrt(len(carriers_dbm))
        ci_db = Estimate(
            ci_db,
            Term.normal("phase realisations", DB_PER_SHARE * half_mw / im_mw),
            Term.normal("noise", math.hypot(of_the_noise_db, of_the_carriers_db)),
            Term.normal("the notch's bias", _BIAS_DOUBT * layout.bias_db()),
            Term.normal("RBW switching", _BANDS_DB),
        )
    return MulticarrierPoint(total_dbm, to_db(output_mw), ci_db, notch_db, draws=len(read_mw))


def _golomb_point(rows: pd.DataFrame, total_dbm: float, carriers: int) -> MulticarrierPoint:
    """Give the C/I of each type of product at one level.

    A PIM bench cannot see the carriers, so there their input stands in: a passive part passes them unchanged.
    """
    tones = rows[rows["line"].str.startswith("carrier")]
    carrier_dbm = to_db(_mean_mw(tones)) if len(tones) else total_dbm - to_db(carriers)

    def ci_db(line: str) -> float | None:
        products = rows[rows["line"] == line]
        if products.empty or products["bound"].any():
            return None
        return carrier_dbm - to_db(_mean_mw(products))

    triple_db, triples = ci_db("im3_triple_beat"), rows[rows["line"] == "im3_triple_beat"]
    half_db = COVERAGE_95 * float(triples["uncertainty_db"].mean()) / math.sqrt(max(len(triples), 1))
    terms = Term.normal("noise", half_db), Term.bias("the analyzer's IM", analyzer_imd_db(3))
    return MulticarrierPoint(
        total_dbm,
        carrier_dbm + to_db(carriers),
        None if triple_db is None else Estimate(triple_db, *terms),
        ci_2f1_f2_db=ci_db("im3_2f1_f2"),
        ci_triple_beat_db=triple_db,
        draws=len(triples),
    )


def _with_prediction(point: MulticarrierPoint, result: MulticarrierResult, device: Device) -> MulticarrierPoint:
    drive_dbm, two_db = point.output_total_dbm if device.weak else point.input_total_dbm, None
    if result.layout == "notch":
        predicted_db: float | None = operating_point(device.model, device.weak, result.carriers, drive_dbm).ci_db
    else:
        two_db, predicted_db = single_product_ci_db(
            device.model, device.weak, equal_carriers(result.carriers, 0).at_total(drive_dbm)
        )
    return replace(
        point,
        obo_db=None if device.psat_dbm is None else device.psat_dbm - point.output_total_dbm,
        predicted_ci_db=predicted_db,
        predicted_ci_2f1_f2_db=two_db,
        difference_db=None if point.ci_db is None or predicted_db is None else point.ci_db - predicted_db,
    )
