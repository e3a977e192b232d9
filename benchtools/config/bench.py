"""The bench file: instruments, path losses and limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from benchtools.config.conditions import check_name
from benchtools.config.controls import CONTROL_PREFIX, ControlConfig, check_apart
from benchtools.config.instrument import LINE_KEYS, InstrumentConfig, PathLoss
from benchtools.files.shipped import find_file
from benchtools.files.toml import BandHz, Dbm, Seconds, Table, override, read_toml, typed, validate

SIMULATED_PREFIX = "sim:"
SUPPLY = "supply"


class SourceConfig(InstrumentConfig):
    max_level: Dbm | None = None
    """The highest level that the generator may be set to. Use it to protect a booster's input."""
    path: int = Field(default=1, ge=1, le=2)
    """2 for path B of an SMW, or for channel B of a SynthHD."""


class SupplyConfig(InstrumentConfig):
    """It is only ever read, and carries no RF."""

    loss: PathLoss = 0.0
    """It is not used."""
    channel: int = Field(default=1, ge=1)
    """The one that feeds the DUT."""


class LimitsConfig(Table):
    dut_input: Dbm
    """The highest peak envelope power at the DUT's input."""
    analyzer_input: Dbm
    """The highest at the analyzer's input."""
    dut_output: Dbm | None = None
    """The average power that the pad or the load can take."""
    meter_input: Dbm | None = None
    """The highest at the meter's sensor. A bench with a meter needs it."""


class PimBench(Table):
    tx: BandHz
    """The duplexer's transmit band."""
    rx: BandHz
    """Its receive band."""
    residual: Dbm | None = None
    """The bench's own PIM, if you know it without a run."""
    direction: Literal["reverse", "forward"] = "reverse"
    """Whether the PIM is read before the part or after it."""

    @model_validator(mode="after")
    def _bands_apart(self) -> Self:
        if self.tx.low_hz < self.rx.high_hz and self.rx.low_hz < self.tx.high_hz:
            raise ValueError("tx and rx overlap, so carriers would reach the analyzer. Correct the bands.")
        return self


class VisaConfig(Table):
    library: str = "@py"
    """`@py` is built in, and `@ivi` is the vendor's."""
    timeout: Seconds = Field(default=3.0, gt=0, le=600)
    """The longest wait for a reply."""
    adapter: str | None = None
    """A Prologix, which carries the bench's GPIB resources."""


class Laboratory(Table):
    """Who issues the documents."""

    name: str | None = None
    """As the document gives it."""
    address: str | None = None
    """Likewise."""
    logo: str | None = None
    """A PNG, JPEG or SVG file, by its path from the bench file's folder."""


class BenchConfig(Table):
    version: int = 1
    """The version of the file's format."""
    sources: tuple[SourceConfig, ...] = Field(min_length=1)
    """The signal generators."""
    analyzer: InstrumentConfig
    """The spectrum analyzer."""
    meter: InstrumentConfig | None = None
    """A power meter that is coupled to the DUT's input."""
    supply: SupplyConfig | None = None
    """The DUT's DC supply, which is only ever read."""
    controls: dict[Annotated[str, typed(check_name)], ControlConfig] | None = None
    """Chambers, supplies, LOs and switches, by the name of the condition that each sets."""
    limits: LimitsConfig
    """What no run may pass."""
    pim: PimBench | None = None
    """It makes this a PIM bench."""
    visa: VisaConfig = Field(default_factory=VisaConfig)
    """How the instruments are reached."""
    laboratory: Laboratory | None = None
    """Who issues the customer's document."""
    simulator: dict[str, object] | None = None
    """It makes this a simulated bench. The simulator checks it against a schema of its own."""

    @property
    def instruments(self) -> dict[str, InstrumentConfig]:
        """Every instrument by the name that messages use, sources first."""
        named: dict[str, InstrumentConfig] = {f"source {n}": s for n, s in enumerate(self.sources, 1)}
        others = {"analyzer": self.analyzer, "meter": self.meter, SUPPLY: self.supply}
        named |= {name: each for name, each in others.items() if each}
        return named | {CONTROL_PREFIX + name: each for name, each in (self.controls or {}).items()}

    @property
    def generators(self) -> dict[str, SourceConfig | ControlConfig]:
        """All that can give RF: the sources, and then the LOs."""
        return {
            name: each
            for name, each in self.instruments.items()
            if isinstance(each, SourceConfig) or (isinstance(each, ControlConfig) and each.is_lo)
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.meter and self.limits.meter_input is None:
            raise ValueError("a bench with a [meter] needs limits.meter_input: what its sensor can take.")
        simulated = {i.resource.startswith(SIMULATED_PREFIX) for i in self.instruments.values()}
        if simulated != {self.simulator is not None}:
            raise ValueError("'sim:' resources and a [simulator] table go together, and with no real address.")
        outputs = [(source.resource.lower(), source.path) for source in self.generators.values()]
        if self.simulator is None and len(set(outputs)) < len(outputs):
            raise ValueError(
                "two sources have one address. Correct it, or set path = 2 for a generator's second output."
            )
        check_apart(self.controls or {})
        return self


@dataclass(frozen=True)
class BenchFile:
    path: Path
    config: BenchConfig


def load_bench(name_or_path: str | Path, settings: Mapping[str, object] | None = None) -> BenchFile:
    path = find_file(name_or_path, "configs", "bench file")
    data = read_toml(path)
    override(data, settings or {})
    return BenchFile(path, validate(BenchConfig, data, path.name))


def load_laboratory(path: Path, settings: Mapping[str, object]) -> Laboratory | None:
    """Read that table alone, so that a later slip elsewhere in the file keeps no document from being made."""
    data = read_toml(path)
    override(data, {key: value for key, value in settings.items() if key.startswith("laboratory")})
    return validate(Laboratory, data["laboratory"], f"{path.name}, laboratory") if "laboratory" in data else None


def load_sources(name_or_path: str | Path) -> BenchFile:
    """Only what reaches the sources and the LOs, so that a slip elsewhere in the file cannot keep RF from going off."""
    path = find_file(name_or_path, "configs", "bench file")
    data = read_toml(path)
    if "simulator" in data:
        return load_bench(path)

    def known(table: object, keys: tuple[str, ...]) -> dict[str, object]:
        return {key: table[key] for key in keys if isinstance(table, dict) and key in table}

    listed = found if isinstance(found := data.get("sources"), list) else []
    sources = [known(source, ("resource", "driver", "path", *LINE_KEYS)) | {"loss": 0} for source in listed]
    stand_in = known(sources[0] if sources else {}, ("resource", "driver", "loss"))
    unused = {"analyzer": stand_in, "limits": {"dut_input": 0, "analyzer_input": 0}}
    visa = known(data.get("visa"), ("library", "timeout", "adapter"))
    controls = found if isinstance(found := data.get("controls"), dict) else {}
    any_lo = {"frequency": "tracking", "loss": 0, "min": "0 dBm", "max": "0 dBm"}
    oscillators = {
        name: known(each, ("resource", "driver", "path", *LINE_KEYS)) | any_lo
        for name, each in controls.items()
        if known(each, ("frequency",))
    }
    reaching = {"sources": sources, "controls": oscillators or None, "visa": visa}
    return BenchFile(path, validate(BenchConfig, reaching | unused, path.name))
