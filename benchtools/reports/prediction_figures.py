"""Predictions and backoff advice in words and figures."""

from typing import TYPE_CHECKING

from benchtools.prediction.backoff import Backoff
from benchtools.reports.section import Row, Section, number, row, table_of
from benchtools.units import format_hz, from_db

if TYPE_CHECKING:
    from benchtools.prediction.predict import Prediction
    from benchtools.prediction.signals.linearity import SignalBackoff, SignalPrediction


def backoff_section(advice: Backoff) -> Section:
    load = f"{advice.carriers} carriers" if advice.carriers else "a noise-like load"
    load += f", {format_hz(advice.bandwidth_hz)} wide" if advice.bandwidth_hz else ""
    return Section(headline=f"{_answer(advice)} for C/I {advice.ci_db:.3g} dB with {load}", rows=_backoff_rows(advice))


def _answer(advice: Backoff) -> str:
    if advice.obo_db is None:
        return f"Run at {advice.output_total_dbm:.1f} dBm in all"
    return f"Back off {advice.obo_db:.1f} dB from Psat"


def _backoff_rows(advice: Backoff) -> list[Row | None]:
    is_a_plan = advice.carriers and advice.output_per_carrier_dbm is None
    return [
        ("Device", advice.device),
        row("Output backoff", advice.obo_db, "dB"),
        None if advice.obo_rule_db is None else ("Published rule", f"{advice.obo_rule_db:.1f} dB"),
        row(
            "Ideal limiter",
            advice.obo_limiter_db if advice.obo_db is not None else None,
            "dB",
            note="no amplifier needs less",
        ),
        row("Input backoff", advice.ibo_db, "dB"),
        row("Output, total", advice.output_total_dbm, "dBm"),
        row(
            "Output, the carriers", advice.output_carriers_dbm if is_a_plan else None, "dBm", "as a plan's total power"
        ),
        row("Output, each carrier", advice.output_per_carrier_dbm, "dBm"),
        row("Input, total", advice.input_total_dbm, "dBm"),
        row("Input, each carrier", advice.input_per_carrier_dbm, "dBm"),
        row("C/(N+I)", advice.c_over_n_plus_i_db, "dB"),
    ]


def signal_section(found: "SignalPrediction | SignalBackoff") -> Section:
    signal = found.curves.of
    channels = (
        f"{signal.words_for(signal.channel_width)} wide, at an offset of {signal.words_for(signal.channel_offset)}"
    )
    sides = [
        row("ACLR, lower side", found.aclr_lower_db, "dB"),
        row("ACLR, upper side", found.aclr_upper_db, "dB"),
    ]
    rows = [
        row("ACLR", found.aclr_db, "dB"),
        *(sides if abs(found.aclr_lower_db - found.aclr_upper_db) > 0.05 else ()),
        ("Channels", channels),
        row(
            "Regrowth",
            found.regrowth_db,
            "dB",
            f"at {signal.words_for(signal.regrowth_offset)}",
        ),
        row("EVM", found.evm_percent, "%"),
        row("C/I in the band", found.worst_ci_db, "dB"),
        row("Signal's peaks", found.crest_db, "dB", note="over its mean, for 0.1% of the time"),
    ]
    limits = {
        "aclr": f"ACLR {found.aclr_db:.1f} dB",
        "regrowth": f"regrowth {found.regrowth_db:.1f} dB",
        "evm": f"EVM {found.evm_percent:.3g}%",
        "ci": f"C/I {found.worst_ci_db:.1f} dB",
    }
    if isinstance(found, Backoff):
        watts = f"{found.linear_power_w:.3g} W. " if found.linear_power_w else ""
        rows = [*_backoff_rows(found), ("Linear power", watts + found.linear_power_definition), *rows]
        return Section(headline=f"{_answer(found)} for {limits[found.limited_by]} with {found.signal}", rows=rows)
    levels = [
        ("Device", found.device),
        row("Output, total", found.output_total_dbm, "dBm", note=f"{from_db(found.output_total_dbm) / 1000:.3g} W"),
        row("Input, total", found.input_total_dbm, "dBm"),
        row("Output backoff", found.obo_db, "dB"),
    ]
    return Section(headline=f"{limits['aclr']} and {limits['evm']} with {found.signal}", rows=[*levels, *rows])


def prediction_sections(found: "Prediction", most_channels: int) -> list[Section]:
    headline = "No product lands on a carrier" if found.worst_ci_db is None else f"Worst C/I {found.worst_ci_db:.1f} dB"
    if found.rx:
        headline = (
            f"{'No product lands' if found.rx_im_dbm is None else f'{found.rx_im_dbm:.1f} dBm of IM'} in {found.rx}"
        )
    elif found.worst_cni_db is not None:
        headline = f"Worst C/(N+I) {found.worst_cni_db:.1f} dB"
    rows = [
        row(f"IM in {found.rx}", found.rx_im_dbm, "dBm"),
        ("Device", found.device),
        row("Output, total", found.output_total_dbm, "dBm"),
        row("Input, total", found.input_total_dbm, "dBm"),
        row("Output backoff", found.obo_db, "dB"),
        row("Worst C/I", found.worst_ci_db, "dB"),
        row("Worst C/(N+I)", found.worst_cni_db, "dB"),
        row("Product asked for", found.product_dbm, "dBm"),
        ("Method", f"{found.method}; its own error is about {max(found.method_error_db, 0.01):.2f} dB"),
    ]
    columns = {
        "rx_im_dbm": "in the receive band, dBm",
        "worst_ci_db": "worst C/I, dB",
        "ci_2f1_f2_db": "2f1-f2, dB",
        "ci_triple_beat_db": "f1+f2-f3, dB",
    }
    columns = {key: title for key, title in columns.items() if getattr(found, key) is not None}
    labelled = [
        ("this prediction", found),
        *((other.label, other) for other in (found.cubic, *found.comparisons) if other),
    ]
    table = [[label, *(number(getattr(figures, key)) for key in columns)] for label, figures in labelled]
    sections = [Section("", f"{headline} with {found.carriers} carriers", rows, ["", *columns.values()], table)]
    if found.carriers <= most_channels and any(found.channel_ci_db):
        names = (
            [format_hz(hz) for hz in found.channel_frequency_hz]
            if found.channel_frequency_hz
            else range(1, found.carriers + 1)
        )
        cells = {"channel": list(map(str, names)), "C/I, dB": list(map(number, found.channel_ci_db))}
        sections.append(table_of(cells | {"C/(N+I), dB": list(map(number, found.channel_cni_db or ()))}))
    return sections
