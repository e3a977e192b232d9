"""Carrier plans as people keep them: read from a file, a list or a DataFrame, and written back in the same form."""

import contextlib
import csv
import dataclasses
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchtools.arrays import Mask, Reals
from benchtools.errors import InputError
from benchtools.files.cells import is_number, unit_of, words
from benchtools.files.layout import read_table
from benchtools.files.spreadsheet import as_text, as_xlsx
from benchtools.files.table import WIDTHS, Table, find_column, is_frequency, named, required_column
from benchtools.prediction.load import Load
from benchtools.prediction.plans.carriers import CarrierPlan
from benchtools.prediction.signals.catalogue import Signal, named_signal
from benchtools.units import HERTZ, MILLIWATTS, from_db, parse_share

_BANDWIDTH = named(*WIDTHS)
_MODULATION = named("rate", "sr", "msps", "ksps", "baud", "mbaud", "modcod", "modulation", "occupied", "allocated")
_ROLLOFF = named("rolloff", "roll", "alpha")
_POWER = named("power", "pwr", "level", "pout", "p", "dbm", "w", "dbw", "mw", unless=("hz", "khz", "mhz", "psd"))
_NAME = named("name", "label")
_FIXED = named("fixed", "locked", "pinned")
_REQUIRED = named("required", "requirement", "req", "needed")
_YES, _NO = ("yes", "y", "true", "1", "1.0", "x", "fixed"), ("no", "n", "false", "0", "0.0", "", "-")
_IN_A_TUPLE = ("frequency", "power", "bandwidth")
_DBW_DB = 30.0
SUFFIXES = (".csv", ".xlsx")
_READ_BACK = ("frequencies_hz", "levels_dbm", "bandwidths_hz")


def _is_signal(header: str) -> bool:
    return words(header) in (["signal"], ["waveform"])


def _is_frequency(header: str) -> bool:
    """A column 'fixed frequency' may hold the yes and no."""
    return is_frequency(header) and not _FIXED(header)


def _frequency_column(table: Table) -> int:
    return required_column(table, "frequency", _is_frequency if any(map(_is_frequency, table.header)) else is_frequency)


@dataclass(frozen=True, eq=False)
class PlanTable:
    table: Table

    @classmethod
    def read(cls, path: Path) -> "PlanTable":
        return cls(read_table(path, lambda name: is_frequency(name) or _POWER(name) or _BANDWIDTH(name)))

    @classmethod
    def of_rows(cls, rows: Any) -> "PlanTable":
        """Take a DataFrame, or a list of rows: each a mapping, or a frequency, a power and perhaps a bandwidth."""
        if hasattr(rows, "to_dict") and hasattr(rows, "columns"):
            rows = (rows.reset_index() if any(rows.index.names) else rows).to_dict("records")
        if not isinstance(rows, Sequence | np.ndarray) or not len(rows):
            raise InputError("Give the plan as a path, a DataFrame or a list of (frequency, power, bandwidth).")
        by_name = [_by_name(row, number) for number, row in enumerate(rows, 1)]
        header = list(dict.fromkeys(name for row in by_name for name in row))
        cells = [[_cell_text(row.get(name)) for name in header] for row in by_name]
        return cls(Table("The plan", list(map(str, header)), cells, list(range(1, len(cells) + 1))))

    @property
    def load(self) -> Load:
        return self.plan().load

    def plan(self) -> CarrierPlan:
        """Give its carriers. None is fixed, and none has a requirement: only `optimize` reads those columns."""
        table = self.table
        power = required_column(table, "power", _POWER)
        if table.unit(power) in ("db", "dbc", "dbfs"):
            raise InputError(
                f"{table.origin}: '{table.header[power]}' is relative. Give each carrier's power in dBm or W."
            )
        frequencies_hz, levels_dbm = table.hz(_frequency_column(table)), table.decibels(power)
        bandwidths_hz = self._bandwidths_hz()
        table.require(frequencies_hz, levels_dbm, bandwidths_hz)
        signals = tuple(self._signals(bandwidths_hz))
        return CarrierPlan(frequencies_hz, levels_dbm, bandwidths_hz, signals, np.zeros(len(levels_dbm), bool))

    def _bandwidths_hz(self) -> Reals:
        table = self.table
        if (width := find_column(table, "bandwidth", _BANDWIDTH, required=False)) is not None:
            is_cw = [text.lower() in ("", "-", "cw") for text in table.texts(width)]
            return np.where(is_cw, 0.0, table.hz(width, is_offset=True))
        if modulation := next(filter(lambda name: _MODULATION(name) or _is_signal(name), table.header), None):
            raise InputError(
                f"{table.origin} has '{modulation}' and no bandwidth, so its carriers would be taken as CW, which"
                " flatters C/I. Add a column 'bandwidth (MHz)'; leave it empty for a CW carrier."
            )
        return np.zeros(len(table.rows))

    def names(self) -> list[str]:
        """Give what the carriers are called, if a column says so."""
        column = next((index for index, header in enumerate(self.table.header) if _NAME(header)), None)
        return [""] * len(self.table.rows) if column is None else self.table.texts(column)

    def signal_texts(self) -> tuple[list[str], list[str]]:
        """Give each carrier's signal and its roll-off, as they are written."""
        table, empty = self.table, [""] * len(self.table.rows)
        if (column := find_column(table, "signal", _is_signal, required=False)) is None:
            return empty, empty
        if (shaping := find_column(table, "rolloff", _ROLLOFF, required=False)) is None:
            return table.texts(column), empty
        unit, rolloffs = "%" * ("%" in table.header[shaping]), table.texts(shaping)
        return table.texts(column), ["" if x in ("", "-") else x if "%" in x else x + unit for x in rolloffs]

    def _signals(self, bandwidths_hz: Reals) -> list[Signal | None]:
        """Give what a column 'signal' names. An empty cell is CW or Gaussian, as its bandwidth says."""
        table, signals = self.table, list[Signal | None]()
        for line, name, rolloff, width_hz in zip(table.lines, *self.signal_texts(), bandwidths_hz, strict=True):
            try:
                is_unnamed = name.lower() in ("", "-", "cw", "gaussian", "noise")
                share = parse_share(rolloff) if rolloff else None
                signals.append(None if is_unnamed else named_signal(name, share))
                if signals[-1] and not width_hz:
                    raise InputError(f"{name} needs its bandwidth: the symbol rate times one plus the roll-off.")
            except InputError as error:
                raise InputError(f"{table.origin}, line {line}: {error}") from None
        return signals

    def is_fixed(self) -> Mask:
        table = self.table
        column = find_column(table, "fixed", _FIXED, required=False)
        if column is None or column == _frequency_column(table):
            return np.zeros(len(table.rows), bool)
        for line, text in zip(table.lines, table.texts(column), strict=True):
            if text.lower() not in (*_YES, *_NO):
                raise InputError(
                    f"{table.origin}, line {line}: '{text}' under '{table.header[column]}' is not yes or no."
                )
        return np.array([text.lower() in _YES for text in table.texts(column)])

    @property
    def has_requirements(self) -> bool:
        return any(map(_REQUIRED, self.table.header))

    def required_db(self) -> Reals | None:
        column = find_column(self.table, "required C/(N+I)", _REQUIRED, required=False)
        if column is None or not any(self.table.texts(column)):
            return None
        if self.table.unit(column) not in ("", "db"):
            raise InputError(f"{self.table.origin}: '{self.table.header[column]}' is a C/(N+I). Give it in dB.")
        self.table.require(values_db := self.table.decibels(column))
        return values_db

    def _as_text(self, value: float) -> str:
        """Write it with the table's own decimal mark. Three decimals get a fourth, or they could pass for thousands."""
        text = np.format_float_positional(_number(value), trim="-")
        return (text + "0" * (len(text.partition(".")[2]) == 3)).replace(".", self.table.decimal_mark or ".")

    def _rows_for(self, plan: CarrierPlan) -> list[list[str]]:
        """Give the rows with this plan's frequencies and powers, in the units that were used. No other cell changes."""
        table, given = self.table, self.plan()
        columns = [table.texts(column) for column in range(len(table.header))]
        unit = unit_of(table.header[column := _frequency_column(table)])
        in_cells = " MHz" * (not unit and bool(table.unit(column)))
        scale = HERTZ[unit or ("mhz" if in_cells else "hz")]
        for row in np.flatnonzero(plan.frequencies_hz != given.frequencies_hz):
            columns[column][row] = self._as_text(plan.frequencies_hz[row] / scale) + in_cells
        if not np.array_equal(plan.levels_dbm, given.levels_dbm):
            for column in (index for index, name in enumerate(table.header) if _POWER(name)):
                unit = unit_of(table.header[column])
                in_cells = " dBm" * (not unit and bool(table.unit(column)))
                columns[column] = [self._as_text(_level(dbm, unit)) + in_cells for dbm in plan.levels_dbm.tolist()]
        return [list(each) for each in zip(*columns, strict=True)]

    def _as_cell(self, text: str, header: str) -> str | float:
        """In a workbook, a power is a number. Any other cell is one if that shows just as it was written."""
        with contextlib.suppress(ValueError):
            value = float(text.replace(self.table.decimal_mark or ".", "."))
            if math.isfinite(value) and (_POWER(header) or self._as_text(value) in (text, f"{text}0")):
                return value
        return text

    def as_bytes(self, plan: CarrierPlan, suffix: str) -> bytes:
        """Give the file for this plan: a workbook, or else CSV."""
        rows, header = self._rows_for(plan), self.table.header
        again = PlanTable(Table(self.table.origin, header, rows, self.table.lines)).plan()
        if any(np.abs(getattr(again, key) - getattr(plan, key)).max() > 1e-3 for key in _READ_BACK):
            raise InputError(f"{self.table.origin} mixes decimal points and commas, so it cannot be written. Use one.")
        if suffix.lower() == ".xlsx":
            return as_xlsx({"Plan": [header, *(list(map(self._as_cell, row, header)) for row in rows)]})
        text = io.StringIO()
        cells = ([each if is_number(each) else as_text(each) for each in row] for row in (header, *rows))
        csv.writer(text, delimiter=";" if self.table.decimal_mark == "," else ",").writerows(cells)
        return text.getvalue().encode("utf-8-sig", "replace")


def _number(value: float) -> float:
    """Leave out the digits of rounding."""
    return float(f"{value:.13g}")


def _level(level_dbm: float, unit: str) -> float:
    if unit in MILLIWATTS:
        return float(f"{from_db(level_dbm) / MILLIWATTS[unit]:.8g}")
    if unit not in ("", "dbm", "dbw"):
        raise InputError(f"New powers cannot be written in '{unit}'. Give the plan's powers in dBm or W.")
    return _number(level_dbm - _DBW_DB * (unit == "dbw"))


def _by_name(row: Any, number: int) -> Mapping[Any, Any]:
    if dataclasses.is_dataclass(row):
        return vars(row)
    if isinstance(row, Mapping):
        return row
    if isinstance(row, str) or not isinstance(row, Sequence | np.ndarray) or not 2 <= len(row) <= len(_IN_A_TUPLE):
        raise InputError(
            f"Row {number} of the plan is not (frequency, power), (frequency, power, bandwidth) or a dict."
        )
    return dict(zip(_IN_A_TUPLE, row, strict=False))


def _cell_text(value: object) -> str:
    text = "" if value is None else str(value).strip()
    return "" if text in ("nan", "<NA>", "NaT") else text


def read_plan(path: Path) -> Load:
    return PlanTable.read(path).load
