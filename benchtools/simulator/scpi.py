"""A SCPI parser, written from the standard's rules and sharing nothing with the drivers."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

_SCALES = {"": 1.0, "HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "S": 1.0, "MS": 1e-3, "US": 1e-6}
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)")
_TOKEN = re.compile(rb"\"[^\"\n]*\"|'[^'\n]*'|#[1-9]|[;\n]")

Parser = Callable[[str], float]
Units = list[tuple[str, bytes]]
"""One message: each command's text, and its block."""


class ScpiError(Exception):
    def __init__(self, code: int, text: str) -> None:
        super().__init__(f'{code},"{text}"')
        self.is_command_error = -200 < code <= -100


@dataclass(frozen=True)
class Command:
    header: str
    """Upper case, from the root, without the question mark."""
    query: bool
    argument: str
    block: bytes


def take_message(buffer: bytes) -> tuple[Units, bytes] | None:
    """Give the first whole message, as its units (text, block), and what follows it. Blocks go by length."""
    units: Units = []
    start = position = 0
    block, text_end = b"", None
    while token := _TOKEN.search(buffer, position):
        position = token.end()
        if token[0].startswith(b"#"):
            first = position + int(token[0][1:])
            if first > len(buffer):
                return None
            if buffer[position:first].isdigit():
                position = first + int(buffer[position:first])
                block, text_end = buffer[first:position], token.start()
        elif token[0] in (b";", b"\n"):
            units.append((buffer[start : text_end or token.start()].decode("latin-1").strip(), block))
            start, block, text_end = position, b"", None
            if token[0] == b"\n":
                return units, buffer[position:]
    return None


def commands(units: Units) -> Iterator[Command]:
    """A header with no leading colon continues from the branch of the one before it."""
    branch = ""
    for text, block in units:
        if not text:
            continue
        header, *rest = text.split(None, 1)
        header = header.upper()
        if not header.startswith("*"):
            header = header if header.startswith(":") else f"{branch}:{header}"
            branch = header.rpartition(":")[0]
        yield Command(header.removesuffix("?"), header.endswith("?"), rest[0] if rest else "", block)


@lru_cache(maxsize=2048)
def header_pattern(notation: str) -> re.Pattern[str]:
    """From a manual's notation, such as `[:SOURce#]:FREQuency[:CW|:FIXed]`. `#` is a numeric suffix."""
    text = notation.replace("*", r"\*").replace("[", "(?:").replace("]", ")?")
    text = re.sub(r"([A-Z]+)([a-z]+)", lambda m: f"{m[1]}(?:{m[2].upper()})?", text)
    return re.compile(text.replace("#", r"(\d)?"))


def number(text: str, scales: Mapping[str, float] = _SCALES) -> float:
    value, suffix = number_and_suffix(text)
    if suffix not in scales:
        raise ScpiError(-131, "Invalid suffix")
    return value * scales[suffix]


def number_and_suffix(text: str) -> tuple[float, str]:
    if not (match := _NUMBER.fullmatch(text.strip().upper())):
        raise ScpiError(-104, "Data type error") if text else ScpiError(-109, "Missing parameter")
    return float(match[1]), match[2]


def decibels(text: str) -> float:
    return number(text, {"": 1.0, "DB": 1.0, "DBM": 1.0})


def boolean(text: str) -> bool:
    return choice("ON", "OFF", "1", "0")(text) in ("ON", "1")


def choice(*keywords: str) -> Callable[[str], str]:
    """Give a parser of keywords in long or short form, which gives the short form."""

    def parse(text: str) -> str:
        for keyword in keywords:
            if header_pattern(keyword).fullmatch(text.strip().upper()):
                return re.sub("[a-z]", "", keyword)
        raise ScpiError(-224, "Illegal parameter value")

    return parse
