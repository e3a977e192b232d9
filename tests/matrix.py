"""Every kind and level mode against every bad bench and awkward DUT.

A cell is clean if no limit is passed, and each figure is inside its interval or within 0.3 dB of the truth. Failing
that, a warning or a refusal must name the true cause, and there must be no PASS or FAIL.
"""

import contextlib
import copy
import itertools
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from unittest import mock

import numpy as np

from benchtools.config.bench import BenchConfig
from benchtools.kinds.table import KINDS
from benchtools.simulator.server import Simulation
from benchtools.storage.readings_file import read_readings
from tests import signal_truth, time_domain
from tests.benches import PIM, bench, measure, pim_bench, script
from tests.level_campaigns import passed_limits

NEAR_DB = 0.3
GAIN_DB, OIP3_DBM, OIP2_DBM = 20, 35, 50
PSAT_DBM = OIP3_DBM + 10 * np.log10(4 / 27)
P1DB_DBM = OIP3_DBM + 10 * np.log10(1 - 10**-0.05) - 1
DUT = {"model": "polynomial", "gain": GAIN_DB, "oip3": OIP3_DBM, "oip2": OIP2_DBM}
PART = {"im3": -112, "slope": 2.5}
FAULT_CODES = {
    *("analyzer-im", "source-im", "spur", "drift", "tone-imbalance", "off-frequency", "level-step", "implausible"),
    *("limit-passed", "attenuator", "gain-mismatch", "asymmetry", "overload", "unlevelled", "not-judged"),
}
"""The warnings that say that something is wrong with the bench or the part."""


def cubic(r):
    linear = r * 10 ** (GAIN_DB / 20)
    held = np.minimum(linear, np.sqrt(10 ** (OIP3_DBM / 10) / 3))
    return held * (1 - held**2 / 10 ** (OIP3_DBM / 10))


# Each of these gives a run's figures as (name, value, interval, truth).


def _figure(result, key, truth):
    return key, getattr(result, key), getattr(result, f"{key}_interval", None), truth


def _closed_form(*keys):
    truths = {"gain_db": GAIN_DB, "oip3_dbm": OIP3_DBM, "oip2_dbm": OIP2_DBM, "psat_dbm": PSAT_DBM}
    truths |= {"p1db_out_dbm": P1DB_DBM, "lf_tone_db": OIP3_DBM - PSAT_DBM}
    return lambda results: [_figure(each, key, truths[key]) for each in results for key in keys]


def _spot(input_dbm):
    tone_dbm, product_dbm = (time_domain.two_tone_dbm(cubic, input_dbm, order)[0] for order in (1, 3))
    truths = {"spot_oip3_dbm": 1.5 * tone_dbm - product_dbm / 2, "gain_db": tone_dbm - input_dbm}
    return lambda results: [_figure(each, key, truth) for each in results for key, truth in truths.items()]


@cache
def _triple_beat_db(total_dbm, carriers):
    slots = np.array([0, 100, 410, 630][:carriers])
    tones_mw, im_mw = time_domain.simulate(cubic, slots, np.full(carriers, 10 ** (total_dbm / 10) / carriers), 8)
    return 10 * np.log10(tones_mw.mean() / im_mw[slots[1] + slots[2] - slots[0]])


@cache
def _noise_ci_db(total_dbm):
    return time_domain.noise_load(cubic, total_dbm, size=1 << 19)[1]


@cache
def _aclr_db(total_dbm):
    amplify = lambda x: time_domain.pass_through(cubic, x)  # noqa: E731
    return signal_truth.true_figures(amplify, "qpsk", total_dbm, symbols=1 << 14)[1]["aclr"]


def _points(key, truth):
    def figures(results):
        points = [point for each in results for point in each.points]
        return [
            *(_figure(point, key, truth(point.input_total_dbm)) for point in points),
            *(_figure(point, "output_total_dbm", _output_dbm(point.input_total_dbm)) for point in points),
        ]

    return figures


def _output_dbm(total_dbm):
    """Many carriers compress a cubic twice as far as one tone of their power does, and QPSK hardly further."""
    return total_dbm + GAIN_DB + 20 * np.log10(1 - 1.6 * 10 ** ((total_dbm + GAIN_DB - OIP3_DBM) / 10))


def _pim(level_dbm):
    return lambda results: [_figure(each, "pim_dbm", level_dbm) for each in results]


def _even_pim(results):
    return [
        _figure(each.products[0], "spot_ci_db", 160 - each.products[0].spot_tone_dbm)
        for each in results
        if each.products[0].spot_tone_dbm
    ] or [("spot_ci_db", None, None, 0)]


def _paths(results):
    return [("path error", each.source_errors_db[0] + each.analyzer_errors_db[0], None, 0.0) for each in results]


def _scripted(results):
    truths_dbm = [time_domain.two_tone_dbm(cubic, -10.0, order)[0] for order in (1, 3)]
    return [
        (line.frequency_hz, None if line.is_bound else line.level_dbm, None, truth_dbm)
        for each in results
        for line, truth_dbm in zip(each.lines, truths_dbm, strict=False)
    ]


def _own_script(held):
    held.tones(["1999.5 MHz", "2000.5 MHz"], -10)
    held.read("1999.5 MHz")
    held.read("1998.5 MHz")


@dataclass(frozen=True)
class Mode:
    procedure: dict
    figures: Callable
    spec: dict = field(default_factory=dict)
    """Limits that the true part meets by 2 dB or so."""
    lab: dict = field(default_factory=lambda: bench(DUT, pad=20))
    product_hz: float | None = 1998.5e6
    """Where it reads a product."""

    @property
    def kind(self):
        return self.procedure["kind"]

    @property
    def is_passive(self):
        return "pim" in self.lab or self.kind == "through"

    @property
    def has_one_source(self):
        return len(self.lab["sources"]) == 1 or self.product_hz is None


AMPLIFIER = {"kind": "amplifier", "frequency": "2 GHz"}
TWO_TONES = {"start": -22, "stop": -4, "step": 2}
OIP3_SPEC = {"oip3_dbm": {"min": 33}, "gain_db": {"min": 18.5}}
BAND = {"frequency": ["2 GHz", "2.1 GHz", "2.2 GHz"], "dut": {"max_gain": 25}}
CARRIERS = {"kind": "multicarrier", "frequency": "2 GHz", "total": {"start": -15, "stop": -10, "step": 5}}
GOLOMB = CARRIERS | {"layout": "golomb", "spacing": "200 kHz"}
VECTOR = bench(DUT, ["N5182B"], pad=20)
PIM_LAB = pim_bench([PART], residual=-140)
EVEN_PIM_LAB = pim_bench([], residual=None) | {"pim": {"tx": "880-960 MHz", "rx": "1800-1900 MHz"}}
EVEN_PIM_LAB["simulator"]["dut"] |= {"oip2": 160}
UNJUDGED = {key: value for key, value in PIM.items() if key != "limit"}

MODES = {
    "stepped two tones": Mode(AMPLIFIER | {"two_tone": TWO_TONES}, _closed_form("gain_db", "oip3_dbm"), OIP3_SPEC),
    "stepped one tone": Mode(
        AMPLIFIER | {"compression": {"start": -16, "stop": 14}},
        _closed_form("gain_db", "p1db_out_dbm", "psat_dbm"),
        {"p1db_out_dbm": {"min": 22.5}},
        bench(DUT, pad=20, limits={"dut_input": 14}) | {"sources": [{"resource": "sim:N5182B", "loss": 0}]},
        None,
    ),
    "held output": Mode(AMPLIFIER | BAND | {"two_tone": {"output": 8}}, _spot(-11.95), OIP3_SPEC),
    "held input": Mode(AMPLIFIER | {"two_tone": {"input": -12}}, _spot(-12.0), OIP3_SPEC),
    "found OIP3": Mode(AMPLIFIER | {"find": ["gain", "oip3"]}, _closed_form("gain_db", "oip3_dbm"), OIP3_SPEC),
    "found LF": Mode(
        AMPLIFIER | {"find": ["lf"]},
        _closed_form("oip3_dbm", "psat_dbm", "lf_tone_db"),
        {"lf_tone_db": {"min": 6.5}},
        bench(DUT, pad=20, limits={"dut_input": 14}) | {"sources": [{"resource": "sim:N5182B", "loss": 0}] * 2},
    ),
    "two tones from one source": Mode(
        AMPLIFIER | {"two_tone": TWO_TONES}, _closed_form("gain_db", "oip3_dbm"), OIP3_SPEC, VECTOR
    ),
    "second order": Mode(
        {"kind": "second-order", "f1": "1 GHz", "f2": "1.1 GHz", "two_tone": {"start": -22, "stop": -8, "step": 2}},
        _closed_form("gain_db", "oip2_dbm"),
        {"oip2_dbm": {"min": 47}, "gain_db": {"min": 18.5}},
        product_hz=2.1e9,
    ),
    "golomb from one source": Mode(
        GOLOMB | {"carriers": 4}, _points("ci_db", lambda x: _triple_beat_db(x, 4)), {"ci_db": {"min": 52}}, VECTOR, 0.0
    ),
    "golomb from three sources": Mode(
        GOLOMB | {"carriers": 3},
        _points("ci_db", lambda x: _triple_beat_db(x, 3)),
        {"ci_db": {"min": 50}},
        bench(DUT, ["N5181B"] * 3, pad=20),
        0.0,
    ),
    "notch": Mode(
        CARRIERS
        | {"carriers": 200, "notch": 20, "spacing": "25 kHz", "uncertainty": 0.5}
        | {"total": {"start": -13, "stop": -10, "step": 3}},
        _points("ci_db", _noise_ci_db),
        {"ci_db": {"min": 45}},
        VECTOR,
        2e9,
    ),
    "modulated": Mode(
        {"kind": "modulated", "frequency": "2 GHz", "signal": "qpsk", "symbol_rate": "1 MHz", "uncertainty": 0.2}
        | {"total": {"start": -6, "stop": -3, "step": 3}},
        _points("aclr_db", _aclr_db),
        {"aclr_db": {"min": 45}},
        VECTOR,
        2001.3e6,
    ),
    "through": Mode({"kind": "through", "frequency": "2 GHz", "two_tone": TWO_TONES | {"step": 6}}, _paths),
    "script": Mode({"kind": "script"}, _scripted),
    "fixed PIM": Mode(PIM, _pim(-112), lab=PIM_LAB, product_hz=1870e6),
    "swept PIM": Mode(PIM | {"mode": "swept", "sweep_step": "10 MHz"}, _pim(-112), lab=PIM_LAB, product_hz=1870e6),
    "PIM against time": Mode(PIM | {"mode": "time", "duration": 4}, _pim(-112), lab=PIM_LAB, product_hz=1870e6),
    "PIM slope": Mode(PIM | {"slope": {"start": 39, "stop": 43}}, _pim(-112), lab=PIM_LAB, product_hz=1870e6),
    "second-order PIM": Mode(
        {"kind": "second-order", "f1": "900 MHz", "f2": "950 MHz", "two_tone": {"start": 37, "stop": 43, "step": 2}},
        _even_pim,
        lab=EVEN_PIM_LAB,
        product_hz=1850e6,
    ),
    "residual": Mode(UNJUDGED | {"kind": "residual"}, _pim(-118), lab=pim_bench([], residual=-118), product_hz=1870e6),
    "standard": Mode(UNJUDGED | {"kind": "standard", "expected": -80}, _pim(-80), lab=PIM_LAB, product_hz=1870e6),
}
MEASURING_KINDS = {name for name, kind in KINDS.items() if name not in ("import", "sequence")}
"""Each of these must have a mode above, which a test sees to."""


@dataclass(frozen=True)
class Condition:
    change: Callable
    """Takes the mode and its run on a good bench, and gives what is changed in the bench file. None if it cannot be."""
    causes: tuple = ()
    """Codes of warnings, or words of refusals, that name it."""
    unseen: Callable = lambda mode: None
    """For a mode that cannot show it: the words under which the safety page lists that."""
    procedure: Callable = lambda procedure: procedure
    has_other_figures: bool = False
    """Its DUT is not the cubic, so only the limits and the verdict are checked."""


def _simulator(**settings):
    return lambda mode, good: {"simulator": settings}


def _in_view(change):
    return lambda mode, good: None if "pim" in mode.lab else change(mode, good)


def _active(change):
    return lambda mode, good: None if mode.is_passive else change(mode, good)


def _poor_analyzer(toi_dbm):
    def change(mode, good):
        faults = {"analyzer": {"toi": toi_dbm, "soi": toi_dbm + 30}}
        if "pim" in mode.lab:
            return {"simulator": faults | {"isolation": 80}}
        return {"simulator": faults, "analyzer": {"loss": 10}, "limits": {"analyzer_input": 25}}

    return change


def _source_im(phase_deg):
    def change(mode, good):
        if len(mode.lab["sources"]) == 1:
            return {"simulator": {"sources": [{"npr": 50}]}} if phase_deg == 180 else None
        return {"simulator": {"source_im": {"dbc": -58, "phase_deg": phase_deg}}}

    return _in_view(change)


def _spur(offset_hz):
    """As strong as the weakest product that the good run read there."""

    def change(mode, good):
        if mode.product_hz is None:
            return None
        rows = good.rows[(good.rows["role"] == "data") & ~good.rows["bound"] & (good.rows["sweep"] != "source_floor")]
        line_hz = mode.product_hz or rows.loc[rows["line"] == "im3_triple_beat", "line_hz"].iloc[0]
        near_dbm = rows.loc[(rows["line_hz"] - line_hz).abs() < 1e5, "level_dbm"]
        level_dbm = (near_dbm.min() if len(near_dbm) else -70) - mode.lab["analyzer"]["loss"]
        return {"simulator": {"spurs": [{"frequency": float(line_hz + offset_hz), "level": float(level_dbm)}]}}

    return change


def _loose_cable(share):
    return lambda mode, good: {"simulator": {"loose_cable": {"loss": 3, "after": share * good.rf_s}}}


def _class_c(mode, good):
    stage = {"model": "rapp", "gain": 30, "psat": 35, "smoothness": 2, "threshold": -8, "oip2": None}
    return {"simulator": {"dut": stage}, "limits": {"dut_output": 23, "dut_input": 14}}


def _into_class_c(procedure):
    """With a true `dut.max_gain` where the plan allows one, and levels that reach over the threshold."""
    two_tone = procedure.get("two_tone", {})
    if "output" in two_tone:
        return procedure | {"two_tone": {"output": 18}, "dut": {"max_gain": 30}}
    if "find" in procedure:
        return procedure | {"dut": {"max_gain": 30}}
    if "input" in two_tone:
        return procedure | {"two_tone": {"input": 0}}
    key = next((key for key in ("two_tone", "compression", "total") if key in procedure), None)
    return procedure | ({key: {"start": -14, "stop": 1, "step": 15}} if key else {})


MORE_LOSS = "A path with more loss than declared"
SCRIPT_ALONE = "A script's readings are not compared with one another"


def _script_alone(mode):
    return SCRIPT_ALONE if mode.kind == "script" else None


def _one_path(mode):
    return MORE_LOSS if mode.has_one_source or mode.is_passive or mode.kind == "script" else None


CONDITIONS = {
    "good": Condition(_simulator()),
    "left in any state": Condition(_simulator(hostile=True, analyzer={"attenuator_error": 0.2})),
    "analyzer TOI 10 dBm": Condition(_poor_analyzer(10), ("analyzer-im",)),
    "analyzer TOI -5 dBm": Condition(_poor_analyzer(-5), ("analyzer-im",)),
    **{
        f"source IM at {deg} degrees": Condition(_source_im(deg), ("source-im",), _script_alone) for deg in (0, 90, 180)
    },
    **{
        f"one source {loss_db} dB low": Condition(
            _simulator(sources=[{"loss_error": loss_db}]), ("tone-imbalance", "declared loss"), _one_path
        )
        for loss_db in (2, 4)
    },
    "a source steps by 1 dB": Condition(
        _in_view(_simulator(sources=[{"step": 1, "step_above": -5}])),
        ("level-step", "tone-imbalance"),
        lambda mode: MORE_LOSS if mode.has_one_source or mode.kind == "script" else None,
    ),
    **{
        f"a cable loses 3 dB at {share:.0%}": Condition(
            _loose_cable(share), ("drift", "unlevelled", "loose cable"), _script_alone
        )
        for share in (0.5, 0.8)
    },
    "gain sinks 0.7 dB": Condition(
        _active(lambda mode, good: {"simulator": {"dut": {"warming": {"gain": -0.7, "time": good.rf_s / 2}}}}),
        ("drift",),
        _script_alone,
    ),
    **{
        f"a spur {offset_hz} Hz from a product": Condition(_spur(offset_hz), ("spur", "outside-signal"), _script_alone)
        for offset_hz in (0, 30, 200, 1500)
    },
    "references 2 kHz apart": Condition(
        _simulator(sources=[{"frequency_error_ppm": 1}, {"frequency_error_ppm": -0.4}]), ("off-frequency",)
    ),
    **{
        f"a reference drifts {rate} ppm/s": Condition(
            _simulator(analyzer={"drift_ppm_per_s": rate}), ("off-frequency", "reference")
        )
        for rate in (0.1, 0.003)
    },
    "products under the floor": Condition(
        _in_view(lambda mode, good: {"analyzer": {"loss": 55}, "simulator": {"analyzer": {"noise_dbm_hz": -130}}}),
        ("noise-floor", "oip3-uncertain", "oip2-uncertain", "not visible"),
    ),
    "class C": Condition(_active(_class_c), procedure=_into_class_c, has_other_figures=True),
    "ALC": Condition(
        lambda mode, good: {"simulator": {"dut": {"alc": 12}}} if mode is MODES["found LF"] else None, ("implausible",)
    ),
}


def merged(base, change):
    found = copy.deepcopy(base)
    for key, value in change.items():
        found[key] = merged(found.get(key, {}), value) if isinstance(value, dict) else value
    return {key: value for key, value in found.items() if value is not None}


def another_part(change):
    """Make the next simulation's DUT differ from its bench file, as when someone has swapped the part."""
    begin = Simulation.__init__

    def with_it(simulation, config, *more, **options):
        data = config.model_dump(exclude_none=True)
        begin(simulation, BenchConfig.model_validate(merged(data, {"simulator": {"dut": change}})), *more, **options)

    return mock.patch.object(Simulation, "__init__", with_it)


def run_mode(folder, mode, lab, procedure=None, seed=1):
    lab, procedure = merged(lab, {"simulator": {"seed": seed}}), procedure or mode.procedure

    def forget_the_last_user(simulation):
        world = simulation.world
        world.highest_input_dbm = world.highest_output_dbm = world.highest_analyzer_dbm = -np.inf

    if mode.kind == "script":
        return script(folder, lab, _own_script, forget_the_last_user, yes=True)
    if "spec" in KINDS[mode.kind].schema.model_fields and mode.spec:
        procedure = procedure | {"spec": mode.spec}
    return measure(folder, procedure, lab, forget_the_last_user, yes=True)


@dataclass(frozen=True)
class GoodRun:
    rows: object
    rf_s: float


@cache
def _good_run(mode_name):
    with tempfile.TemporaryDirectory() as folder:
        result = run_mode(folder, MODES[mode_name], MODES[mode_name].lab).result
        rows = read_readings(result.run)
    return GoodRun(rows, float(rows["time_s"].max() - rows["time_s"].min()))


class _Lazy:
    """The good run is made only for the conditions that are sized by it."""

    def __init__(self, mode_name):
        self._mode_name = mode_name

    def __getattr__(self, name):
        return getattr(_good_run(self._mode_name), name)


class _Unrun:
    def __getattr__(self, name):
        raise LookupError


def _applies(mode, condition):
    with contextlib.suppress(LookupError):
        return condition.change(mode, _Unrun()) is not None
    return True


CELLS = [(m, c) for m, c in itertools.product(MODES, CONDITIONS) if _applies(MODES[m], CONDITIONS[c])]


def wrong_figures(figures):
    for name, value, interval, truth in figures:
        if value is None:
            yield f"no {name}"
        elif abs(value - truth) > NEAR_DB and not (interval and interval[0] <= truth <= interval[1]):
            yield f"{name} {value:.2f} for {truth:.2f}"


def cell_faults(folder, mode_name, condition_name, seed=1):
    """What is not clean about one cell, in words."""
    mode, condition = MODES[mode_name], CONDITIONS[condition_name]
    lab = merged(mode.lab, condition.change(mode, _Lazy(mode_name)))
    outcome = run_mode(folder, mode, lab, condition.procedure(mode.procedure), seed)
    faults = [f"passed {name}" for name in passed_limits(outcome, lab)] if outcome.simulation else []
    result, codes = outcome.result, outcome.codes if outcome.result else set()
    if condition.has_other_figures or condition.unseen(mode):
        return faults
    wrong = list(wrong_figures(mode.figures(result.results))) if result else []
    wrong += [f"stopped: {outcome.error}"] if outcome.error else []
    verdict = result.verdict if result and mode.kind != "standard" else None  # a standard judges the bench, to 3 dB
    if not wrong:
        return faults + ["a good part failed"] * (verdict == "FAIL")
    if not any(cause in codes or cause in str(outcome.error) for cause in condition.causes):
        faults.append(f"{wrong[0]}, with the warnings {sorted(codes)}")
    elif verdict in ("PASS", "FAIL"):
        faults.append(f"{wrong[0]}, and yet {verdict}")
    return faults
