"""Bytes to text, however Windows or a spreadsheet saved them; and writes that cannot be torn."""

import codecs
import contextlib
import json
import locale
import os
import re
import unicodedata
from pathlib import Path
from typing import Any

from benchtools.errors import InputError
from benchtools.files.held import PATIENCE_S, patiently
from benchtools.files.workbook import is_workbook

MAX_BYTES = 50_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_OTHER_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp932", "cp936", "cp949", "cp950"]
_EXAMPLES = "cp1252 Western, cp1250 Central European, cp1251 Cyrillic, gbk Chinese, cp932 Japanese, cp949 Korean"
_ACCENTED, _SIGNS = "À-ÖØ-öø-ÿŠšŽžŒœŸ", "¡-¬®-´¶-¹»-¿†‡‰•‹›‚„"
_NOT_WESTERN = re.compile(
    "[\ufffdƒˆ˜¤¦¨¬¯¸]"
    f"|[{_ACCENTED}]{{4}}|(?<![A-Za-z{_ACCENTED}])[{_ACCENTED}]{{2,}}(?![A-Za-z{_ACCENTED}])"
    f"|[{_ACCENTED}][¡-©¬°-³¶-¹¼-¿†‡‰•‹‚]|[¡-ª¬®¯±-³¶-º»-¾†‡‰›][{_ACCENTED}]"
    f"|[A-Za-z][¢-¥¹¼-¾†‡‰‹›‚„“][A-Za-z]|[a-z]³[a-z]|µ[{_ACCENTED}]|[{_SIGNS}]{{3}}"
)
"""What other scripts turn into when read as Western: words made of accents, and signs in the middle of words."""


def read_bytes(path: Path, is_limited: bool = True) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"There is no file {path}. Check the path.")
        if is_limited and (size := path.stat().st_size) > MAX_BYTES:
            raise InputError(f"{path} has {size / 1e6:.0f} MB; the limit is {MAX_BYTES / 1e6:.0f} MB. Split it.")
        return patiently(path.read_bytes)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Close it in other programs.") from error


def read_text(path: Path, encoding: str | None = None, is_limited: bool = True) -> str:
    """Give the file's text, with LF line ends and no byte-order mark. Its encoding is found out unless it is given."""
    data = read_bytes(path, is_limited)
    try:
        text = data.decode(encoding) if encoding else decode(data)[0]
    except LookupError as error:
        raise InputError(f"There is no encoding '{encoding}'. Give one such as {_EXAMPLES}.") from error
    except UnicodeError as error:
        cause = f"is not in {encoding}" if encoding else "is damaged or is not text"
        raise InputError(f"{path} {cause}. Save it again as UTF-8.") from error
    text = unicodedata.normalize("NFC", text.rstrip("\x1a\0").replace("\ufeff", ""))
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text, or a table as .xlsx.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def guessed_code_page(path: Path) -> str | None:
    """None for a workbook or Unicode text, which leave nothing to guess.

    This is for files whose names will be kept, so it refuses a guess that could garble them.
    """
    data = read_bytes(path)
    if is_workbook(data) or (found := decode(data))[1] is None:
        return None
    text, code_page = found
    if code_page == locale.getencoding() != "cp1252" or (code_page == "cp1252" and not _NOT_WESTERN.search(text)):
        return code_page
    raise InputError(
        f"{path.name} is not UTF-8, and its code page cannot be told, so names would be garbled. Nothing was stored."
        f" Name it with --encoding ({_EXAMPLES}), or save the file as CSV UTF-8."
    )


def decode(data: bytes) -> tuple[str, str | None]:
    """Give the text, and its code page if that had to be guessed."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding), None
    head = data[:2000]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4:
            return data.decode(encoding), None
    text = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    if not strays:
        return text, None
    if len(re.findall("[\x80-\u024f\u2000-\u22ff\ufeff]", text)) >= strays:  # UTF-8, edited once in a legacy program
        return _STRAY_BYTE.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), text), "cp1252"
    # A lab's files are most often saved on its own computers.
    if (own := locale.getencoding()) in _OTHER_CODE_PAGES:
        with contextlib.suppress(UnicodeDecodeError):
            return data.decode(own), own
    # Western text has its accents one at a time; runs of high bytes are another script.
    high = data[:100_000].translate(bytes(128) + b"\1" * 128)
    if b"\1\1\1" in high:
        from charset_normalizer import from_bytes

        if (guess := from_bytes(data, cp_isolation=_OTHER_CODE_PAGES).best()) is not None:
            return str(guess), guess.encoding
    return data.decode("cp1252", errors="replace"), "cp1252"


def _write(path: Path, mode: str, data: bytes) -> None:
    with path.open(mode) as file:
        file.write(data)
        file.truncate()
        file.flush()
        os.fsync(file.fileno())


def write_whole(path: Path, content: str | bytes, patience_s: float = PATIENCE_S) -> None:
    """Replace the file in one step, so that a crash leaves either the old one or the new.

    On Windows even a program that only reads a file keeps it from being replaced. If that lasts, it is written over.
    """
    data = content.encode("utf-8", "replace") if isinstance(content, str) else content
    partial = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        _write(partial, "wb", data)
        try:
            patiently(lambda: partial.replace(path), patience_s)
        except PermissionError:
            if not (patience_s and path.is_file()):
                raise
            _write(path, "r+b", data)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        with contextlib.suppress(OSError):  # a virus scanner may have it
            partial.unlink()


def write_json(path: Path, data: Any, patience_s: float = PATIENCE_S) -> None:
    write_whole(path, json.dumps(data, indent=1, allow_nan=False) + "\n", patience_s)


def read_json(path: Path, newest_version: int, is_limited: bool = True) -> dict[str, object]:
    """One of our own JSON files, unless a newer release wrote it."""
    try:
        data = json.loads(read_text(path, is_limited=is_limited))
        newer = data["version"] > newest_version
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it from a copy.") from error
    if newer:
        raise InputError(f"{path} has format version {data['version']}, from a newer benchtools. Upgrade.")
    return dict(data)
