"""Entries to and from CSV and xlsx, with dates in the ways that people write them."""

import contextlib
import dataclasses
import datetime
import hashlib
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchtools.errors import InputError
from benchtools.files.cells import words
from benchtools.files.grid import read_grids
from benchtools.files.layout import read_table
from benchtools.files.outputs import check_replaceable
from benchtools.files.shipped import data_folder
from benchtools.files.spreadsheet import from_text, write_csv, write_xlsx
from benchtools.files.table import Table
from benchtools.storage.lf.entry import Entry, datasheet_lf_total_db
from benchtools.units import HERTZ, TWO_TONES_DB

_MONTHS = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
"""In the languages of Western Europe, without their accents."""
_TIME = re.compile(r"[t ]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)? ?([a-z]{1,5}|[+-]\d\d:?\d\d)?$")
_PASSED_OVER = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?\b|\b(de|of|q[1-4])\b")
_YEARS = range(1950, 2101)

_TEXTS = (
    "manufacturer",
    "model",
    "serial",
    "technology",
    "condition",
    "source",
    "provenance",
    "date",
    "run_id",
    "flag",
)
_FREQUENCIES = ("frequency", "spacing", "output_frequency")
_DECIBELS = (
    "psat",
    "lf_total",
    "lf_tone",
    "fit_lf_total",
    "fit_half_width",
    "spot_lf_total",
    "spot_ci",
    "oip3_total",
    "im3",
    "at_total",
    "at_tone",
)
_ALIASES = {
    "vendor": "manufacturer",
    "make": "manufacturer",
    "serial_number": "serial",
    "freq": "frequency",
    "p_sat": "psat",
    "c_i": "im3",
    "ci": "im3",
    "imd3": "im3",
    "part": "model",
    "part_number": "model",
    "model_number": "model",
    "saturated_power": "psat",
    "lf_per_tone": "lf_tone",
    "lf_total_basis": "lf_total",
}
_EXPORTED = [
    "id",
    "manufacturer",
    "model",
    "serial",
    "technology",
    "frequency_hz",
    "psat_dbm",
    "lf_total_db",
    "lf_tone_db",
    "lf_method",
]
_EXPORTED += [field.name for field in dataclasses.fields(Entry) if field.name not in _EXPORTED]
_GIVE_AN_LF = {"lf_total", "lf_tone", "fit_lf_total", "spot_lf_total", "oip3_total", "at_total", "at_tone"}
_NOTHING = ("-", "–", "—", "n/a")
_WORKBOOKS = (".xlsx", ".xls", ".ods")
_AGREE_DB = 0.11  # datasheets round to 0.1 dB
_MOST_ERRORS_SHOWN = 100


def _number(word: str) -> int:
    """Zero for a word that is neither a number nor a month."""
    if word.isdigit():
        return int(word[:6])
    is_named = (any(name.startswith(word) for name in names.split()) and len(word) > 2 for names in _MONTHS)
    return next((month for month, is_it in enumerate(is_named, 1) if is_it), 0)


def is_date(text: str) -> bool:
    """Accept a year, with or without its month and day. Their order may be any that some country uses."""
    text = unicodedata.normalize("NFKD", re.sub("[年月日]", " ", text.lower())).encode("ascii", "ignore").decode()
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", _TIME.sub("", text.strip()))
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b", "", _PASSED_OVER.sub("", text))
    parts = [_number(word) for word in re.findall(r"\d+|[a-z]+", text)]
    if not 0 < len(parts) <= 3:
        return False
    for year, month, day in ((*order, 1, 1)[:3] for order in (parts, parts[::-1], [parts[-1], *parts[:-1]])):
        if year in _YEARS or (0 < year < 100 and len(parts) > 1):
            try:
                datetime.date(year if year in _YEARS else 2000 + year, month, day)
            except ValueError:
                continue
            return True
    return False


def _name(header: str) -> str:
    name = "_".join(word for word in words(header) if word not in {"db", "dbm", "dbc", "dbw", "w", *HERTZ})
    return _ALIASES.get(name, name)


def read_entries(path: Path, encoding: str | None = None) -> list[Entry]:
    """All of them, or an error that names each bad row."""
    table = read_table(path, lambda header: _name(header) in (*_TEXTS, *_FREQUENCIES, *_DECIBELS, "lf"), encoding)
    columns = _columns(table)
    for cells in table.rows:
        for name, index in columns.items():
            if name not in _TEXTS and index < len(cells) and cells[index].lower() in _NOTHING:
                cells[index] = ""
    values: dict[str, list[Any]] = {}
    for name, index in columns.items():
        if name in _FREQUENCIES:
            values[name] = table.hz(index, is_offset=name == "spacing").tolist()
        elif name in _DECIBELS:
            values[name] = table.decibels(index).tolist()
        else:  # a workbook marks text by the cell's type, and needs no apostrophe
            values[name] = (
                table.texts(index) if path.suffix.lower() in _WORKBOOKS else list(map(from_text, table.texts(index)))
            )
    entries, problems = [], []
    for position, line in enumerate(table.lines):
        row = {name: column[position] for name, column in values.items()}
        try:
            if line in table.unreadable:
                raise InputError(f"'{table.unreadable[line]}' is not a number.")
            entries.append(
                _entry({name: v for name, v in row.items() if v != "" and (isinstance(v, str) or math.isfinite(v))})
            )
        except InputError as error:
            problems.append(f"  line {line}: {error}")
    if problems:
        more = [f"  and {len(problems) - _MOST_ERRORS_SHOWN} more"] if len(problems) > _MOST_ERRORS_SHOWN else []
        raise InputError(
            "\n".join(
                [f"Nothing was imported from {path.name}. Correct these rows:", *problems[:_MOST_ERRORS_SHOWN], *more]
            )
        )
    return entries


def _columns(table: Table) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, name in enumerate(map(_name, table.header)):
        if name not in (*_TEXTS, *_FREQUENCIES, *_DECIBELS, "lf_method"):
            continue
        if name in columns and name != "psat":
            raise InputError(f"{table.origin} has two '{name}' columns. Remove one.")
        if name not in columns or table.unit(index) == "dbm":
            columns[name] = index
    if missing := {"model", "psat"} - columns.keys():
        raise InputError(
            f"{table.origin} has no {' or '.join(sorted(missing))} column. `benchtools lf export` shows the layout."
        )
    if not columns.keys() & _GIVE_AN_LF:
        raise InputError(
            f"{table.origin} has no LF with its basis. Name the column lf_total_db or lf_tone_db: they are 3 dB apart."
        )
    return columns


def _entry(row: dict[str, Any]) -> Entry:
    if "psat" not in row:
        raise InputError("Psat is missing.")
    if "date" in row and row["date"].lower() not in _NOTHING and not is_date(row["date"]):
        raise InputError(f"'{row['date']}' is not a date. Write it as 2024-03-31, or leave it empty.")
    stated_db = [
        row[name] + by_db
        for name, by_db in (("lf_total", 0), ("lf_tone", TWO_TONES_DB), ("oip3_total", -row["psat"]))
        if name in row
    ]
    ci_db = row.get("spot_ci", abs(row["im3"]) if "im3" in row else None)
    if "im3" in row and row.keys() & {"at_total", "at_tone"}:
        total_dbm = row["at_total"] if "at_total" in row else row["at_tone"] + TWO_TONES_DB
        stated_db.append(datasheet_lf_total_db(row["psat"], abs(row["im3"]), total_dbm, "total", "per-tone")[0])
    fit_db, spot_db = row.get("fit_lf_total"), row.get("spot_lf_total")
    if fit_db is None and spot_db is None and stated_db:
        fit_db, spot_db = (stated_db[0], None) if row.get("lf_method", "").lower() == "fit" else (None, stated_db[0])
    texts: dict[str, Any] = {"model": ""} | {name: row[name] for name in _TEXTS if name in row}
    entry = Entry(
        psat_dbm=row["psat"],
        frequency_hz=row.get("frequency"),
        spacing_hz=row.get("spacing"),
        output_frequency_hz=row.get("output_frequency"),
        fit_lf_total_db=fit_db,
        fit_half_width_db=row.get("fit_half_width") if fit_db is not None else None,
        spot_lf_total_db=spot_db,
        spot_ci_db=ci_db,
        **texts,
    ).checked()
    if any(abs(lf_db - entry.lf_total_db) > _AGREE_DB for lf_db in stated_db):
        raise InputError(
            "Its LF columns disagree. lf_total_db is lf_tone_db + 3.01; clear the ones that are out of date."
        )
    return entry


def _receipt(path: Path) -> Path:
    """Give an empty file in the user's data folder, which says that we wrote these very bytes."""
    return data_folder() / "exports" / hashlib.sha256(path.read_bytes()).hexdigest()[:32]


def _is_export(path: Path) -> bool:
    """Say whether it is as we wrote it. An export of schema 0001 has no receipt, so there only added rows show."""
    if _receipt(path).exists():
        return True
    grid, *others = read_grids(path).values()
    header, *rows = (row for row in grid if any(row))
    is_earlier = header == [name for name in _EXPORTED if name not in ("flag", "output_frequency_hz")]
    return is_earlier and not others and all(row[0].isdigit() for row in rows)


def write_entries(path: Path, entries: Sequence[Entry], force: bool = False) -> None:
    check_replaceable(path, _is_export, force)
    rows: list[Sequence[object]] = [
        _EXPORTED,
        *([described[name] for name in _EXPORTED] for described in map(Entry.described, entries)),
    ]
    if path.suffix.lower() == ".csv":
        write_csv(path, rows)
    elif path.suffix.lower() == ".xlsx":
        write_xlsx(path, "LF", rows)
    else:
        raise InputError(f"Cannot tell a format from '{path.name}'. End the name in .csv or .xlsx.")
    with contextlib.suppress(OSError):
        (receipt := _receipt(path)).parent.mkdir(parents=True, exist_ok=True)
        receipt.touch()
