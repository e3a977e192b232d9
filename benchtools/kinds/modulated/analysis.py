"""Measured ACLR and regrowth, with a two-tone run's prediction beside them."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from benchtools.estimate import Estimate, Term, stray_product
from benchtools.findings import Finding, distinct
from benchtools.fitting.series import SPOILING_FLAGS
from benchtools.kinds.modulated.results import RATIOS, ModulatedPoint, ModulatedResult, bands_of
from benchtools.models.device import Device
from benchtools.prediction.extrapolation import extrapolation
from benchtools.prediction.memory import with_doubt
from benchtools.prediction.signals.catalogue import Signal
from benchtools.prediction.signals.linearity import at_drive, prepared, ratio_at
from benchtools.prediction.signals.ratios import Ratio, Ratios
from benchtools.prediction.signals.spectra import envelope_of
from benchtools.readings import ANALYZER_IMD, SOURCE_FLOOR, Reading, as_readings, with_tested_analyzer_imd
from benchtools.results import Analysis
from benchtools.units import from_db, to_db

_SOURCE_MARGINS_DB = (15.0, 3.0)  # the source's own this near is told of, and this near withholds the figure
_METHOD_DB = 0.1  # the bands are read through different RBWs, and one may lose a sliver

Lines = Mapping[str, Reading]


@dataclass(frozen=True)
class _Side:
    """The power beside the signal over that at its centre."""

    share: float
    sigma_db: float
    is_bound: bool


def _sides(lines: Lines, ratio: Ratio, signal: Signal) -> list[_Side]:
    """Give the lower and the upper; or none, if a reading is missing."""
    if not set(names := RATIOS[ratio]) <= lines.keys() or (centre := lines[names[0]]).bound:
        return []
    bands = bands_of(signal)
    return [
        _Side(
            from_db(lines[name].level_dbm - centre.level_dbm) * bands[names[0]].width_hz / bands[name].width_hz,
            math.hypot(lines[name].uncertainty_db, centre.uncertainty_db),
            bool(lines[name].bound),
        )
        for name in names[1:]
    ]


def _source_share(source: list[_Side], waveform_db: float) -> float:
    """Give what the generator adds to the waveform's own.

    It counts only if it stands out of the noise on both sides.
    """
    if not source or any(side.is_bound for side in source):
        return 0.0
    return max(sum(side.share for side in source) / 2 - from_db(-waveform_db), 0.0)


def _worse(sides: list[_Side], source: float, analyzer: float) -> tuple[list[float], Estimate | None]:
    """Give each side's ratio, and the worse one. `source` and `analyzer` are the shares that those make.

    The source's is taken off as a power. Either may add to the DUT's as a voltage, and the interval allows for that.
    """
    if not sides or any(side.is_bound or side.share < source * from_db(_SOURCE_MARGINS_DB[1]) for side in sides):
        return [], None
    values_db = [-to_db(side.share - source) for side in sides]
    worse = max(sides, key=lambda side: side.share)
    noise_db = math.hypot(*(side.sigma_db for side in sides))
    # The lower of two noisy values is too low, by what the noise explains.
    value_db = (sum(values_db) - math.sqrt(max((values_db[0] - values_db[1]) ** 2 - 2 * noise_db**2, 0.0))) / 2
    stray = (math.sqrt(source) + math.sqrt(analyzer)) / math.sqrt(worse.share)
    return values_db, Estimate(
        value_db,
        Term.normal("noise", 2 * worse.sigma_db * worse.share / (worse.share - source)),
        Term.normal("RBW switching", _METHOD_DB),
        stray_product("the bench's IM", -2 * to_db(stray)),
    )


def analyse_modulated(readings: pd.DataFrame, frequency_hz: float, signal: Signal, device: Device | None) -> Analysis:
    """`signal` is as it was played."""
    levels: dict[tuple[str, float], dict[str, Reading]] = {}
    spoilt = set()
    readings = with_tested_analyzer_imd(readings)
    for each in as_readings(readings[(readings["role"] == "data") | (readings["line"] == ANALYZER_IMD)]):
        if flags := re.findall(SPOILING_FLAGS, each.flags):
            spoilt |= set(flags)
        else:
            levels.setdefault((each.sweep, each.input_dbm), {})[each.line] = each
    warnings = [
        Finding(code, f"Readings flagged '{code}' were left out. Lower the sweep, or add a pad.")
        for code in sorted(spoilt)
    ]
    device, ratios = prepared(device, signal) if device else (None, Ratios(signal, envelope_of(signal)))
    floor = next((lines for (sweep, _), lines in levels.items() if sweep == SOURCE_FLOOR), {})
    source = {ratio: _source_share(_sides(floor, ratio, signal), ratios.own_db(ratio)) for ratio in RATIOS}
    points = [
        _point(lines, signal, source)
        for (sweep, _), lines in sorted(levels.items())
        if sweep == "modulated" and "carriers" in lines
    ]
    if device and points:
        points = [_with_prediction(point, device, ratios) for point in points]
        top_dbm = points[-1].output_total_dbm if device.weak else points[-1].input_total_dbm
        warnings += [
            *with_doubt(device, ratios.beats_for("aclr")).warnings,
            *extrapolation(device, top_dbm + ratios.crest_db),
        ]
    own = _sides(floor, "aclr", signal)
    own_db, rate_hz = -to_db(max(side.share for side in own)) if own else None, signal.symbol_rate_hz or 0.0
    result = ModulatedResult(
        frequency_hz,
        str(signal),
        rate_hz * signal.channel_width,
        rate_hz * signal.channel_offset,
        rate_hz * signal.regrowth_offset,
        tuple(points),
        source_aclr_db=None if any(side.is_bound for side in own) else own_db,
        source_aclr_least_db=own_db,
    )
    return Analysis((result,), distinct([*warnings, *_bench_warnings(result, -to_db(source["aclr"]))]))


def _point(lines: Lines, signal: Signal, source: Mapping[Ratio, float]) -> ModulatedPoint:
    whole = lines["carriers"]
    analyzer = from_db(lines[ANALYZER_IMD].level_dbm - whole.level_dbm) if ANALYZER_IMD in lines else 0.0
    sides_db, aclr_db = _worse(_sides(lines, "aclr", signal), source["aclr"], analyzer)
    _, regrowth_db = _worse(_sides(lines, "regrowth", signal), source["regrowth"], analyzer)
    lower_db, upper_db = sides_db or (None, None)
    output_dbm = whole.level_dbm + to_db(1 + sum(from_db(-each) for each in sides_db))
    return ModulatedPoint(whole.input_dbm, output_dbm, aclr_db, lower_db, upper_db, regrowth_db)


def _with_prediction(point: ModulatedPoint, device: Device, ratios: Ratios) -> ModulatedPoint:
    model, drive_dbm = at_drive(device, ratios, point.output_total_dbm if device.weak else point.input_total_dbm)
    aclr_db = ratio_at(model, ratios, "aclr", drive_dbm)
    return replace(
        point,
        obo_db=None if device.psat_dbm is None else device.psat_dbm - point.output_total_dbm,
        predicted_aclr_db=aclr_db,
        predicted_regrowth_db=ratios.criterion(model, "regrowth").point(model.model, model.weak, drive_dbm).ci_db,
        difference_db=None if point.aclr_db is None else point.aclr_db - aclr_db,
    )


def _may_be_the_sources(result: ModulatedResult) -> bool:
    """A DUT's ACLR falls by about 2 dB for each dB of drive, and a generator's stays as it is."""
    known = [(point.input_total_dbm, point.aclr_db) for point in result.points if point.aclr_db is not None][:2]
    if not known or (result.source_aclr_least_db or 0.0) > known[0][1] + _SOURCE_MARGINS_DB[0]:
        return False
    return len(known) < 2 or known[0][1] - known[1][1] < known[1][0] - known[0][0]


def _bench_warnings(result: ModulatedResult, added_db: float) -> list[Finding]:
    """`added_db` is the ACLR of what the generator adds."""
    found, best_db = [], max((point.aclr_db or math.inf for point in result.points), default=-math.inf)
    known_db = max((point.aclr_db or -math.inf for point in result.points), default=-math.inf)
    if added_db < min(best_db, known_db + 20) + _SOURCE_MARGINS_DB[0]:
        message = (
            f"The generator alone has an ACLR of {added_db:.1f} dB. That was taken off, but it widens the intervals,"
            " and levels at which the DUT adds less than it are left empty. Lower the generator's level and its path"
            " loss."
        )
        found.append(Finding("source-im", message))
    elif result.source_aclr_db is None and _may_be_the_sources(result):
        message = (
            "The generator's own ACLR lay in the noise, so the best figures may be the generator's and not the"
            " DUT's. Use a smaller pad, or start higher."
        )
        found.append(Finding("noise-floor", message))
    if best_db == math.inf:
        message = (
            "At some levels the adjacent channel shows too little of the DUT to give an ACLR. Start higher, or use a"
            " smaller pad."
        )
        found.append(Finding("noise-floor", message))
    return found
