"""Measured multi-carrier C/I, with a two-tone run's prediction beside it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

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
    data, warnings = unspoilt(readings)
    points, source, luck = [], None, np.ones(0)
    if notch and len(data):
        luck = notch.luck(draw_phases_rad(seed, int(data["draw"].max()) + 1, len(notch.carriers_hz)))
    for (sweep, total_dbm), rows in data.groupby(["sweep", "input_dbm"]):
        level_dbm = float(str(total_dbm))
        point = _notch_point(rows, level_dbm, notch, luck) if notch else _golomb_point(rows, level_dbm, result.carriers)
        if sweep == SOURCE_FLOOR:
            source = point
        elif point:
            points.append(_with_analyzer_imd(point, rows, readings) if notch else point)
    source_db = float(source.ci_db) if source and source.ci_db is not None else result.source_ci_db
    if source_db is not None:
        points = [_widened(point, "the source's IM", source_db) for point in points]
    warnings += warnings_of(points, source_db, result)
    if device and points:
        load = equal_carriers(result.carriers, 0, spacing_hz=result.spacing_hz or 1.0)
        device = for_beats(device, load_beats(load)) if notch else device
        points = [_with_prediction(point, result, device) for point in points]
        top_dbm = points[-1].output_total_dbm if device.weak else points[-1].input_total_dbm
        warnings += extrapolation(device, equal_carriers(result.carriers, 0).at_total(top_dbm).peak_dbm)
    result = replace(
        result, points=tuple(points), notch_bias_db=notch.bias_db() if notch else None, source_ci_db=source_db
    )
    return Analysis((result,), tuple(warnings))


def unspoilt(readings: pd.DataFrame) -> tuple[pd.DataFrame, list[Finding]]:
    """Give the data that can be used, and a warning for each kind that cannot."""
    data = current(readings)
    warnings = [
        Finding(code, f"Readings flagged '{code}' were left out. Lower the sweep, or add a pad.")
        for code in SPOILING_FLAGS.split("|")
        if data["flags"].str.contains(code).any()
    ]
    return data[~data["flags"].str.contains(SPOILING_FLAGS)], warnings


def warnings_of(
    points: Sequence[MulticarrierPoint], source_db: float | None, result: MulticarrierResult
) -> Iterator[Finding]:
    is_near = source_db is not None and any(x.ci_db and x.ci_db > source_db - _SOURCE_MARGIN_DB for x in points)
    if is_near and source_db != result.source_ci_db:  # the engine has warned of what its own check found
        yield Finding(
            "source-im",
            f"The source alone leaves C/I {source_db:.1f} dB, within {_SOURCE_MARGIN_DB:g} dB of some points, which"
            " read too low. Lower the generator's level and its path loss.",
        )
    if any(point.ci_db is None for point in points):
        yield Finding(
            "noise-floor",
            "At some levels the products are in the noise, and give no C/I. Start higher, or use a smaller pad.",
        )


def _widened(point: MulticarrierPoint, name: str, stray_ci_db: float) -> MulticarrierPoint:
    """Allow for products of this C/I that are not the DUT's."""
    if point.ci_db is None:
        return point
    return replace(point, ci_db=point.ci_db.widened(stray_product(name, stray_ci_db - point.ci_db)))


def analyzer_margin_db(notches: pd.DataFrame, readings: pd.DataFrame) -> float | None:
    """Give how far a notch's readings at one level lie over what the analyzer is believed to put there."""
    first = notches.iloc[0]
    is_here = (readings[["sweep", "spacing_hz", "input_dbm"]] == first[["sweep", "spacing_hz", "input_dbm"]]).all(
        axis=1
    )
    own = readings[is_here & (readings["line"] == ANALYZER_IMD)].drop_duplicates("draw", keep="last")
    return None if own.empty else to_db(mean_mw(notches) / mean_mw(own))


def _with_analyzer_imd(point: MulticarrierPoint, rows: pd.DataFrame, readings: pd.DataFrame) -> MulticarrierPoint:
    if point.ci_db is None or (margin_db := analyzer_margin_db(rows[rows["line"] == "notch"], readings)) is None:
        return point
    return _widened(point, "the analyzer's IM", point.ci_db + margin_db)


def mean_mw(rows: pd.DataFrame) -> float:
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


@dataclass(frozen=True)
class NotchReading:
    """The power in one slot of a notch, over all phases."""

    im_mw: float
    noise_mw: float
    terms: tuple[Term, ...]
    """Of a C/I that rests on it. There are none after a single draw."""

    @property
    def is_in_the_noise(self) -> bool:
        return self.noise_mw > _MOST_NOISE * (self.im_mw + self.noise_mw)


def read_notch(notches: pd.DataFrame, carriers: pd.DataFrame, luck: Reals, bias_db: float) -> NotchReading:
    """`carriers` are the readings that it is set against. `luck` is by draw."""
    read_mw, noise_mw = 10 ** (notches["level_dbm"].to_numpy() / 10), from_db(float(notches["floor_dbm"].mean()))
    held_mw, half_mw = _over_all_phases(read_mw, luck[notches["draw"].to_numpy(int)])
    found = NotchReading(held_mw - noise_mw, noise_mw, ())
    if half_mw is None or found.is_in_the_noise:
        return found
    of_the_noise_db = 2 * float(notches["uncertainty_db"].max()) * noise_mw / found.im_mw
    of_the_carriers_db = 2 * float(carriers["level_dbm"].to_numpy().std()) / math.sqrt(len(carriers))
    terms = (
        Term.normal("phase realisations", DB_PER_SHARE * half_mw / found.im_mw),
        Term.normal("noise", math.hypot(of_the_noise_db, of_the_carriers_db)),
        Term.normal("the notch's bias", _BIAS_DOUBT * bias_db),
        Term.normal("RBW switching", _BANDS_DB),
    )
    return replace(found, terms=terms)


def _notch_point(rows: pd.DataFrame, total_dbm: float, layout: Notch, luck: Reals) -> MulticarrierPoint | None:
    notches, carriers = rows[rows["line"] == "notch"], rows[rows["line"] == "carriers"]
    if notches.empty or carriers.empty:
        return None
    notch, output_mw = read_notch(notches, carriers, luck, layout.bias_db()), mean_mw(carriers)
    # The loaded slots hold IM as well: 8/9 of the centre's density, on average over the band.
    carrier_mw = output_mw / len(layout.carriers_hz) - notch.noise_mw - 8 / 9 * notch.im_mw
    if notch.is_in_the_noise or carrier_mw <= 0:
        return MulticarrierPoint(total_dbm, to_db(output_mw), None, draws=len(notches))
    notch_db = to_db(carrier_mw / notch.im_mw)
    ci_db = Estimate(notch_db - layout.bias_db(), *notch.terms)
    return MulticarrierPoint(total_dbm, to_db(output_mw), ci_db, notch_db, draws=len(notches))


def _golomb_point(rows: pd.DataFrame, total_dbm: float, carriers: int) -> MulticarrierPoint:
    """Give the C/I of each type of product at one level.

    A PIM bench cannot see the carriers, so there their input stands in: a passive part passes them unchanged.
    """
    tones = rows[rows["line"].str.startswith("carrier")]
    carrier_dbm = to_db(mean_mw(tones)) if len(tones) else total_dbm - to_db(carriers)

    def ci_db(line: str) -> float | None:
        products = rows[rows["line"] == line]
        if products.empty or products["bound"].any():
            return None
        return carrier_dbm - to_db(mean_mw(products))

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
