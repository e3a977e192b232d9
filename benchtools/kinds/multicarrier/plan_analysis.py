"""Each carrier's measured C/I under a plan, with a two-tone run's prediction beside it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd

from benchtools.estimate import Estimate, Term, stray_product
from benchtools.findings import Finding
from benchtools.kinds.multicarrier.analysis import analyzer_margin_db, mean_mw, read_notch, unspoilt, warnings_of
from benchtools.kinds.multicarrier.combs import Comb, combs_for, line_names
from benchtools.kinds.multicarrier.layouts import cubic_luck, draw_phases_rad
from benchtools.kinds.multicarrier.results import MeasuredCarrier, MulticarrierPoint, MulticarrierResult
from benchtools.models.device import Device
from benchtools.prediction.channels import channels
from benchtools.prediction.extrapolation import extrapolation
from benchtools.prediction.load import Load
from benchtools.prediction.memory import for_load
from benchtools.prediction.predict import with_memory
from benchtools.readings import SOURCE_FLOOR, with_tested_analyzer_imd
from benchtools.results import Analysis
from benchtools.units import from_db, to_db

# Of the products beside a CW carrier: what noise and its own phase noise may be. Nearer than that, no lower drive could
# show that they are not spurs of the generator.
_MOST_SKIRT = 1 / 4
_CW_UNREAD = Finding(
    "cw-unread", "CW carriers among modulated ones are played, but their C/I is not read, and is not in the worst."
)


@dataclass(frozen=True)
class _Read:
    """One carrier at one level."""

    output_dbm: float
    ci_db: Estimate | None
    least_ci_db: float
    """What it is known to be over, where its IM lay in the noise."""
    draws: int


def _read(comb: Comb, rows: pd.DataFrame, readings: pd.DataFrame, seed: int) -> Iterator[tuple[int, _Read]]:
    """Give each carrier that one comb's rows at one level hold, by its place in the load."""
    by_line = dict(iter(rows.groupby("line")))
    phases_rad = draw_phases_rad(seed, int(rows["draw"].max()) + 1, len(comb.tones_hz))
    lucks = cubic_luck(comb.shares, phases_rad, [each.notch for each in comb.probes])
    # The analyzer's products spread over the carriers as the DUT's do, so its margin in the first holds for all.
    first = by_line.get(line_names(comb.probes[0])[1])
    margin_db = None if first is None else analyzer_margin_db(first, readings)
    for probe, luck in zip(comb.probes, lucks.T, strict=True):
        teeth, notches, mirror = (by_line.get(name) for name in line_names(probe))
        if teeth is None or notches is None:
            continue
        notch = read_notch(notches, teeth, luck, abs(probe.bias_db))
        under_mw = max(notch.im_mw, 0.0) * (len(probe.teeth) > 1)  # a comb's teeth stand in the same IM as its notch
        tooth_mw = mean_mw(teeth) - from_db(float(teeth["floor_dbm"].mean())) - under_mw
        output_dbm = to_db(tooth_mw) + probe.to_carrier_db
        least_db, ci_db = output_dbm - probe.to_im_db - to_db(max(notch.im_mw, 0.0) + notch.noise_mw), None
        skirt_mw = 0.0 if mirror is None else max(mean_mw(mirror) - from_db(float(mirror["floor_dbm"].mean())), 0.0)
        is_clear = mirror is None or skirt_mw + notch.noise_mw < _MOST_SKIRT * notch.im_mw
        if tooth_mw > 0 and is_clear and not notch.is_in_the_noise:
            ci_db = Estimate(output_dbm - probe.to_im_db - to_db(notch.im_mw), *notch.terms)
            ci_db = ci_db.widened(
                Term("phase noise", 0.0, -to_db(1 - skirt_mw / notch.im_mw), "in full", "rectangular")
            )
            ci_db = ci_db if margin_db is None else ci_db.widened(stray_product("the analyzer's IM", margin_db))
        yield probe.carrier, _Read(output_dbm, ci_db, least_db, len(notches))


def _point(total_dbm: float, output_dbm: float, load: Load, read: dict[int, _Read], wanted: int) -> MulticarrierPoint:
    """The worst C/I is known only if every carrier that is to be read has been, and none in the noise may be worse."""
    carriers = [
        MeasuredCarrier(*each) for each in zip(load.frequencies_hz.tolist(), load.bandwidths_hz.tolist(), strict=True)
    ]
    for index, each in read.items():
        carriers[index] = replace(
            carriers[index],
            output_dbm=each.output_dbm,
            ci_db=each.ci_db,
            least_ci_db=each.least_ci_db if each.ci_db is None else None,
        )
    worst_db = min((each.ci_db for each in read.values() if each.ci_db is not None), default=None)
    unknown_db = min((each.least_ci_db for each in read.values() if each.ci_db is None), default=math.inf)
    is_known = worst_db is not None and len(read) == wanted and worst_db <= unknown_db
    draws = min(each.draws for each in read.values())
    return MulticarrierPoint(
        total_dbm, output_dbm, worst_db if is_known else None, draws=draws, channels=tuple(carriers)
    )


def _with_the_source(read: _Read, source_db: float | None) -> _Read:
    if read.ci_db is None or source_db is None:
        return read
    return replace(read, ci_db=read.ci_db.widened(stray_product("the source's IM", source_db - read.ci_db)))


def _with_prediction(point: MulticarrierPoint, load: Load, device: Device) -> MulticarrierPoint:
    """The prediction is for what was played: the plan's shares at the input, with every modulated carrier as noise."""
    played = load.at_total(point.output_total_dbm if device.weak else point.input_total_dbm)
    found, carriers = with_memory(device, played, channels(device.model, device.weak, played)), []
    for each, ci_db in zip(point.channels or (), found.ci_db.tolist(), strict=True):
        is_compared = each.ci_db is not None and math.isfinite(ci_db)
        difference_db = (each.ci_db or 0.0) - ci_db if is_compared else None
        carriers.append(
            replace(each, predicted_ci_db=ci_db if math.isfinite(ci_db) else None, difference_db=difference_db)
        )
    of_those_read = (each.predicted_ci_db for each in carriers if each.output_dbm is not None)
    worst_db = min((each for each in of_those_read if each is not None), default=None)
    return replace(
        point,
        channels=tuple(carriers),
        obo_db=None if device.psat_dbm is None else device.psat_dbm - point.output_total_dbm,
        predicted_ci_db=worst_db,
        difference_db=None if point.ci_db is None or worst_db is None else point.ci_db - worst_db,
    )


def analyse_plan(
    readings: pd.DataFrame, result: MulticarrierResult, load: Load, device: Device | None, seed: int
) -> Analysis:
    """Fill in `result`, which so far only names the test, with each carrier's C/I at each level."""
    readings = with_tested_analyzer_imd(readings)
    data, warnings = unspoilt(readings)
    combs = {each.name_hz: each for each in combs_for(load)}
    floor: dict[int, _Read] = {}
    by_level: dict[float, dict[int, _Read]] = {}
    for (sweep, name_hz, total_dbm), rows in data.groupby(["sweep", "spacing_hz", "input_dbm"]):
        into = floor if sweep == SOURCE_FLOOR else by_level.setdefault(float(str(total_dbm)), {})
        into.update(_read(combs[float(str(name_hz))], rows, readings, seed))
    sources_db = {index: float(each.ci_db) for index, each in floor.items() if each.ci_db is not None}
    wholes, points = data[(data["line"] == "carriers") & (data["sweep"] != SOURCE_FLOOR)], []
    for total_dbm, read in sorted(by_level.items()):
        if read and len(whole := wholes[wholes["input_dbm"] == total_dbm]):
            read = {n: _with_the_source(each, sources_db.get(n, result.source_ci_db)) for n, each in read.items()}
            points.append(
                _point(total_dbm, to_db(mean_mw(whole)), load, read, sum(len(x.probes) for x in combs.values()))
            )
    source_db = min(sources_db.values(), default=result.source_ci_db)
    warnings += [*warnings_of(points, source_db, result), *[_CW_UNREAD] * bool(load.is_cw.any() and not load.all_cw)]
    if device and points:
        device = for_load(device, load)
        points = [_with_prediction(point, load, device) for point in points]
        top_dbm = points[-1].output_total_dbm if device.weak else points[-1].input_total_dbm
        warnings += extrapolation(device, load.at_total(top_dbm).peak_dbm)
    return Analysis((replace(result, points=tuple(points), source_ci_db=source_db),), tuple(warnings))
