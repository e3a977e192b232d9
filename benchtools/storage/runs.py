"""The run folder: its name, its making, and copies of its raw files."""

import contextlib
import re
import time
from pathlib import Path

from benchtools.errors import InputError
from benchtools.files.text import write_whole

RUNS = Path("runs")
"""Where new runs go, within the current folder."""
OVERFLOW = "readings-more.csv"
"""Takes the readings for as long as another program holds readings.csv."""

WAVEFORM = "waveform.npy"


def safe_name(text: str) -> str:
    """Give a folder name that every system takes."""
    name = re.sub(r"[^\w+-]+", "-", text).strip("-")[:40] or "unnamed"
    return f"{name}_" if re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d", name) else name


def check_free(out: Path | None) -> None:
    if out is not None and out.exists() and (not out.is_dir() or any(out.iterdir())):
        hint = " or finish that run with `benchtools resume`" if (out / "run.json").exists() else ""
        raise InputError(f"{out} is not an empty folder, and a run is never overwritten. Choose another --out{hint}.")


def new_folder(out: Path | None, *names: str | None) -> Path:
    """`out` itself, or a new folder under ./runs."""
    check_free(out)
    stem = "-".join([time.strftime("%Y%m%d-%H%M%S"), *(safe_name(name) for name in names if name)])
    try:
        for number in range(1, 1000):
            folder = out or RUNS / (stem if number == 1 else f"{stem}-{number}")
            with contextlib.suppress(FileExistsError):
                folder.mkdir(parents=True, exist_ok=out is not None)
                return folder.resolve()
        raise FileExistsError(0, "a file is in the way")
    except OSError as error:
        raise InputError(f"Cannot make the folder {out or 'runs'}: {error.strerror}. Choose another --out.") from error


def copy_raw(run: Path, target: Path, with_log: bool = False) -> None:
    """The files from which all else is derived."""
    target.mkdir(exist_ok=True)
    for name in ("readings.csv", OVERFLOW, "run.json", WAVEFORM, *(["scpi.log"] if with_log else [])):
        if (run / name).exists():
            write_whole(target / name, (run / name).read_bytes())
