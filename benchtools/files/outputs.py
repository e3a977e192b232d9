"""Files that a command writes where the user says. Unless forced, it replaces only its own earlier output."""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path

from benchtools.errors import InputError
from benchtools.files.shipped import data_folder
from benchtools.files.text import read_bytes, write_whole

_RAW_FILES = ("run.json", "readings.csv", "readings-more.csv", "scpi.log", "waveform.npy")
_WRITTEN = "written.txt"
_MOST_REMEMBERED = 1000


def check_replaceable(path: Path, is_own: Callable[[Path], bool], force: bool) -> None:
    """`is_own` tells whether this command wrote the file that is there."""
    if path.name.lower() in _RAW_FILES and path.with_name("run.json").exists():
        raise InputError(f"{path} belongs to a run, whose readings are never overwritten. Choose another name.")
    if force or not path.is_file() or not path.stat().st_size:
        return
    try:
        if is_own(path):
            return
    except InputError:
        pass
    raise InputError(f"{path} exists, and is not as this command wrote it. Choose another name, or add --force.")


def is_page_like(html: str) -> Callable[[Path], bool]:
    """Gives the test for one of our pages with the same title as this one."""
    head = html[html.index("<title>") : html.index("<style>")].encode()

    def is_like(path: Path) -> bool:
        with path.open("rb") as file:
            return head in file.read(2000).replace(b"\r\n", b"\n")

    return is_like


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _remembered() -> list[str]:
    with contextlib.suppress(OSError, ValueError):
        return (data_folder() / _WRITTEN).read_text(encoding="ascii").split()
    return []


def is_remembered(path: Path) -> bool:
    """Say whether a file is just as `write_remembered` left it."""
    return _digest(read_bytes(path)) in _remembered()


def write_remembered(path: Path, content: bytes) -> None:
    """Write a file that has no room for a mark of ours, and that a user's own could be taken for."""
    write_whole(path, content)
    with contextlib.suppress(OSError):  # it then takes --force to replace it
        write_whole(data_folder() / _WRITTEN, "\n".join([*_remembered()[-_MOST_REMEMBERED:], _digest(content)]))


def page_path(out: Path, html: str, force: bool) -> Path:
    """Give an .html file, or report.html in a folder, if a page with this one's title may be written there."""
    path = out.resolve() if out.suffix.lower() == ".html" else out.resolve() / "report.html"
    if path.name == "report.html" and path.with_name("run.json").exists():
        raise InputError(f"{path.parent} holds a run, whose report would be lost. Choose another --out.")
    check_replaceable(path, is_page_like(html), force)
    return path


def write_page(out: Path, html: str, force: bool = False) -> Path:
    path = page_path(out, html, force)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, html)
    return path
