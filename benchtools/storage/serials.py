"""Serial numbers, as scanners send them and as people list them."""

import contextlib
import csv
import itertools
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

from benchtools.errors import InputError
from benchtools.files.text import read_text
from benchtools.findings import Finding, first_few

_MASKS = {"#": r"\d", "@": r"[^\W\d_]", "?": ".", "*": ".*"}
_HEADING_WITHIN = 6  # lines
_HEADING = re.compile(
    r"(?i)((part|unit|dut) )?(serials?|ser\.|s/?n|serien-?(nummern?|nr)|(n[°ºo]\.?|num[ée]ros?|números?) de s[ée]rie)"
    r"[ _]?(no|nr|numbers?|#)?[.:]?"
)


def clean_serial(text: str) -> str:
    """Without what cannot be seen, such as a byte-order mark or a scanner's framing characters."""
    seen = re.sub("[\t\xa0]", " ", text)
    return "".join(each for each in seen if unicodedata.category(each) not in ("Cc", "Cf", "Cs")).strip()


def _under_a_heading(lines: list[str]) -> int:
    """Give the index of the line that follows a heading, or 0 if there is none."""
    return max((index for index, line in enumerate(lines[:_HEADING_WITHIN], 1) if _HEADING.fullmatch(line)), default=0)


def _under_a_title(lines: list[str]) -> int:
    """Give the index of the first line that is no title. A title is told by its words, which no later line has."""
    is_wordy = [bool(re.search(r"[^\W\d_]{3}[^\w-]* | [^\W\d_]{3}", line)) for line in lines]
    first = is_wordy.index(False) if False in is_wordy else 0
    return 0 if any(is_wordy[first:]) else first


def _headed_column(lines: list[str]) -> list[str] | None:
    """Give the one column of a table that is headed as serials, from its heading down."""
    for (first, line), mark in itertools.product(enumerate(lines[:_HEADING_WITHIN]), ",;\t"):
        names = [clean_serial(cell.strip('"')) for cell in line.split(mark)]
        headed = [index for index, name in enumerate(names) if _HEADING.fullmatch(name)]
        if len(headed) == 1 and sum(map(bool, names)) > 1:
            with contextlib.suppress(csv.Error):
                return ["".join(row[headed[0] :][:1]) for row in csv.reader(lines[first:], delimiter=mark)]
    return None


def read_serials(path: Path, tell: Callable[[Finding], None] = lambda _: None) -> list[str]:
    """Read one serial from each line, or from the column that is so headed. Titles and empty cells are passed over.

    A title without a heading under it may be a serial after all, so `tell` is given a warning that names it.
    """
    texts = read_text(path).split("\n")
    texts = [line.strip(",;\t ") for line in _headed_column(texts) or texts]
    lines = [(text, clean_serial(text.strip('"'))) for text in texts if not re.match(r'(?i)"?sep=.?"?$|# ', text)]
    lines = [(text, line) for text, line in lines if re.search(r"\w", line)]
    cleaned = [line for _, line in lines]
    if not (first := _under_a_heading(cleaned)) and (first := _under_a_title(cleaned)):
        message = f"{path.name}: taken for a title, and not tested: {first_few(cleaned[:first], 3)}."
        tell(Finding("serials-dropped", f"{message} To make all lines serials, write 'Serial' above them."))
    lines = lines[first:]
    if rounded := next((line for _, line in lines if re.fullmatch(r"\d[.,]\d+[Ee]\+\d+|\d[Ee]\+\d\d", line)), None):
        raise InputError(
            f"{path} holds '{rounded}': a spreadsheet has rounded the serials, and their last digits are lost. Format"
            " the column as text, enter them again, and save it."
        )
    if several := next((text for text, _ in lines if re.search("[,;\t]", text)), None):
        raise InputError(f"{path} has more than a serial on a line: '{several[:40]}'. Head their column 'Serial'.")
    if not lines:
        raise InputError(f"{path} lists no serial. Write one on each line.")
    return [line for _, line in lines]


def serial_pattern(typed: str) -> re.Pattern[str]:
    """In a mask, # is a digit, @ a letter, ? any one character and * any run of them. Case does not count.

    One that holds a backslash, a square bracket or a brace is a regular expression.
    """
    is_a_mask = not re.search(r"[\\\[{]", typed)
    try:
        return re.compile("".join(_MASKS.get(x, re.escape(x)) for x in typed) if is_a_mask else typed, re.IGNORECASE)
    except re.error as error:
        raise InputError(f"'{typed}' is no pattern of serials ({error}). Write it as in J-######.") from None


def check_serial(serial: str, pattern: str | None, way_out: str = "Scan the part's serial again.") -> None:
    if pattern and not serial_pattern(pattern).fullmatch(serial):
        raise InputError(f"Refused: '{serial}' is not like this lot's serials, {pattern}. {way_out}")
