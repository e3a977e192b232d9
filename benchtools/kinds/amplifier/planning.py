"""What an amplifier's procedure will ask of the bench."""

from collections.abc import Iterator, Sequence
from functools import partial

from benchtools.bench.permission.limits import Demand
from benchtools.bench.stimulus import Stimulus, tones
from benchtools.bench.sweeps.pair import odd_products
from benchtools.bench.sweeps.plan import Plan, check_size
from benchtools.config.bench import BenchConfig
from benchtools.errors import InputError
from benchtools.findings import Finding
from benchtools.kinds.amplifier.finding import IsKnown
from benchtools.kinds.amplifier.measurement import measure_amplifier
from benchtools.kinds.amplifier.retracing import RETRACED_LEVELS
from benchtools.kinds.amplifier.schema import (
    COMPRESSING,
    NARROWEST_SPACING_HZ,
    OF_TWO_TONES,
    SATURATING,
    AmplifierProcedure,
    TwoTones,
)
from benchtools.kinds.amplifier.stepping import Levelling
from benchtools.kinds.amplifier.tones import output_hz_of, pair_hz_of
from benchtools.units import format_hz

_MOST_LISTED = 12
_LEVELLING_READINGS = 4
_USUAL_LEVELS = {"gain": 3, "oip3": 8, "p1db": 22, "psat": 30, "lf": 30, "backoff": 30}
"""How many levels it takes to find each figure, for the plan's time and its progress."""


def _listed(values_hz: Sequence[float]) -> str:
    if len(values_hz) <= _MOST_LISTED:
        return ", ".join(map(format_hz, values_hz))
    return f"{len(values_hz)} values from {format_hz(min(values_hz))} to {format_hz(max(values_hz))}"


def _levels_in_words(double: TwoTones) -> str:
    if not double.is_held:
        return str(double.sweep or "at levels that are found")
    return (
        f"each held at {double.input:.4g} dBm in"
        if double.output is None
        else f"each held at {double.output:.4g} dBm out"
    )


def _steps(procedure: AmplifierProcedure) -> Iterator[str]:
    where = f"At {_listed(procedure.frequency)}"
    if procedure.converter:
        where += f"; output at {_listed([output_hz_of(procedure, hz) for hz in procedure.frequency])}"
    yield where
    if procedure.find:
        yield f"Find {', '.join(procedure.find)}, going no higher than they need and the limits allow"
    if procedure.compression or procedure.finds_one_tone:
        yield f"One tone: {procedure.compression or 'at levels that are found'}"
    if double := procedure.tones:
        yield f"Two tones {_listed(double.spacing)} apart, to IM{double.max_order}: {_levels_in_words(double)}"
    if procedure.load_bandwidth and (added_hz := procedure.added_spacings_hz):
        yield f"For a load {format_hz(procedure.load_bandwidth)} wide, the upper levels again {_listed(added_hz)} apart"


def _demands(procedure: AmplifierProcedure, sources: int, frequency_hz: float) -> Iterator[Demand]:
    single, double, output_hz = procedure.compression, procedure.tones, output_hz_of(procedure, frequency_hz)
    if single:
        top = Stimulus((frequency_hz,), single.levels_dbm[-1])
        yield Demand(top, "compression.stop", top.tone_dbm, single.start, output_hz)
    elif procedure.finds_one_tone:
        yield Demand.open(Stimulus((frequency_hz,), 0.0), "find", output_hz)
    for spacing_hz in procedure.spacings_hz:
        assert double
        pair = tones(pair_hz_of(frequency_hz, spacing_hz), 0.0, sources)
        if sweep := double.sweep:
            yield Demand(pair.at(top_dbm := sweep.levels_dbm[-1]), "two_tone.stop", top_dbm, sweep.start, output_hz)
        elif double.input is not None:
            yield Demand(pair.at(double.input), "two_tone.input", double.input, double.input, output_hz)
        else:
            yield Demand.open(pair, "two_tone.output" if double.is_held else "find", output_hz, double.output)


def _counts(procedure: AmplifierProcedure) -> tuple[int, int]:
    """How many one-tone and two-tone levels it takes."""
    single, double = procedure.compression, procedure.tones
    singles = len(single.levels_dbm) if single else 0
    if procedure.finds_one_tone:
        singles = max(_USUAL_LEVELS[name] for name in procedure.wanted - {"oip3"})
    doubles = 0
    if double:
        found = max((_USUAL_LEVELS[name] for name in procedure.wanted & OF_TWO_TONES), default=0)
        doubles = len(double.spacing) * (len(double.sweep.levels_dbm) if double.sweep else found or 1)
        doubles += len(procedure.added_spacings_hz) * RETRACED_LEVELS
    return len(procedure.frequency) * singles, len(procedure.frequency) * doubles


def _question(procedure: AmplifierProcedure, bench: BenchConfig) -> str:
    figures = [name for name in procedure.find or () if name in COMPRESSING]
    if not figures or procedure.dut.max_input is not None:
        return ""
    return (
        f"To find {' and '.join(figures)}, the DUT is driven into compression. The procedure gives no dut.max_input, so"
        f" its input may go up to the bench's limit of {bench.limits.dut_input:.1f} dBm."
    )


def unmeasured(procedure: AmplifierProcedure, bench: BenchConfig) -> list[Finding]:
    """A warning, before RF, of limits on figures that this procedure and bench cannot give."""
    double, has_one_tone = procedure.tones, bool(procedure.compression or procedure.wanted & COMPRESSING)
    is_swept = bool(double and not double.is_one_level)
    has_psat = bool(procedure.compression or procedure.wanted & SATURATING or procedure.dut.psat is not None)
    measured = {
        ("p1db", "max_output", "peak"): has_one_tone,
        ("psat",): has_psat,
        ("oip3", "iip3", "spot"): bool(double),
        ("im",): is_swept,
        ("lf", "obo", "output"): is_swept and has_psat,
        ("dc", "efficiency", "p1db_efficiency", "peak"): bool(bench.supply),
    }
    keys = [
        key
        for key in procedure.spec or ()
        if not all(is_so for start, is_so in measured.items() if key.startswith(start))
    ]
    message = (
        f"[spec] limits {', '.join(keys)}, which is not measured, so no part can pass. Add it to find, or a [supply]."
    )
    return [Finding("spec-unmeasured", message)] if keys else []


def plan_amplifier(
    procedure: AmplifierProcedure, bench: BenchConfig, levelling: Levelling, is_known: IsKnown = lambda _: True
) -> Plan:
    if bench.pim:
        raise InputError(
            f"Refused: the {procedure.kind} procedure reads the carriers, and a PIM bench keeps them from its receiver."
            " Use a bench file without a [pim] table. RF was not turned on."
        )
    double, (singles, doubles) = procedure.tones, _counts(procedure)
    lines = double.max_order + 1 + _LEVELLING_READINGS * double.is_held if double else 0
    check_size(readings := singles + doubles * lines)
    if double and min(double.spacing) < NARROWEST_SPACING_HZ:
        raise InputError(
            f"two_tone.spacing = {format_hz(min(double.spacing))} cannot be resolved. Use 1 kHz or more, and write the"
            " unit."
        )
    analyzer_hz = [output_hz_of(procedure, frequency_hz) for frequency_hz in procedure.frequency]
    for frequency_hz in procedure.frequency:
        for spacing_hz in procedure.spacings_hz:
            assert double
            seen_hz = sorted(output_hz_of(procedure, tone_hz) for tone_hz in pair_hz_of(frequency_hz, spacing_hz))
            analyzer_hz += [line.frequency_hz for line in odd_products(double.max_order).lines(*seen_hz)]
    if min(analyzer_hz) <= 0:
        raise InputError(
            f"Refused: a line would fall at {format_hz(min(analyzer_hz))}. Check the frequency, the spacing and their"
            " units."
        )
    return Plan(
        steps=tuple(_steps(procedure)),
        demands=[demand for hz in procedure.frequency for demand in _demands(procedure, len(bench.sources), hz)],
        analyzer_hz=analyzer_hz,
        readings=readings,
        levels=singles + doubles,
        weak_readings=2 * doubles,
        measure=partial(measure_amplifier, procedure, levelling, is_known),
        question=_question(procedure, bench),
        open_frequencies=len(procedure.frequency) if procedure.find or (double and double.is_held) else 0,
    )
