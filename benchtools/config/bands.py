"""Band plans by name."""

import difflib
import re
from pathlib import Path

from benchtools.errors import InputError
from benchtools.files.shipped import shipped_folder
from benchtools.files.toml import BandHz, Table, read_toml, validate
from benchtools.units import Band, parse_band


class BandPlan(Table):
    tx: BandHz
    rx: BandHz


class _BandFile(Table):
    version: int = 1
    bands: dict[str, BandPlan]


def _normal(name: str) -> str:
    """'LTE band 2', 'B2', 'n2' and '2' are one name."""
    return re.sub(r"^(3gpp|lte)?(band|b|n)?(?=\d)", "", re.sub(r"[\s_-]", "", name.lower()))


def band_plan(name: str) -> BandPlan:
    """Plans in ./configs/bands add to the shipped ones, and replace those of the same name."""
    plans: dict[str, BandPlan] = {}
    for folder in (shipped_folder("configs"), Path("configs")):
        for path in sorted((folder / "bands").glob("*.toml")):
            plans |= validate(_BandFile, read_toml(path), path.name).bands
    for known, plan in plans.items():
        if _normal(known) == _normal(name):
            return plan
    choices = difflib.get_close_matches(name.lower(), plans, 3) or list(plans)
    raise InputError(f"There is no band '{name}'. Give edges, as in '1850-1910 MHz', or: {', '.join(choices)}.")


def receive_band(text: str) -> Band:
    """Edges as typed, or the receive band of a named plan."""
    return parse_band(text) if re.match(r"\s*\d.*(hz|[-–−]|to)", text.lower()) else band_plan(text).rx
