"""The `[simulator]` table of a bench file: the DUT, and all that is wrong with the bench."""

import cmath
import math
from typing import Literal

from pydantic import Field

from benchtools.files.toml import Db, Dbm, Hz, Seconds, Table, Vswr


class PimSource(Table):
    slope: float = Field(default=2.5, gt=1)
    """In dB for each dB of the tones."""
    im3: Dbm
    """What two tones of `at` each give."""
    at: Dbm = 43.0
    """The level of each of those tones."""
    distance_m: float = 0.0
    """Along the line."""
    phase_deg: float = 0.0
    """Of its product."""


class Bursts(Table):
    """A loose contact: PIM rises by `rise` for `length`, first at `first` and then once a `period`."""

    first: Seconds
    """When the first begins."""
    period: Seconds = Field(gt=0)
    """From one to the next."""
    length: Seconds
    """Of each."""
    rise: Db
    """Of the PIM."""


class Bias(Table):
    """What the DUT draws: its idle current, and as a class B stage does, a share of the output's voltage."""

    volts: float = 28.0
    """Across it."""
    idle_amperes: float = 0.1
    """With no drive."""
    amperes_per_root_watt: float = 0.0
    """What it draws besides, as a class B stage does."""
    channel: int = 1
    """Of the supply."""


class BiasNetwork(Table):
    """The supply's impedance, by which the output's power modulates the gain and the phase."""

    frequency: Hz
    """Its corner; or, with a `q`, its resonance."""
    q: float | None = Field(default=None, gt=0)
    """Of the resonance."""
    shape: Literal["low-pass", "band-pass"] = "low-pass"
    """A choke with a decoupling capacitor is a band-pass: it drops nothing at DC."""
    gain: Db = 0.0
    """What a steady Psat would do to the gain through the network's pass band."""
    phase_deg: float = 0.0
    """What it would do to the phase."""


class Heating(Table):
    time: Seconds = Field(default=1e-3, gt=0)
    """Its time constant."""
    gain: Db = 0.0
    """What a steady Psat does to the gain."""
    phase_deg: float = 0.0
    """What it does to the phase."""


class Trapping(Table):
    """Traps fill with the mean drive, and take gain away."""

    time: Seconds = Field(default=1e-4, gt=0)
    """Its time constant."""
    gain: Db = 0.0
    """When they are full."""
    half_full: Db = -12.0
    """The drive that half fills them, against that which would give Psat at small-signal gain."""
    stage: Literal["input", "output"] = "output"
    """Whether the gain is lost before or after the stage that saturates."""


class Memory(Table):
    """Levels are counted from the DUT's `psat` and `gain`, whatever its model."""

    bias: BiasNetwork | None = None
    """A bias network, through which the output's power modulates the gain and the phase."""
    heating: Heating | None = None
    """Self-heating."""
    trapping: Trapping | None = None
    """Traps that fill with the mean drive, and take gain away."""


class Warming(Table):
    """From first RF on, the gain moves toward this much more, with this time constant."""

    gain: Db
    """How much more it ends with."""
    time: Seconds = Field(gt=0)
    """The time constant."""


class LooseCable(Table):
    """The cable to the analyzer loses this much more, from so long after first RF."""

    loss: Db
    """How much more it loses."""
    after: Seconds
    """From so long after first RF."""


class Sensitivity(Table):
    """What each unit of a control above `at` does to the DUT, such as each kelvin or each volt."""

    at: float
    """The control's value at which the DUT is as described."""
    gain: Db = 0.0
    """For each unit above that."""
    output: Db = 0.0
    """It moves Psat and the intercepts together."""
    pim: Db = 0.0
    """For each unit, likewise."""


class Match(Table):
    """What a port reflects, at every frequency."""

    vswr: Vswr = 1.0
    """At every frequency."""
    phase_deg: float = 0.0
    """Of the reflection."""

    def facing(self, other: "Match") -> float:
        """Give by how many dB the waves that go back and forth between two ports lift the one that goes forward."""
        size = math.prod((each.vswr - 1) / (each.vswr + 1) for each in (self, other))
        return -20 * math.log10(abs(1 - cmath.rect(size, math.radians(self.phase_deg + other.phase_deg))))


class Parts(Table):
    """How the DUT differs from one serial to the next. The first three are standard deviations."""

    gain: Db = Field(default=0.0, ge=0)
    """Its standard deviation."""
    output: Db = Field(default=0.0, ge=0)
    """The standard deviation by which Psat and the intercepts move together."""
    pim: Db = Field(default=0.0, ge=0)
    """Its standard deviation."""
    faulty: float = Field(default=0.0, ge=0, le=1)
    """The share of the parts that have a fault."""
    fault: Db = 10.0
    """Such a part has this much more PIM, and half as much less output."""


class DutSettings(Table):
    model: Literal["saleh", "rapp", "polynomial", "power-law", "table"] = "saleh"
    """A tube, a solid-state amplifier, a polynomial, a passive part, or a table of levels."""
    gain: Db = 0.0
    """At small signal."""
    psat: Dbm = 40.0
    """Of the models saleh and rapp."""
    phase: tuple[float, float] = (0.0, 1.0)
    """AM/PM in radians, a·r²/(1 + b·r²), where r = 1 saturates a Saleh device."""
    smoothness: float = Field(default=1.0, gt=0)
    """Of the model rapp."""
    oip3: Dbm = 40.0
    """Of the polynomial."""
    fifth_order: float = 0.0
    """The polynomial's r⁵ coefficient, in units of the r³ coefficient squared."""
    oip2: Dbm | None = None
    """Where f1+f2 and f2-f1 would be as strong as each tone. Without it the DUT makes no even products."""
    even_slope: float = Field(default=2.0, gt=1)
    """Of the second-order products."""
    sources: tuple[PimSource, ...] = ()
    """Where a passive part makes PIM."""
    table: tuple[tuple[float, float, float], ...] = ()
    """Rows of input dBm, output dBm and phase in degrees."""
    input_response: tuple[tuple[Hz, Db], ...] = ()
    """Rows of frequency and dB: a filter before the stage that distorts."""
    output_response: tuple[tuple[Hz, Db], ...] = ()
    """A filter after it, likewise."""
    bias: Bias = Field(default_factory=Bias)
    """What it draws from its supply."""
    bursts: Bursts | None = None
    """A loose contact, whose PIM comes and goes."""
    noise_figure: Db = 6.0
    """Of the DUT."""
    drift_db_per_min: float = 0.0
    """Of its gain."""
    warming: Warming | None = None
    """From first RF on, the gain moves."""
    threshold: Dbm | None = None
    """Makes it a class C stage, which only the drive above this input turns on. Under it the gain is 0 dB."""
    alc: Dbm | None = None
    """A levelling loop turns the drive down so that the mean output, were the DUT linear, stays under this."""
    asymmetry: Db = 0.0
    """The upper products over the lower ones, whatever the spacing."""
    memory: Memory | None = None
    """Its levels are counted from `psat` and `gain`, whatever the model."""
    offset_hz: float = 0.0
    """A converter's shift. With an LO it gives only the sign."""
    inverted: bool = False
    """A higher input gives a lower output."""
    responds: dict[str, Sensitivity] = Field(default_factory=dict)
    """By the name of a control. A switch counts with the number of its path, from 0."""
    mixes_with: str | None = None
    """The name of the control that is its LO. Its offset then follows that, and without it nothing comes out."""
    input_match: Match = Field(default_factory=Match)
    """What its input reflects."""
    output_match: Match = Field(default_factory=Match)
    """What its output reflects."""


class PathFaults(Table):
    loss_error: Db = 0.0
    """What the path loses beyond its declared loss."""
    match: Match = Field(default_factory=Match)
    """As the DUT sees it."""


class SourceFaults(PathFaults):
    frequency_error_ppm: float = 0.0
    """Of its reference."""
    step: Db = 0.0
    """How far an attenuator pad is off."""
    step_above: Dbm = 0.0
    """That pad switches at this set level."""
    unlevelled_above: Dbm = 99.0
    """It can give no more than this."""
    underrange_below: Dbm = -200.0
    """An R&S warns of a level under this, and gives 1 dB too much."""
    overshoot: Db = 0.0
    """For a moment, when a new level with RF on makes its attenuator switch, as it does every 5 dB."""
    carrier_leak: Db = -50.0
    """Of a vector generator, against its signal."""
    image: Db = -70.0
    """Likewise."""
    npr: Db = 90.0
    """What the modulator's own third-order distortion leaves of a notch."""


class AnalyzerFaults(PathFaults):
    noise_dbm_hz: float | None = None
    """Its noise floor. This and the intercepts are its family's by default."""
    toi: Dbm | None = None
    """Its third-order intercept."""
    soi: Dbm | None = None
    """Its second-order intercept."""
    jitter: Db = 0.005
    """Standard deviation of the gain from one sweep to the next."""
    attenuator_error: Db = Field(default=0.0, ge=0)
    """Each setting but the reference is off by half this to all of it, either way."""
    preselector_loss: Db = 0.0
    """Of an X-Series above 3.6 GHz, until it is centred."""
    drift_ppm_per_s: float = 0.0
    """Its reference runs away from the sources' at this rate, from the start."""
    alignment_every: Seconds | None = None
    """Unless that is held off, it stops for 2 s this often to align itself."""


class SourceIm(Table):
    """Third-order products that reach the DUT with the tones."""

    dbc: Db
    """Against each tone."""
    at: Dbm = 0.0
    """The tones' level for that."""
    slope: float = 1.0
    """In dB for each dB of the tones."""
    phase_deg: float = 180.0
    """Of the products."""


class Spur(Table):
    frequency: Hz
    """Where it is."""
    level: Dbm
    """At the analyzer's input."""


class ControlFaults(Table):
    """How a simulated chamber, supply or switch is found, and what is wrong with it."""

    set_point: float | None = None
    """By default a chamber stands at 25 °C, and a supply at the volts of the DUT's bias or within its limits."""
    is_on: bool = True
    """Whether it is found running."""
    rate: float = Field(default=3.0, gt=0)
    """Of a chamber, in kelvin a minute."""
    dut_lag: Seconds = 60.0
    """The time constant with which the DUT follows a chamber's air."""
    coldest: float = -75.0
    """That a chamber can reach."""
    drift: float = 0.0
    """In kelvin."""
    drifts_after: Seconds = 0.0
    """From so long after first RF, a chamber's air goes to `drift` kelvin beside its set point."""
    fahrenheit: Literal["no", "left", "stuck", "old-firmware"] = "no"
    """How a Watlow's unit is found."""
    current_limit: float = 5.0
    """Of a supply, in amperes."""
    protection: float | None = None
    """A supply's output trips above this voltage."""
    is_stuck: bool = False
    """It takes no set point."""


class SimulatorSettings(Table):
    seed: int = Field(default=1, ge=0)
    """It chooses the noise, and whatever else is random."""
    hostile: bool = False
    """The instruments start as someone left them, by the seed."""
    link: Literal["socket", "vxi11", "hislip", "serial", "prologix"] = "socket"
    """How the instruments are reached."""
    baud_rate: int = Field(default=115200, gt=0)
    """Of a serial line."""
    one_connection: bool = False
    """Every raw socket takes one client at a time, and not only those of the families that do."""
    paced: bool = False
    """Sweeps and serial lines take their real time."""
    message_time: Seconds = 0.002
    """What each message takes."""
    dut: DutSettings = Field(default_factory=DutSettings)
    """The device under test."""
    parts: Parts | None = None
    """It draws the DUT from its serial."""
    sources: tuple[SourceFaults, ...] = ()
    """The faults of each source."""
    meter: PathFaults = Field(default_factory=PathFaults)
    """The faults of the meter's path."""
    analyzer: AnalyzerFaults = Field(default_factory=AnalyzerFaults)
    """The analyzer's faults."""
    controls: dict[str, ControlFaults] = Field(default_factory=dict)
    """How each control is found, by its name."""
    source_im: SourceIm | None = None
    """The sources' own IM3."""
    loose_cable: LooseCable | None = None
    """The cable to the analyzer comes loose."""
    spurs: tuple[Spur, ...] = ()
    """Stray signals."""
    residual: PimSource | None = None
    """A PIM bench's own PIM."""
    standard: PimSource = Field(default_factory=lambda: PimSource(im3=-80.0, slope=3.0))
    """That of the PIM standard."""
    isolation: Db = 120.0
    """Of a PIM bench's receive filter, outside its band."""
