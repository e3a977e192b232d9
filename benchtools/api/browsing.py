"""What a working folder holds: benches and procedures, and the way into its runs. Nothing here opens an instrument."""

import contextlib
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from benchtools.errors import InputError
from benchtools.files.shipped import shipped_folder
from benchtools.files.text import read_text
from benchtools.files.toml import read_toml
from benchtools.kinds.sequence import SEQUENCE
from benchtools.kinds.table import KINDS
from benchtools.storage.runs import RUNS


@dataclass(frozen=True)
class Offered:
    """A bench or a procedure file."""

    name: str
    path: Path
    about: str
    """Its first comment."""
    is_simulated: bool
    may_judge: bool
    """Whether it is a procedure of a kind that can give a lot its verdicts."""


def offered(path: Path, name: str) -> tuple[Offered, dict[str, Any]]:
    data, first = read_toml(path), read_text(path).lstrip().partition("\n")[0]
    kind = KINDS.get(str(data.get("kind", "")).lower())
    about = first.lstrip("# ") if first.startswith("#") else ""
    return Offered(name, path.resolve(), about, "simulator" in data, bool(kind and kind.lot) or kind is SEQUENCE), data


def _files(folder: str, key: str) -> dict[str, Offered]:
    """By name, in the order in which the commands look for them."""
    found: dict[str, Offered] = {}
    for place in (Path(), Path(folder), shipped_folder(folder)):
        for path in sorted(place.glob("*.toml")):
            with contextlib.suppress(InputError):
                file, data = offered(path, path.stem)
                is_example = key == "sources" and file.path.parent == shipped_folder(folder) and not file.is_simulated
                if key in data and not is_example:
                    found.setdefault(file.name, file)
    return found


def benches() -> dict[str, Offered]:
    """Give the user's own, and the shipped ones that are simulated."""
    return _files("configs", "sources")


def procedures() -> dict[str, Offered]:
    return _files("procedures", "kind")


def among(path: str, files: dict[str, Offered], folder: str) -> Path | None:
    """Give the offered file that a record names, or the shipped one that a copy from `init` has since hidden.

    Where the working folder has moved, it is the offered file of that name.
    """
    named = Path(path)
    own = files.get(named.stem if named.name != path else PureWindowsPath(path).stem)
    if own and named.parent == shipped_folder(folder) and named.is_file():
        return named if folder == "procedures" or offered(named, named.stem)[0].is_simulated else None
    is_gone = not path.startswith(("//", "\\\\")) and not named.exists()
    return own.path if own and (own.path == named or is_gone) else None


def within_runs(name: str) -> Path:
    """Give a file or a folder under ./runs. A name that leads elsewhere, also through a link, is refused."""
    with contextlib.suppress(OSError, ValueError, RuntimeError):
        # Checked before it is resolved, since on Windows resolving a network path would already connect to it.
        if not (Path(name).anchor or ".." in Path(name).parts):
            path = (RUNS / name).resolve()
            if path.is_relative_to(RUNS.resolve()) and path.exists():
                return path
    raise InputError(f"There is no '{name}' among the runs.")


def name_in_runs(path: Path) -> str:
    return path.resolve().relative_to(RUNS.resolve()).as_posix()
