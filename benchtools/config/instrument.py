"""The keys that every instrument has in a bench file."""

import contextlib
import datetime
import re
from typing import Annotated, Any, Literal

from pydantic import Field

from benchtools import units
from benchtools.errors import InputError
from benchtools.files.toml import Db, Table, Vswr, typed
from benchtools.uncertainty import MismatchModel

DEFAULT_ACCURACY_DB = 0.5
LINE_KEYS = ("baud_rate", "flow_control", "parity", "data_bits", "stop_bits", "termination")
"""An instrument's keys that say how its line is set up."""


def _loss(value: Any) -> float | str:
    is_file = isinstance(value, str) and re.search(r"\.(s\dp|csv|tsv|txt|xlsx)$", value.strip().lower())
    try:
        return value.strip() if is_file else units.parse_db(value)
    except InputError as error:
        raise InputError(f"{error} A loss may also be the path of a .s2p or .csv file.") from error


def _hyphenated(value: Any) -> Any:
    """Manuals write RTS/CTS, and programs rtscts or rts_cts."""
    return re.sub(r"^(rts|xon|dtr)[-_/ ]?", r"\1-", value.strip().lower()) if isinstance(value, str) else value


def _ending(value: Any) -> Any:
    """By name, or as the characters themselves."""
    if not isinstance(value, str):
        return value
    return re.sub(r"[-+/ ]", "", re.sub(r"\n|\\n", "LF", re.sub(r"\r|\\r", "CR", value))).upper()


def _date(value: Any) -> datetime.date:
    """Only the year-first form is taken, since 01/02/2027 is January in one lab and February in the next."""
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    if parts := re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", units.plain(str(value)).strip()):
        with contextlib.suppress(ValueError):
            return datetime.date(*map(int, parts.groups()))
    raise InputError(f"{value!r} is no date. Write the year, the month and the day, as in 2027-06-30.")


PathLoss = Annotated[float | str, typed(_loss)]
"""In dB, or the path of a file that gives it against frequency."""


class InstrumentConfig(Table):
    resource: str = Field(min_length=1)
    """Its VISA address."""
    loss: PathLoss
    """From a source to the DUT, from the DUT to the analyzer, or from the DUT's input to the meter."""
    driver: str | None = None
    """It is needed only if the driver cannot be told from the instrument's name."""
    accuracy: Db = Field(default=DEFAULT_ACCURACY_DB, ge=0)
    """Stated amplitude accuracy of the instrument with its path, at 95%."""
    loss_uncertainty: Db | None = Field(default=None, ge=0)
    """Of `loss`, at 95%, where `accuracy` does not hold it."""
    vswr: Vswr | None = None
    """Of its path, as the DUT sees it."""
    mismatch: Annotated[MismatchModel | None, typed(_hyphenated)] = None
    """How that VSWR and the DUT's are taken: as they are (u-shaped), or as maxima."""
    calibration_due: Annotated[datetime.date, typed(_date)] | None = None
    """The last day of its calibration."""
    baud_rate: int | None = Field(default=None, ge=0)
    """Of a serial line. This and the next five are the driver's own by default."""
    flow_control: Annotated[Literal["none", "rts-cts", "xon-xoff", "dtr-dsr"] | None, typed(_hyphenated)] = None
    """Of a serial line."""
    parity: Annotated[Literal["none", "even", "odd"] | None, typed(_hyphenated)] = None
    """Of a serial line."""
    data_bits: Literal[7, 8] | None = None
    """Of a serial line."""
    stop_bits: Literal[1, 2] | None = None
    """Of a serial line."""
    termination: Annotated[Literal["LF", "CR", "CRLF"] | None, typed(_ending)] = None
    """What ends a message."""
