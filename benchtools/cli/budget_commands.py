"""The calculators."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from benchtools.cli.options import Database, Json, new_app, option, pairs
from benchtools.cli.output import emit
from benchtools.errors import InputError
from benchtools.prediction.calculators import budget
from benchtools.reports.section import Row, Section, labelled, number, table_of
from benchtools.units import format_hz, parse_ci_db, parse_db, parse_dbm, parse_hz, split_quantity

app = new_app("Small calculators: multitone power, operating levels, cascades and links.")

_UNITS = {"dbm": "dBm", "db": "dB", "k": "K", "percent": "%"}
_METRES = {"": 1.0, "m": 1.0, "cm": 0.01, "km": 1e3}
_BIT_RATES = {"": 1.0} | {
    f"{prefix}{unit}": 1e3**n for n, prefix in enumerate(("", "k", "m", "g")) for unit in ("bps", "bit/s", "b/s")
}
_MOST_CARRIERS = 1_000_000
_CHAIN_COLUMNS = {
    "gain_db": "gain, dB",
    "nf_db": "NF, dB",
    "iip3_dbm": "IIP3, dBm",
    "oip3_dbm": "OIP3, dBm",
    "p1db_out_dbm": "output P1dB, dBm",
}


def _maybe(parse: Callable[[str], float], text: str | None) -> float | None:
    return None if text is None or text.strip().lower() in ("", "-", "none") else parse(text)


def _positive(text: str | None, units: dict[str, float], wanted: str) -> float | None:
    if text is None:
        return None
    value, unit = split_quantity(text, wanted)
    if unit not in units or not 0 < value < 1e20:
        raise InputError(f"{text!r} is not {wanted}.")
    return value * units[unit]


def _count(value: int, flag: str) -> int:
    if not 1 <= value <= _MOST_CARRIERS:
        raise InputError(f"{flag} must be from 1 to {_MOST_CARRIERS:,}.")
    return value


def _rows(result: Any) -> list[Row]:
    rows = []
    for key, value in vars(result).items():
        name, _, unit = key.rpartition("_")
        if isinstance(value, float):
            rows.append((name.replace("_", " "), format_hz(value) if unit == "hz" else f"{value:.2f} {_UNITS[unit]}"))
        elif isinstance(value, int | str):
            rows.append((key.replace("_", " "), str(value)))
    return rows


def _show(result: Any, as_json: bool) -> None:
    if not (rows := _rows(result)):
        raise InputError("These inputs are not enough for any figure. See --help.")
    emit(result, as_json, [Section(rows=rows)])


@app.command()
def multitone(
    tones: Annotated[int | None, option("How many equal tones.", "N", "--tones", "--carriers")] = None,
    power: Annotated[str | None, option("Each tone's level, or a list of unequal ones.", "LEVEL,...")] = None,
    max_output: Annotated[str | None, option("The amplifier's rated output.", "LEVEL")] = None,
    gain: Annotated[str | None, option("Its small-signal gain.", "DB")] = None,
    compression: Annotated[str, option("Its compression at that output; 3 dB by default.", "DB")] = "3",
    as_json: Json = False,
) -> None:
    """Average and peak envelope power, and the largest input per tone."""
    levels_dbm = [parse_dbm(text) for text in power.split(",")] if power else []
    count = _count(len(levels_dbm) if tones is None else tones, "--tones")
    if len(levels_dbm) not in (0, 1, count) or (max_output is None) != (gain is None) or not (power or gain):
        raise InputError("Give --tones with one --power, or a list of powers; or --tones with --max-output and --gain.")
    _show(
        budget.multitone(count, levels_dbm, _maybe(parse_dbm, max_output), parse_db(gain or 0), parse_db(compression)),
        as_json,
    )


@app.command()
def levels(
    bandwidth: Annotated[str, option("The noise bandwidth.", "F")],
    snr: Annotated[str, option("The S/N needed.", "DB")],
    ci: Annotated[str, option("The C/I needed.", "DB")],
    iip3: Annotated[str | None, option("The input intercept.", "LEVEL")] = None,
    nf: Annotated[str | None, option("The noise figure.", "DB")] = None,
    carriers: Annotated[int, option("Equal carriers; 2 by default.", "N")] = 2,
    wideband_iip3: Annotated[str | None, option("Of the front end, before the channel filter.", "LEVEL")] = None,
    wideband_carriers: Annotated[int | None, option("How many carriers the front end sees.", "N")] = None,
    table: Annotated[Path | None, option("Gain settings, with nf and iip3 columns.", "FILE")] = None,
    as_json: Json = False,
) -> None:
    """The lowest and the highest input level for each carrier."""
    if (wideband_iip3 is None) != (wideband_carriers is None):
        raise InputError("--wideband-iip3 and --wideband-carriers go together.")
    wideband = (
        None
        if wideband_carriers is None
        else (parse_dbm(wideband_iip3), _count(wideband_carriers, "--wideband-carriers"))
    )
    needs = parse_hz(bandwidth), parse_db(snr), parse_ci_db(ci), _count(carriers, "--carriers"), wideband
    if table is None:
        if iip3 is None or nf is None:
            raise InputError("Give --iip3 and --nf, or a --table of gain settings.")
        return _show(budget.levels(parse_dbm(iip3), parse_db(nf), *needs), as_json)
    from benchtools.storage.small_tables import read_gain_settings

    found = [
        budget.levels(iip3_dbm, nf_db, *needs, setting=name) for name, nf_db, iip3_dbm in read_gain_settings(table)
    ]
    cells = [[str(each.setting), *map(number, (each.min_dbm, each.max_dbm, each.range_db))] for each in found]
    return emit(
        {"settings": found}, as_json, [Section(header=["setting", "min, dBm", "max, dBm", "range, dB"], table=cells)]
    )


@app.command()
def cascade(
    stage: Annotated[
        list[str],
        option(
            "Once for each stage, in order: GAIN,NF,IIP3,P1DB_IN, with - for a value that does not apply; or RUN,NF;"
            " or lf:MODEL,GAIN,NF, where an entry's number may stand for the model.",
            "STAGE",
        ),
    ],
    frequency: Annotated[str | None, option("Only this one, from each stage's nearest.", "F")] = None,
    condition: Annotated[list[str] | None, option("Take the stages' results at this one.", "NAME=VALUE")] = None,
    db: Database = None,
    power: Annotated[str | None, option("The input level, for PAE.", "LEVEL")] = None,
    dc: Annotated[str | None, option("The DC power, for PAE, as in 2W.", "LEVEL")] = None,
    rf: Annotated[str | None, option("The signal, for the image frequency.", "F")] = None,
    lo: Annotated[str | None, option("The LO, for the image frequency.", "F")] = None,
    as_json: Json = False,
) -> None:
    """Gain, noise, IIP3 and P1dB of a chain of typed or measured stages."""
    from benchtools.api.cascading import chain_of

    levels_dbm = {"input_dbm": _maybe(parse_dbm, power), "dc_dbm": _maybe(parse_dbm, dc)}
    image_hz = {"rf_hz": _maybe(parse_hz, rf), "lo_hz": _maybe(parse_hz, lo)}
    conditions = pairs(condition, "--condition", "NAME=VALUE")
    found = chain_of(stage, _maybe(parse_hz, frequency), conditions, db, **levels_dbm, **image_hz)
    rows, worst_hz = _rows(found.worst.figures), found.worst.frequency_hz
    named = labelled("stages", found.stages) if found.stages != tuple(stage) else []
    title = f"At {format_hz(worst_hz)}{', where IIP3 is lowest' * (len(found.results) > 1)}" if worst_hz else ""
    columns = {"frequency": [format_hz(each.frequency_hz or 0.0) for each in found.results]}
    for key, heading in _CHAIN_COLUMNS.items():
        values = [getattr(each.figures, key) for each in found.results]
        columns[heading] = list(map(number, values)) * any(each is not None for each in values)
    emit(found, as_json, [Section(title, rows=[*rows, *named]), *[table_of(columns)] * (len(found.results) > 1)])


@app.command()
def link(
    frequency: Annotated[str | None, option("The carrier.", "F")] = None,
    dish: Annotated[str | None, option("The receiving dish's diameter, as in 1.2m.", "LENGTH")] = None,
    efficiency: Annotated[float, option("Of the dish; 0.6 by default.", "X")] = 0.6,
    distance: Annotated[str | None, option("As in 38000km.", "LENGTH")] = None,
    eirp: Annotated[str | None, option("As in 50dBW.", "LEVEL")] = None,
    temperature: Annotated[str | None, option("System noise temperature, as in 150K.", "K")] = None,
    bandwidth: Annotated[str | None, option("The noise bandwidth.", "F")] = None,
    bit_rate: Annotated[str | None, option("As in 72Mbit/s.", "RATE")] = None,
    qam: Annotated[int | None, option("Points in the constellation.", "M")] = None,
    roll_off: Annotated[float, option("0.25 by default.", "X")] = 0.25,
    as_json: Json = False,
) -> None:
    """Dish gain, path loss, C/N, Eb/N0 and QAM bandwidth."""
    dish_m, distance_m = (
        _positive(text, _METRES, "a length, such as '1.2 m' (cm, m, km)") for text in (dish, distance)
    )
    kelvin = _positive(temperature, {"": 1.0, "k": 1.0}, "a temperature, such as '150 K'")
    rate = _positive(bit_rate, _BIT_RATES, "a bit rate, such as '72 Mbit/s'")
    _show(
        budget.link(
            _maybe(parse_hz, frequency),
            dish_m,
            efficiency,
            distance_m,
            _maybe(parse_dbm, eirp),
            kelvin,
            _maybe(parse_hz, bandwidth),
            rate,
            qam,
            roll_off,
        ),
        as_json,
    )
