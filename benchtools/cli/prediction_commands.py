"""Commands that predict."""

from pathlib import Path
from typing import Annotated

from benchtools.cli.options import Bandwidth, Database, Force, Frequency, Json, Memoryless, Technology, option
from benchtools.cli.output import emit
from benchtools.errors import InputError
from benchtools.reports.section import Section, number
from benchtools.units import format_hz, parse_ci_db, parse_hz_list

From = Annotated[Path | None, option("The device: a run's fitted model.", "RUN", "--from")]
Pick = Annotated[int | None, option("Which of the run's results, counted from 1.", "N")]
Slope = Annotated[float | None, option("The device: a power law of this slope, in dB/dB.", "P")]
TwoToneCi = Annotated[str | None, option("With --slope: C/I in the two-tone test.", "DB")]
At = Annotated[str | None, option("With --slope: each tone's level in that test.", "LEVEL")]
Oip3 = Annotated[str | None, option("The device: a pure cubic with this intercept, per tone.", "LEVEL")]
Psat = Annotated[str | None, option("The device's one-tone Psat.", "LEVEL")]
Carriers = Annotated[int | None, option("Equal, equally spaced CW carriers.", "N")]
SignalName = Annotated[
    str | None,
    option(
        "The load: qpsk, oqpsk, 8psk, 16apsk, 32apsk, 16qam, 64qam, 256qam, ofdm, or a preset such as lte-20.", "NAME"
    ),
]
Rolloff = Annotated[str | None, option("With --signal: of its root-raised-cosine filter; 0.35 by default.", "R")]
SymbolRate = Annotated[str | None, option("The signal's symbol rate; for OFDM, its width.", "F")]
Iq = Annotated[Path | None, option("The load: your own waveform, as CSV, NumPy or SigMF.", "FILE")]
SampleRate = Annotated[str | None, option("With --iq: its sample rate.", "F")]
ChannelWidth = Annotated[str | None, option("For ACLR; the signal's full width by default.", "F")]
ChannelOffset = Annotated[str | None, option("For ACLR; the signal's full width by default.", "F")]
RegrowthOffset = Annotated[str | None, option("Where regrowth is read, in symbol rates; 1 by default.", "N")]
Report = Annotated[Path | None, option("Write a report: a folder, or an .html file.", "PATH")]
_RX_HELP = "A receive band: 1850-1910MHz, or a name such as band-2."
_MOST_PRINTED = 200


def predict(
    run: From = None,
    result: Pick = None,
    slope: Slope = None,
    two_tone_ci: TwoToneCi = None,
    at: At = None,
    oip3: Oip3 = None,
    psat: Psat = None,
    even_slope: Annotated[float | None, option("The measured slope of f1+f2.", "P")] = None,
    even_ci: Annotated[str | None, option("How far f1+f2 lay under each tone of --at.", "DB")] = None,
    carriers: Carriers = None,
    power: Annotated[str | None, option("Each carrier, at the output.", "LEVEL")] = None,
    total_power: Annotated[str | None, option("All carriers, at the output.", "LEVEL")] = None,
    first: Annotated[str | None, option("The lowest carrier's frequency.", "F")] = None,
    spacing: Annotated[str | None, option("Between carriers.", "F")] = None,
    plan: Annotated[Path | None, option("The load: a table of frequency, power and bandwidth.", "FILE")] = None,
    rx: Annotated[str | None, option(_RX_HELP, "BAND")] = None,
    product: Annotated[str | None, option("Also give this product's level, as in 3,-2.", "K,K,...")] = None,
    bandwidth: Bandwidth = None,
    memoryless: Memoryless = False,
    signal: SignalName = None,
    rolloff: Rolloff = None,
    symbol_rate: SymbolRate = None,
    iq: Iq = None,
    sample_rate: SampleRate = None,
    channel_width: ChannelWidth = None,
    channel_offset: ChannelOffset = None,
    regrowth_offset: RegrowthOffset = None,
    out: Report = None,
    force: Force = False,
    frequency: Frequency = None,
    as_json: Json = False,
) -> None:
    """Multicarrier C/I, IM in a receive band, or a signal's ACLR and EVM."""
    from benchtools.api import predicting
    from benchtools.reports.prediction_figures import prediction_sections, signal_section

    try:
        coefficients = tuple(map(int, product.split(","))) if product else None
    except ValueError:
        raise InputError(f"--product {product}: give whole numbers, as in 2,-1.") from None
    found = predicting.predict(
        run=run, result=result, slope=slope, two_tone_ci=two_tone_ci, at=at, oip3=oip3, psat=psat,
        even_slope=even_slope, even_ci=even_ci, carriers=carriers, power=power, total_power=total_power,
        first=first, spacing=spacing, plan=plan, rx=rx, product=coefficients, out=out, force=force, frequency=frequency,
        bandwidth=bandwidth, memoryless=memoryless, signal=signal, rolloff=rolloff, symbol_rate=symbol_rate, iq=iq,
        sample_rate=sample_rate, channel_width=channel_width, channel_offset=channel_offset,
        regrowth_offset=regrowth_offset,
    )  # fmt: skip
    sections = prediction_sections(found, 24) if isinstance(found, predicting.Prediction) else [signal_section(found)]
    emit(found, as_json, [*sections, *([Section(f"Report: {found.report}")] if out else [])])


def backoff(
    ci: Annotated[str | None, option("The C/I to reach.", "DB")] = None,
    carriers: Annotated[int | None, option("Equal CW carriers; a noise-like load by default.", "N")] = None,
    cn: Annotated[str | None, option("A link's C/N at saturation: find the best C/(N+I).", "DB")] = None,
    run: From = None,
    result: Pick = None,
    lf: Annotated[str | None, option("The device: an LF on the total basis, as catalogues give it.", "DB")] = None,
    lf_tone: Annotated[str | None, option("The device: an LF on the per-tone basis, 3.01 dB lower.", "DB")] = None,
    technology: Technology = None,
    model: Annotated[str | None, option("The device: a model in the LF database.", "NAME")] = None,
    slope: Slope = None,
    two_tone_ci: TwoToneCi = None,
    at: At = None,
    oip3: Oip3 = None,
    psat: Psat = None,
    aclr: Annotated[str | None, option("With a signal: the least ACLR.", "DB")] = None,
    regrowth: Annotated[str | None, option("With a signal: how far down its regrowth must be.", "DB")] = None,
    evm: Annotated[str | None, option("With a signal: the most EVM.", "PERCENT")] = None,
    bandwidth: Bandwidth = None,
    memoryless: Memoryless = False,
    signal: SignalName = None,
    rolloff: Rolloff = None,
    symbol_rate: SymbolRate = None,
    iq: Iq = None,
    sample_rate: SampleRate = None,
    channel_width: ChannelWidth = None,
    channel_offset: ChannelOffset = None,
    regrowth_offset: RegrowthOffset = None,
    out: Report = None,
    force: Force = False,
    frequency: Frequency = None,
    db: Database = None,
    as_json: Json = False,
) -> None:
    """The backoff and the output power for a C/I, or for a signal's ACLR, regrowth or EVM."""
    from benchtools.api import advising
    from benchtools.reports.prediction_figures import backoff_section, signal_section

    found = advising.backoff(
        ci=ci, carriers=carriers, cn=cn, run=run, result=result, lf=lf, lf_tone=lf_tone, technology=technology,
        model=model, slope=slope, two_tone_ci=two_tone_ci, at=at, oip3=oip3, psat=psat, db=db,
        aclr=aclr, regrowth=regrowth, evm=evm, out=out, force=force, frequency=frequency,
        bandwidth=bandwidth, memoryless=memoryless, signal=signal, rolloff=rolloff, symbol_rate=symbol_rate, iq=iq,
        sample_rate=sample_rate, channel_width=channel_width, channel_offset=channel_offset,
        regrowth_offset=regrowth_offset,
    )  # fmt: skip
    if isinstance(found, advising.Backoff):
        return emit(found, as_json, [backoff_section(found)])
    return emit(found, as_json, [signal_section(found), *([Section(f"Report: {found.report}")] if out else [])])


def spec(
    slope: Annotated[float, option("The part's IM slope, in dB/dB.", "P")],
    carriers: Annotated[int, option("Equal, equally spaced CW carriers.", "N")],
    ci: Annotated[str, option("The C/I that the system needs.", "DB")],
    as_json: Json = False,
) -> None:
    """The two-tone limit that a multicarrier C/I needs."""
    from benchtools.prediction.calculators.spec import spec as calculate

    found = calculate(slope, carriers, parse_ci_db(ci))
    table = [
        ["one triple beat", *map(number, (found.two_tone_ci_db, found.cubic_two_tone_ci_db, found.relaxation_db))],
        [
            "the worst channel's sum",
            *map(
                number, (found.two_tone_ci_channel_db, found.cubic_two_tone_ci_channel_db, found.relaxation_channel_db)
            ),
        ],
    ]
    emit(
        found,
        as_json,
        [
            Section(
                "Two-tone C/I needed, at the same carrier power, in dB",
                header=["for", f"slope {slope:g}", "cubic law", "relaxation"],
                table=table,
            )
        ],
    )


def products(
    tx: Annotated[str, option("The carriers, as in 1930,1990MHz; or a band's name, for its edges.", "F,F,...")],
    rx: Annotated[str, option(_RX_HELP, "BAND")],
    max_order: Annotated[int, option("The highest order; 7 by default.", "M")] = 7,
    as_json: Json = False,
) -> None:
    """Which products land in a band."""
    from benchtools.config.bands import band_plan, receive_band
    from benchtools.prediction.calculators.products import describe, products_in_band

    named = band_plan(tx).tx if tx.strip()[:1].isalpha() else None
    carriers_hz = [named.low_hz, named.high_hz] if named else parse_hz_list(tx.strip(", ").split(","))
    found = products_in_band(carriers_hz, band := receive_band(rx), max_order)
    shown = slice(None if as_json else _MOST_PRINTED)
    rows = list(
        zip(
            found.coefficients[shown].tolist(),
            found.orders[shown].tolist(),
            found.frequencies_hz[shown].tolist(),
            strict=True,
        )
    )
    listed = [{"coefficients": k, "order": order, "frequency_hz": hz} for k, order, hz in rows]
    headline = f"{len(found):,} products up to order {max_order} land in {band}"
    if len(found) > len(rows):
        headline += f"; the first {_MOST_PRINTED} (--json gives all)"
    table = [[str(order), format_hz(hz), describe(k)] for k, order, hz in rows[:_MOST_PRINTED]]
    emit({"products": listed}, as_json, [Section(headline, header=["order", "frequency", "product"], table=table)])
