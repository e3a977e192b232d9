"""A new bench file from typed addresses, losses and limits. Each instrument is asked who it is, and nothing more."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from benchtools.bench.off.lock import exclusive
from benchtools.config.bench import SUPPLY, BenchConfig, BenchFile
from benchtools.errors import BenchtoolsError, InputError, UnknownInstrumentError
from benchtools.files import toml
from benchtools.files.text import write_whole
from benchtools.findings import Finding
from benchtools.instruments.clock import RealClock
from benchtools.instruments.rack import Rack, addresses
from benchtools.storage.runs import safe_name
from benchtools.storage.small_tables import declared_losses

_ROLES = ("analyzer", "meter", SUPPLY)
_MOST_ANALYZER_DBM = 30.0
_WRITTEN = "# Written at first contact. Run `benchtools check --rf` on it before you connect a DUT.\n"


@dataclass(frozen=True)
class Identified:
    name: str
    identity: str | None = None
    driver: str | None = None
    problem: str | None = None


@dataclass(frozen=True)
class FirstContact:
    instruments: tuple[Identified, ...]
    path: Path | None
    """Of the file. None if an instrument did not answer, and nothing was written."""
    warnings: tuple[Finding, ...] = ()


def _nested(typed: Mapping[str, str]) -> dict[str, Any]:
    """From dotted keys. Empty fields are left out, and sources are numbered in the order of their keys."""
    data: dict[str, Any] = {"version": toml.VERSION}
    texts = {key: text.strip() for key, text in typed.items() if text.strip()}
    if barred := [key for key in texts if key.endswith(("driver", "library")) and texts[key] not in ("@py", "@ivi")]:
        raise InputError(f"{barred[0]} can name code to be run, so it is only ever set in the bench file itself.")
    toml.override(
        data,
        {
            key: int(text) if text.isdecimal() and key.endswith(("rate", "path")) else text
            for key, text in texts.items()
        },
    )
    sources = data.get("sources", {})
    return data | {
        "sources": list(sources.values()) if isinstance(sources, dict) else sources,
        "limits": data.get("limits", {}),
    }


def _identify(rack: Rack, name: str) -> Identified:
    found = Identified(name)
    try:
        found = replace(found, identity=(identity := rack.identify(name)))
        return replace(found, driver=rack.profile_for(name, name if name in _ROLES else "generator", identity).name)
    except UnknownInstrumentError as error:
        return replace(found, problem=str(error))
    except BenchtoolsError as error:
        return Identified(name, problem=str(error))


def first_contact(name: str, typed: Mapping[str, str]) -> FirstContact:
    """Write configs/NAME.toml, if every instrument answers. No file is overwritten, and no address is searched for."""
    if safe_name(name) != name:
        raise InputError("name: give the bench a name of letters, digits and hyphens, such as lab-2.")
    if (path := Path("configs", f"{name}.toml").resolve()).exists() or Path(path.name).exists():
        raise InputError(
            f"name: there is a bench called {name} already, and it is not overwritten. Choose another name."
        )
    bench = BenchFile(path, toml.validate(BenchConfig, data := _nested(typed), path.name))
    declared_losses(bench)
    with (
        exclusive(addresses(bench.config).values()),
        contextlib.closing(Rack(bench, RealClock(), lambda *_: None)) as rack,
    ):
        found = tuple(_identify(rack, each) for each in bench.config.instruments)
    if not all(each.identity for each in found):
        return FirstContact(found, None)
    path.parent.mkdir(exist_ok=True)
    write_whole(path, _WRITTEN + toml.toml_text(data))
    return FirstContact(found, path, tuple(_doubts(bench.config)))


def _doubts(config: BenchConfig) -> Iterator[Finding]:
    for name, each in config.instruments.items():
        if isinstance(each.loss, float) and each.loss < 0:
            message = (
                f"{name}: a loss of {each.loss:g} dB means gain. Unless that path has an amplifier, write"
                f" {-each.loss:g} dB in the file."
            )
            yield Finding("bench-doubtful", message)
    if config.limits.analyzer_input > _MOST_ANALYZER_DBM:
        message = (
            f"Hardly any analyzer survives {config.limits.analyzer_input:g} dBm. Give the limit at its own connector,"
            " after the pad."
        )
        yield Finding("bench-doubtful", message)
