"""What is kept with a bench: its measured paths, its own IM, its residual PIM and its last standard check."""

import datetime
import hashlib
from collections.abc import Collection
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from benchtools.config.bench import BenchFile
from benchtools.config.losses import Loss
from benchtools.errors import InputError
from benchtools.files.shipped import data_folder, shipped_folder
from benchtools.files.text import read_json, write_json
from benchtools.findings import Finding
from benchtools.storage.stored import Stored, damaged

FORMAT_VERSION = 1
S = TypeVar("S", bound=Stored)


class Calibration(Stored):
    """Where and when one was measured. The kind that measures it adds what it found."""

    run: str
    date: datetime.date
    paths: str
    """The fingerprint of the declared losses at that time."""
    instruments: dict[str, str]
    """Each one's identity."""

    @property
    def has_lapsed(self) -> bool:
        return False

    @property
    def noise_db(self) -> float:
        """Of its `path_errors`, at 95%."""
        return 0.0

    def path_errors(self, sources: int) -> dict[str, Loss]:
        """Give the loss beyond the declared one, by instrument, if it measured that."""
        return {}


def calibration_path(bench: BenchFile) -> Path:
    """Beside the bench file; a shipped bench's goes to the user's data folder."""
    folder = data_folder() if bench.path.parent == shipped_folder("configs") else bench.path.parent
    return folder / f"{bench.path.stem}.calibration.json"


def fingerprint(bench: BenchFile, declared: dict[str, Loss]) -> str:
    """Changes when a path does. Addresses and limits may change freely."""
    paths = [(name, loss.frequencies_hz, loss.losses_db) for name, loss in declared.items()]
    pim = bench.config.pim
    return hashlib.sha256(repr((paths, pim and (str(pim.tx), str(pim.rx), pim.direction))).encode()).hexdigest()[:16]


def _entries(bench: BenchFile) -> dict[str, object]:
    """By the name of the kind that measured each."""
    path = calibration_path(bench)
    entries = read_json(path, FORMAT_VERSION).get("entries", {}) if path.exists() else {}
    if not isinstance(entries, dict):
        raise InputError(f"{path} is damaged (its entries are no table). Restore it from a copy.")
    return entries


def read_calibrations(bench: BenchFile, schema: type[S], names: Collection[str]) -> S:
    """Give those of these names that the bench has, as the fields of `schema` that have the same names."""
    try:
        return schema.model_validate({name: entry for name, entry in _entries(bench).items() if name in names})
    except ValidationError as error:
        raise damaged(calibration_path(bench), error) from None


def keep(bench: BenchFile, name: str, entry: Calibration) -> None:
    write_json(
        calibration_path(bench), {"version": FORMAT_VERSION, "entries": _entries(bench) | {name: entry.to_json()}}
    )


def stale(name: str, what: str) -> Finding:
    """Give the warning for one that was not used."""
    message = f"The bench's `{name}` was not used, because {what} have changed since. Run `{name}` again."
    return Finding("calibration-stale", message)
