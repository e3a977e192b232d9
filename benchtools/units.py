"""Quantities as people type them. A bare number is Hz, dBm, dB or seconds."""

import math
import re
from dataclasses import dataclass
from typing import Literal

from benchtools.errors import InputError

Quantity = str | float
Basis = Literal["per-tone", "total"]

TWO_TONES_DB = 10 * math.log10(2)
"""Total power of two equal tones over one of them: also `lf_total_db` over `lf_tone_db`."""

TWO_TONE_PEAK_DB = 2 * TWO_TONES_DB
"""Their peak envelope power over one of them."""
DB_PER_SHARE = 10 / math.log(10)
"""A power that changes by a small share x changes by this many times x, in dB."""

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
MILLIWATTS = {"kw": 1e6, "w": 1e3, "mw": 1.0, "uw": 1e-3, "nw": 1e-6, "pw": 1e-9}
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0, "d": 86400.0}
LARGEST_DB = 400.0  # beyond any real level, and far from overflow when cubed
_HIGHEST_HZ = 1e13

_LOOKALIKES = str.maketrans(
    dict.fromkeys("−–—‐‑", "-") | dict.fromkeys("\u00a0\u202f\u2009", " ") | dict.fromkeys("µμ", "u")
)
_QUANTITY = re.compile(r"([+-]?(?:\d+[.,]?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([a-z/]*)")


@dataclass(frozen=True)
class Band:
    """A range of frequencies, its edges included."""

    low_hz: float
    high_hz: float

    def __contains__(self, frequency_hz: float) -> bool:
        return self.low_hz <= frequency_hz <= self.high_hz

    def __str__(self) -> str:
        return f"{format_hz(self.low_hz)} to {format_hz(self.high_hz)}"


def plain(text: str) -> str:
    """Text with typographic minus signs, spaces and micro signs made ASCII."""
    return text.translate(_LOOKALIKES).strip()


def split_quantity(value: object, wanted: str) -> tuple[float, str]:
    """Give the number and the lower-case unit of a typed quantity."""
    match = None if isinstance(value, bool) else _QUANTITY.fullmatch(plain(str(value)).lower())
    if match is None:
        raise InputError(f"{value!r} is not {wanted}.")
    digits, unit = match.groups()
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits):
        raise InputError(f"The comma in {value!r} could mark decimals or thousands. Use a point, or no mark.")
    number = float(digits.replace(",", "."))
    if not math.isfinite(number):
        raise InputError(f"{value!r} is not {wanted}.")
    return number, unit


def parse_hz(value: object) -> float:
    wanted = "a frequency above zero, such as '2 GHz' (Hz, kHz, MHz, GHz)"
    number, unit = split_quantity(value, wanted)
    frequency_hz = round(number * HERTZ.get(unit or "hz", 0.0), 3)
    if not 0 < frequency_hz < _HIGHEST_HZ:
        raise InputError(f"{value!r} is not {wanted}.")
    return frequency_hz


def parse_rate_hz(value: object) -> float:
    """Symbols or samples a second: a frequency, or as '27.5 Msym/s', '5 MBd' or '122.88 MSa/s'."""
    return parse_hz(re.sub(r"(?i)(sym/s|sa/s|s/s|sps|baud|bd)\s*$", "Hz", value) if isinstance(value, str) else value)


def parse_percent(value: object) -> float:
    wanted = "a percentage, such as '3.5%'"
    number, unit = split_quantity(value.strip().removesuffix("%") if isinstance(value, str) else value, wanted)
    if unit:
        raise InputError(f"{value!r} is not {wanted}.")
    return number


def parse_share(value: object) -> float:
    """Give a share of one, or a percentage with its sign."""
    if "%" in str(value):
        return parse_percent(value) / 100
    wanted = "a number between 0 and 1, such as 0.35"
    number, unit = split_quantity(value, wanted)
    if unit:
        raise InputError(f"{value!r} is not {wanted}.")
    return number


def parse_vswr(value: object) -> float:
    wanted = "a VSWR, such as 1.3. It is 1 for a perfect match, and never less; a return loss of 18 dB is 1.29"
    number, unit = split_quantity(re.sub(r"\s*:\s*1\s*$", "", value) if isinstance(value, str) else value, wanted)
    if unit or number < 1:
        raise InputError(f"{value!r} is not {wanted}.")
    return number


def parse_dbm(value: object) -> float:
    wanted = "a power level, such as '-10 dBm' or '20 W' (dBm, dBW, W, mW)"
    number, unit = split_quantity(value, wanted)
    if unit in MILLIWATTS and number > 0:
        number, unit = to_db(number) + to_db(MILLIWATTS[unit]), "dbm"
    if unit not in ("", "dbm", "dbw") or abs(number) > LARGEST_DB:
        raise InputError(f"{value!r} is not {wanted}.")
    return number + 30 if unit == "dbw" else number


def parse_db(value: object) -> float:
    wanted = "a ratio in dB, such as '6.5 dB'"
    number, unit = split_quantity(value, wanted)
    if unit not in ("", "db", "dbc") or abs(number) > LARGEST_DB:
        raise InputError(f"{value!r} is not {wanted}.")
    return number


def parse_ci_db(value: object, name: str = "C/I") -> float:
    """Give a carrier-to-IM ratio, which is positive; '-25 dBc' means the same as '25 dB'."""
    ci_db = parse_db(value)
    if str(value).strip().lower().endswith("dbc"):
        ci_db = abs(ci_db)
    if ci_db <= 0:
        raise InputError(f"{name} is positive, and {value!r} is not. Write it as '25 dB' or '-25 dBc'.")
    return ci_db


def parse_seconds(value: object) -> float:
    wanted = "a time, such as '50 ms' (ms, s, min, h)"
    number, unit = split_quantity(value, wanted)
    if unit not in _SECONDS or number < 0:
        raise InputError(f"{value!r} is not {wanted}.")
    return number * _SECONDS[unit]


def parse_band(value: object) -> Band:
    """'1850-1910 MHz' or '900 MHz to 1.1 GHz'."""
    edges = re.split(r"(?<![eE])-|\bto\b|\.\.", plain(str(value)))
    if len(edges) != 2 or not all(each.strip() for each in edges):
        raise InputError(f"{value!r} is not a band, such as '1850-1910 MHz'.")
    low_hz, high_hz = parse_hz_list(edges)
    if low_hz > high_hz:
        raise InputError(f"The band {value!r} is reversed. Give the lower edge first.")
    return Band(low_hz, high_hz)


def parse_hz_list(values: list[str]) -> list[float]:
    """Frequencies typed in a row; bare numbers take the last one's unit, as in '1930,1990MHz'."""
    parts = [split_quantity(value, "a frequency") for value in values]
    shared = parts[-1][1] if not any(unit for _, unit in parts[:-1]) else ""
    # A bare number that would be absurd in the shared unit is in hertz.
    return [
        parse_hz(f"{number!r} {unit or (shared if number * HERTZ.get(shared, 1) < _HIGHEST_HZ else '')}")
        for number, unit in parts
    ]


def format_hz(frequency_hz: float, digits: int | None = None) -> str:
    """With `digits`, it is rounded to so many significant ones."""
    frequency_hz = float(f"{frequency_hz:.{digits}g}") if digits else frequency_hz
    for scale, unit in ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")):
        if abs(frequency_hz) >= scale:
            return f"{frequency_hz / scale:.12g} {unit}"
    return f"{frequency_hz:.6g} Hz"


def format_seconds(seconds: float) -> str:
    """Give a time in the unit that reads best."""
    scale, unit = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 600 else (1, "s")
    return f"{seconds / scale:.3g} {unit}"


def to_db(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf


def from_db(level_db: float) -> float:
    return float(10 ** (level_db / 10))
