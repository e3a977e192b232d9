"""A customer's document as a PDF. Typst sets it, from `document.typ` and the same sections as a page has."""

import base64
import importlib.util
import io
import json
import re
import shutil
import tempfile
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchtools.errors import InputError
from benchtools.estimate import Verdict
from benchtools.files.text import read_bytes
from benchtools.findings import Finding
from benchtools.reports.section import Link, Row, Section

_MARK = "benchtools test document"
"""A keyword of every PDF of ours, by which it is known again."""
_FONT = "DejaVu Sans"  # it comes with matplotlib, and the plots have it too
_FONT_FILES = ("DejaVuSans.ttf", "DejaVuSans-Bold.ttf")
_LOGO_PIXELS = (1600, 400)  # 13 mm of height at 800 dots an inch
_WIDEST_LOGO = 4.0  # times its height
_LOGO_FIX = "Correct laboratory.logo in the bench file, or remove it."


@dataclass(frozen=True, kw_only=True)
class Document:
    title: str
    number: str
    issued: str
    laboratory: str
    address: str
    logo: Path | None
    item: Sequence[str]
    """What was tested, in large type."""
    fields: Sequence[Row]
    verdict: Verdict | None
    notices: Sequence[str]
    sections: Sequence[Section]
    scope: str
    """What the results hold for."""
    is_simulated: bool
    is_short: bool
    """It should fit one page."""


def is_our_pdf(path: Path, number: str) -> bool:
    """Say whether it is our document of the test with this number. One that has been signed since is no longer ours."""
    data = read_bytes(path)
    return _MARK.encode() in data and number.encode() in data and b"/ByteRange" not in data


def _copy_logo(logo: Path, folder: Path) -> tuple[str, float]:
    """Give the copy's name, and its width over its height."""
    from PIL import Image, ImageOps

    if not logo.is_file():
        raise InputError(f"The logo {logo} is missing. {_LOGO_FIX}")
    if logo.suffix.lower() == ".svg":
        (folder / "logo.svg").write_bytes(read_bytes(logo))
        return "logo.svg", _WIDEST_LOGO / 2
    try:
        with Image.open(io.BytesIO(read_bytes(logo))) as image:
            upright = ImageOps.exif_transpose(image).convert("RGBA")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"The logo {logo} is broken, or is no PNG, JPEG or SVG picture. {_LOGO_FIX}") from error
    upright.thumbnail(_LOGO_PIXELS)
    upright.save(folder / "logo.png")
    return "logo.png", min(upright.width / upright.height, _WIDEST_LOGO)


def _is_numeric(cells: Sequence[str]) -> bool:
    return not any(cell[:1].isalpha() for cell in cells) and any(re.match(r"[-+±]? ?\d+\.\d", cell) for cell in cells)


def _section_data(section: Section, folder: Path, number: int) -> dict[str, Any]:
    """Write its plots into the folder, and give the rest. A column of links is of no use on paper."""
    columns = zip(section.header, zip(*section.table, strict=True), strict=False)
    kept = [(name, cells) for name, cells in columns if not isinstance(cells[0], Link)]
    plots = []
    for index, (caption, image) in enumerate(section.plots):
        (folder / (name := f"plot-{number}-{index}.svg")).write_bytes(base64.b64decode(image.partition(",")[2]))
        plots.append({"file": name, "caption": caption, "is_wide": hasattr(image, "is_wide")})
    return {
        "title": section.title,
        "headline": section.headline,
        "rows": list(filter(None, section.rows)),
        "header": [name for name, _ in kept],
        "is_numeric": [_is_numeric(cells) for _, cells in kept],
        "table": list(zip(*(cells for _, cells in kept), strict=True)),
        "plots": plots,
    }


def _printable(value: Any) -> Any:
    """Give data whose texts have no control characters but line breaks."""
    if isinstance(value, str):
        return re.sub(
            r"[\0-\t\v-\x1f\x7f-\x9f\ud800-\udfff]", " ", unicodedata.normalize("NFC", value.replace("\r\n", "\n"))
        )
    if isinstance(value, dict):
        return {key: _printable(item) for key, item in value.items()}
    return [_printable(item) for item in value] if isinstance(value, list | tuple) else value


def _copy_fonts(folder: Path) -> None:
    matplotlib = importlib.util.find_spec("matplotlib")
    assert matplotlib and matplotlib.origin
    for name in _FONT_FILES:
        shutil.copyfile(Path(matplotlib.origin).parent / "mpl-data" / "fonts" / "ttf" / name, folder / name)


def _compiled(folder: Path, text: str) -> tuple[bytes, list[Finding]]:
    """Try the archival form, PDF/A. It refuses a character that no font has, which is how we learn of one.

    The computer's own fonts are slow to search, so they are used only for a script that ours may lack.
    """
    import typst

    is_foreign = bool(re.search("[^\0-\u04ff\u2000-\u22ff]", text))
    compiler = typst.Compiler(folder / "document.typ", folder, [folder], ignore_system_fonts=not is_foreign)
    try:
        data, warnings = compiler.compile(pdf_standards="a-2b"), []
    except typst.TypstError as error:
        data, cause = compiler.compile(), str(error)
        lacking = re.search(r'the text `?"(.*?)"`? could not be displayed', cause)
        message = "prints as an empty box, since no font on this computer has it. Install a font for that script."
        warnings = [Finding("font-missing", f"The character {lacking[1]} {message}")] if lacking else []
    assert isinstance(data, bytes)
    return data, warnings


def as_pdf(document: Document) -> tuple[bytes, list[Finding]]:
    import typst

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        logo, logo_ratio = _copy_logo(document.logo, folder) if document.logo else (None, 0.0)
        data = vars(document) | {
            "sections": [_section_data(each, folder, number) for number, each in enumerate(document.sections)],
            "logo": logo,
            "logo_ratio": logo_ratio,
            "banner": "SIMULATED: no real device was measured" * document.is_simulated,
            "fonts": [_FONT],
            "mark": _MARK,
        }
        text = json.dumps(_printable(data), ensure_ascii=False)
        (folder / "document.json").write_text(text, encoding="utf-8")
        shutil.copyfile(Path(__file__).with_name("document.typ"), folder / "document.typ")
        _copy_fonts(folder)
        try:
            return _compiled(folder, text)
        except typst.TypstError as error:
            if logo == "logo.svg" and "SVG" in str(error):
                raise InputError(f"The logo {document.logo} is broken ({error.message}). {_LOGO_FIX}") from error
            raise
