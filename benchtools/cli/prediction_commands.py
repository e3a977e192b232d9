"""Commands that predict."""

import sys
from pathlib import Path
from typing import Annotated

from benchtools.api.described import TypedDevice, TypedLoad, TypedPlan
from benchtools.cli.options import Database, Force, Json, Technology, as_keywords, option, with_flags
from benchtools.cli.output import emit
from benchtools.errors import InputError, Interrupted
from benchtools.reports.section import Section, number, row
from benchtools.units import format_hz, parse_ci_db, parse_dbm, parse_hz_list

Report = Annotated[Path | None, option("Write a report: a folder, or an .html file.", "PATH")]
_RX_HELP = "A receive band: 1850-1910MHz, or a name such as band-2."
_MOST_PRINTED = 200
_MOST_CARRIERS_SHOWN = 40


@with_flags
def predict(
    device: TypedDevice,
    load: TypedLoad,
    /,
    power: Annotated[str | None, option("Each carrier, at the output.", "LEVEL")] = None,
    total_power: Annotated[str | None, option("All carriers, at the output.", "LEVEL")] = None,
    first: Annotated[str | None, option("The lowest carrier's frequency.", "F")] = None,
    spacing: Annotated[str | None, option("Between carriers.", "F")] = None,
    rx: Annotated[str | None, option(_RX_HELP, "BAND")] = None,
    cn: Annotated[str | None, option("A link's C/N at saturation: give each carrier's C/(N+I).", "DB")] = None,
    product: Annotated[str | None, option("Also give this product's level, as in 3,-2.", "K,K,...")] = None,
    out: Report = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Multicarrier C/I, IM in a receive band, or a signal's ACLR and EVM."""
    from benchtools.api import predicting
    from benchtools.reports.prediction_figures import prediction_sections, signal_section

    try:
        coefficients = tuple(map(int, product.split(","))) if product else None
    except ValueError:
        raise InputError(f"--product {product}: give whole numbers, as in 2,-1.") from None
    levels = {"power": power, "total_power": total_power, "first": first, "spacing": spacing}
    found = predicting.predict(
        **as_keywords(device, load), **levels, rx=rx, cn=cn, product=coefficients, out=out, force=force
    )
    sections = prediction_sections(found, 24) if isinstance(found, predicting.Prediction) else [signal_section(found)]
    emit(found, as_json, [*sections, *([Section(f"Report: {found.report}")] if out else [])])


@with_flags
def backoff(
    device: TypedDevice,
    load: TypedLoad,
    /,
    lf: Annotated[str | None, option("The device: an LF on the total basis, as catalogues give it.", "DB")] = None,
    lf_tone: Annotated[str | None, option("The device: an LF on the per-tone basis, 3.01 dB lower.", "DB")] = None,
    technology: Technology = None,
    model: Annotated[str | None, option("The device: a model in the LF database.", "NAME")] = None,
    db: Database = None,
    ci: Annotated[str | None, option("The C/I to reach. The load is noise-like by default.", "DB")] = None,
    cn: Annotated[str | None, option("A link's C/N at saturation: find the best C/(N+I).", "DB")] = None,
    aclr: Annotated[str | None, option("With a signal: the least ACLR.", "DB")] = None,
    regrowth: Annotated[str | None, option("With a signal: how far down its regrowth must be.", "DB")] = None,
    evm: Annotated[str | None, option("With a signal: the most EVM.", "PERCENT")] = None,
    out: Report = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """The backoff and the output power for a C/I, or for a signal's ACLR, regrowth or EVM."""
    from benchtools.api import advising
    from benchtools.reports.prediction_figures import backoff_section, signal_section

    of_an_lf = {"lf": lf, "lf_tone": lf_tone, "technology": technology, "model": model, "db": db}
    aims = {"ci": ci, "cn": cn, "aclr": aclr, "regrowth": regrowth, "evm": evm}
    found = advising.backoff(**as_keywords(device, load), **of_an_lf, **aims, out=out, force=force)
    if isinstance(found, advising.Backoff):
        return emit(found, as_json, [backoff_section(found)])
    return emit(found, as_json, [signal_section(found), *([Section(f"Report: {found.report}")] if out else [])])


@with_flags
def optimize(
    device: TypedDevice,
    load: TypedPlan,
    /,
    band: Annotated[str | None, option("Where the carriers must lie, with their widths.", "BAND")] = None,
    write: Annotated[Path | None, option("Write the new plan, as .csv or .xlsx.", "FILE")] = None,
    raster: Annotated[str | None, option("Of the carriers' centres, from the band's lower edge.", "F")] = None,
    guard: Annotated[str | None, option("The least gap between carriers' edges.", "F")] = None,
    avoid: Annotated[list[str] | None, option("A band to keep clear. It may be given again.", "BAND")] = None,
    rx: Annotated[str | None, option(f"{_RX_HELP} The aim is the least IM in it.", "BAND")] = None,
    cn: Annotated[str | None, option("A link's C/N at saturation: choose the powers too.", "DB")] = None,
    total_power: Annotated[str | None, option("Scale the plan to this total, at the output.", "LEVEL")] = None,
    seed: Annotated[int, option("The same seed gives the same plan; 1 by default.", "N")] = 1,
    out: Report = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Move a plan's carriers for the best C/I, or for the least IM in a receive band."""
    from benchtools.api import optimizing
    from benchtools.cli.progress import Stages
    from benchtools.reports.plan_page import plan_sections

    rules = {"band": band, "raster": raster, "guard": guard, "avoid": avoid or (), "rx": rx, "cn": cn}
    outputs, exit_status = {"write": write, "out": out, "force": force}, 0
    try:
        with Stages() as stages:
            found = optimizing.optimize(
                **as_keywords(device, load), **rules, **outputs, total_power=total_power, seed=seed, progress=stages
            )
    except Interrupted as stop:
        found, exit_status = stop.result, stop.exit_status
    files = [f"{name}: {path}" for name, path in (("New plan", found.plan), ("Report", found.report)) if path]
    emit(found, as_json, [*plan_sections(found, _MOST_CARRIERS_SHOWN), *[Section("\n".join(files))] * bool(files)])
    sys.exit(exit_status)


def _plan_spec(slope: float, plan: Path, rx: str | None, ci: str, at: str | None, as_json: bool) -> None:
    from benchtools.config.bands import receive_band
    from benchtools.prediction.calculators.spec import plan_spec
    from benchtools.storage.carrier_plans import read_plan

    band, ci_db = None if rx is None else receive_band(rx), parse_ci_db(ci)
    found = plan_spec(slope, read_plan(plan), band, ci_db, None if at is None else parse_dbm(at))
    aim = f"the IM in {band} {ci_db:g} dB under the strongest carrier" if band else f"a worst C/I of {ci_db:g} dB"
    rows = [
        ("It gives", aim),
        row("Two-tone C/I", found.two_tone_ci_db, "dB", note=f"at a slope of {slope:g}"),
        row("By the cubic law", found.cubic_two_tone_ci_db, "dB"),
    ]
    headline = f"Limit IM3 to {found.limit_dbm:.1f} dBm ({found.limit_dbc:.1f} dBc) with two tones of"
    emit(found, as_json, [Section(headline=f"{headline} {found.tone_dbm:.4g} dBm", rows=rows)])


def spec(
    slope: Annotated[float, option("The part's IM slope, in dB/dB.", "P")],
    ci: Annotated[str, option("The C/I needed; with --rx, of the strongest carrier over that band's IM.", "DB")],
    carriers: Annotated[int | None, option("The load: equal, equally spaced CW carriers.", "N")] = None,
    plan: Annotated[Path | None, option("The load: a table of frequency, power and bandwidth.", "FILE")] = None,
    rx: Annotated[str | None, option(f"With --plan. {_RX_HELP}", "BAND")] = None,
    at: Annotated[str | None, option("With --plan: each test tone; its strongest carrier by default.", "LEVEL")] = None,
    as_json: Json = False,
) -> None:
    """The two-tone limit that a multicarrier C/I needs."""
    from benchtools.api.devices import one_of
    from benchtools.prediction.calculators.spec import spec as calculate

    one_of("load", carriers=carriers, plan=plan)
    if plan is not None:
        return _plan_spec(slope, plan, rx, ci, at, as_json)
    if carriers is None or rx is not None or at is not None:
        raise InputError("--rx and --at need the carriers' frequencies and powers. Give them as a --plan.")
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
    return emit(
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
