"""The words of the bench's warnings about its instruments."""

from collections.abc import Iterator

from benchtools.findings import Finding
from benchtools.instruments.comb import Comb, Played
from benchtools.instruments.roles import Analyzer, Source
from benchtools.units import format_hz

EARLY = "sweep-early"


def close_tones(source: Source, comb: Played | None) -> Iterator[Finding]:
    closest_hz = source.closest_tones_hz
    if isinstance(comb, Comb) and closest_hz and comb.raster_hz < closest_hz:
        yield Finding(
            "source-im",
            f"The levelling loop of {source} can follow tones closer than {format_hz(closest_hz)}, and then makes"
            " products of its own. Widen the spacing, or measure them with `through`.",
        )


def early_traces(analyzer: Analyzer) -> Iterator[Finding]:
    if analyzer.answers_early:
        yield Finding(
            EARLY,
            f"{analyzer} gave a trace before its sweep could have ended, even when waited for with *OPC?, so"
            " readings may be those of the sweep before. Do not trust them. Run `benchtools check --rf`.",
        )


def source_status(flags: frozenset[str]) -> Iterator[Finding]:
    if "level-warning" in flags:
        yield Finding(
            "unlevelled",
            "A source warned that its level was outside its range, so those readings are flagged and left out."
            " Narrow the sweep, or change the loss of its path.",
        )
    if "unlocked" in flags:
        yield Finding("reference-unlocked", "A source reports an unlocked reference. Check the 10 MHz cable.")
