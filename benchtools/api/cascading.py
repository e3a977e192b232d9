"""A chain of stages that are typed, measured or taken from the LF database, at each frequency that they share."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from benchtools.conditions import from_label, is_at, is_named
from benchtools.errors import InputError
from benchtools.findings import INLINE, Finding, distinct
from benchtools.prediction.calculators.budget import Cascade, Stage, cascade
from benchtools.units import TWO_TONES_DB, format_hz, parse_db, parse_dbm, split_quantity

_LF = "lf:"
_SAME = 1e-4  # of a frequency; a data sheet's is rounded
_FAR = 0.1  # as for a prediction
_MOST_NAMED = 6
_UNKNOWN = math.nan
"""A measured stage that lacks a figure is not perfect in it, as a typed one with a dash is."""


@dataclass(frozen=True)
class _At:
    """A stage at one frequency. One that holds at any has none."""

    stage: Stage
    frequency_hz: float | None = None
    output_hz: float | None = None
    """Of a converter."""


@dataclass(frozen=True)
class _Source:
    name: str
    places: Sequence[_At]
    warnings: Sequence[Finding] = ()
    condition_names: Sequence[str] = ()
    """Those that were asked for, and that it has."""


@dataclass(frozen=True)
class ChainAt:
    frequency_hz: float | None
    """At the chain's input."""
    figures: Cascade = field(metadata=INLINE)


@dataclass(frozen=True)
class Chain:
    worst: ChainAt = field(metadata=INLINE)
    """Where IIP3 is lowest."""
    results: tuple[ChainAt, ...]
    stages: tuple[str, ...]
    warnings: tuple[Finding, ...]


def _given(text: str) -> bool:
    return text.strip().lower() not in ("", "-", "none")


def _noise_figure_db(text: str, stage: str) -> float | None:
    if _given(text) and parse_db(text) < 0:
        raise InputError(f"--stage {stage}: a noise figure is 0 dB or more.")
    return parse_db(text) if _given(text) else None


def _typed(text: str) -> _Source:
    gain, nf, iip3, p1db, *rest = [*text.split(","), "", "", ""]
    if any(rest):
        raise InputError(f"--stage {text}: give gain, a noise figure of 0 dB or more, IIP3 and input P1dB.")
    levels_dbm = (parse_dbm(each) if _given(each) else None for each in (iip3, p1db))
    return _Source(text, [_At(Stage(parse_db(gain), _noise_figure_db(nf, text), *levels_dbm))])


def _known(*values: float | None) -> float:
    return next((float(each) for each in values if each is not None), _UNKNOWN)


def _least(places: Sequence[_At]) -> list[_At]:
    """Of several at one frequency, such as at several spacings, keep the one with the lowest intercept."""
    kept: dict[float | None, _At] = {}
    for each in sorted(places, key=lambda at: (math.isnan(iip3 := _known(at.stage.iip3_dbm)), iip3)):
        kept.setdefault(each.frequency_hz, each)
    return sorted(kept.values(), key=lambda each: each.frequency_hz or 0.0)


def _of_a_run(folder: Path, nf_db: float | None, conditions: Mapping[str, Any]) -> _Source:
    from benchtools.api.derive import at_conditions, derive
    from benchtools.results import corner_of

    run = derive(folder, write=False)
    results = {n: each for n, each in enumerate(run.results) if getattr(each, "gain_db", None) is not None}
    results = {n: x for n, x in results.items() if hasattr(x, "iip3_dbm") and not x.is_for_memory}
    if not results:
        raise InputError(f"--stage {folder}: this run gives no gain and IIP3. That takes an amplifier's or a mixer's.")
    its_own = [each for result in results.values() for each in corner_of(result)]
    wanted = {name: value for name, value in conditions.items() if any(is_named(each, name) for each in its_own)}
    results = at_conditions(results, wanted, folder)
    if len(states := dict.fromkeys(str(each.condition) for each in results.values())) > 1:
        raise InputError(f"{folder} holds several conditions. Choose with --condition NAME=VALUE: {'; '.join(states)}.")
    places = [
        _At(
            Stage(
                float(each.gain_db), _known(nf_db), _known(each.iip3_dbm, each.spot_iip3_dbm), _known(each.p1db_in_dbm)
            ),
            each.frequency_hz,
            each.output_frequency_hz,
        )
        for each in results.values()
    ]
    name = f"the {'simulated ' * run.simulated}run {run.run.name}"
    name += "".join(f", at {each.condition}" for each in list(results.values())[:1] if each.condition)
    codes = dict.fromkeys(each.code for each in run.warnings if each.severity == "warning")
    message = f"The run {run.run.name} has warnings ({', '.join(codes)}). Read its report before you rely on it."
    return _Source(name, _least(places), [Finding("stage-warned", message)] * bool(codes), list(wanted))


def _of_an_entry(text: str, db: str | None, conditions: Mapping[str, Any]) -> _Source:
    """An entry holds OIP3 and no gain. Of a model's entries at one frequency, the lowest counts."""
    from benchtools.api.lf import flag_warnings, model_entries
    from benchtools.storage.lf.database import open_database

    name, gain, nf, *rest = [*text[len(_LF) :].split(","), "", ""]
    if not _given(gain) or any(rest):
        raise InputError(f"--stage {text}: an LF entry holds no gain. Write lf:{name},GAIN or lf:{name},GAIN,NF.")
    with open_database(db) as database:
        is_a_model = not name.strip().isdigit() or any(each.model == name.strip() for each in database.entries())
        entries = model_entries(database.entries(), name) if is_a_model else [database.get(int(name))]
    used = [key for key in conditions if any(is_named(x, key) for each in entries for x in from_label(each.condition))]
    entries = [x for x in entries if all(is_at(from_label(x.condition), key, conditions[key]) for key in used)]
    if not entries:
        raise InputError(f"The LF database has no entry of {name} at these conditions. See `benchtools lf list`.")
    gain_db, nf_db = parse_db(gain), _noise_figure_db(nf, text)
    places = [
        _At(
            Stage(gain_db, _known(nf_db), each.psat_dbm + each.lf_total_db - TWO_TONES_DB - gain_db, _UNKNOWN),
            each.frequency_hz,
            each.output_frequency_hz,
        )
        for each in entries
    ]
    source = f"the {'simulated ' * (entries[0].source == 'simulated')}LF entry of {entries[0].model}"
    return _Source(source, _least(places), flag_warnings(entries), used)


def _source(text: str, db: str | None, conditions: Mapping[str, Any]) -> _Source:
    if text.lower().startswith(_LF):
        return _of_an_entry(text, db, conditions)
    folder, _, nf = (text, "", "") if Path(text).is_dir() else text.rpartition(",")
    if folder and (Path(folder) / "run.json").is_file():
        return _of_a_run(Path(folder), _noise_figure_db(nf, text), conditions)
    try:
        split_quantity(text.partition(",")[0], "a gain")
    except InputError:
        raise InputError(
            f"--stage {text} is no gain, and no run's folder. Write GAIN,NF,IIP3,P1DB_IN, or RUN,NF, or"
            " lf:MODEL,GAIN,NF."
        ) from None
    return _typed(text)


def _followed(sources: Sequence[_Source], frequency_hz: float, within: float) -> list[tuple[_At, float]] | None:
    """Follow one frequency down the chain. Gives each stage there, with the frequency that it gets."""
    chain = []
    for source in sources:
        at = min(
            source.places, key=lambda each: abs((each.frequency_hz or frequency_hz * (1 + _SAME / 2)) - frequency_hz)
        )
        if at.frequency_hz and abs(at.frequency_hz / frequency_hz - 1) > within:
            return None
        chain.append((at, frequency_hz))
        frequency_hz = at.output_hz or frequency_hz
    return chain


def _frequencies_in_words(source: _Source) -> str:
    named = [format_hz(each.frequency_hz) for each in source.places if each.frequency_hz]
    shown = ", ".join(named) if len(named) <= _MOST_NAMED else f"{len(named)} from {named[0]} to {named[-1]}"
    return f"{source.name} has {shown}" if named else ""


def _chains(sources: Sequence[_Source], frequency_hz: float | None) -> tuple[dict[Any, list[Stage]], list[Finding]]:
    """Give the stages at each frequency that they share; or, at a frequency that is asked for, the nearest of each."""
    first = next((each for each in sources if any(at.frequency_hz for at in each.places)), None)
    if first is None:
        return {frequency_hz: [each.places[0].stage for each in sources]}, []
    if frequency_hz is not None:
        chain = _followed(sources, frequency_hz, math.inf) or []
        warnings = [
            Finding(
                "other-frequency",
                f"For {format_hz(hz)}, {source.name} is taken as it is at {format_hz(at.frequency_hz)}.",
            ).as_info(abs(at.frequency_hz / hz - 1) <= _FAR)
            for source, (at, hz) in zip(sources, chain, strict=True)
            if at.frequency_hz and abs(at.frequency_hz / hz - 1) > _SAME
        ]
        return {frequency_hz: [at.stage for at, _ in chain]}, warnings
    followed = {x.frequency_hz: _followed(sources, x.frequency_hz, _SAME) for x in first.places if x.frequency_hz}
    if not any(followed.values()):
        has = "; ".join(filter(None, map(_frequencies_in_words, sources)))
        raise InputError(f"The stages share no frequency: {has}. Give --frequency F, and the nearest of each is taken.")
    return {hz: [at.stage for at, _ in chain] for hz, chain in followed.items() if chain}, []


def _gaps(sources: Sequence[_Source], chains: Sequence[Sequence[Stage]]) -> list[Finding]:
    found = []
    for source, stages in zip(sources, zip(*chains, strict=True), strict=True):
        for key, name in (("iip3_dbm", "IIP3"), ("p1db_in_dbm", "P1dB")):
            if any(math.isnan(getattr(each, key) or 0.0) for each in stages):
                message = f"The chain's {name} is unknown where {source.name} has none."
                found.append(Finding("figure-missing", message).as_info(name == "P1dB"))
    return found


def chain_of(
    stages: Sequence[str],
    frequency_hz: float | None,
    conditions: Mapping[str, Any],
    db: str | None,
    **others: float | None,
) -> Chain:
    """`others` are the levels and frequencies that `cascade` takes beside its stages."""
    sources = [_source(each, db, conditions) for each in stages]
    for name in conditions.keys() - {name for each in sources for name in each.condition_names}:
        raise InputError(f"--condition {name}: no stage has such a condition. Check its name, or leave it out.")
    chains, warnings = _chains(sources, frequency_hz)
    results = [ChainAt(hz, _without_unknowns(cascade(chain, **others))) for hz, chain in chains.items()]
    worst = min(results, key=lambda each: -math.inf if each.figures.iip3_dbm is None else each.figures.iip3_dbm)
    warnings += [*(x for each in sources for x in each.warnings), *_gaps(sources, list(chains.values()))]
    return Chain(worst, tuple(results), tuple(each.name for each in sources), distinct(warnings))


def _without_unknowns(figures: Cascade) -> Cascade:
    unknown: dict[str, Any] = {key: None for key, x in vars(figures).items() if x is not None and not math.isfinite(x)}
    return replace(figures, **unknown)
