"""An amplifier's figures at one frequency and spacing. What the data cannot support is None."""

from dataclasses import dataclass, field
from typing import Literal

from benchtools.findings import INTERNAL, Interval
from benchtools.fitting.compression import Compression
from benchtools.fitting.series import Series
from benchtools.fitting.spots import Spot
from benchtools.fitting.two_tone import TwoTone
from benchtools.models.device import Device
from benchtools.results import Verdict


@dataclass(frozen=True)
class SupplyPoint:
    """What the DUT drew at one level. Efficiency is the tones' output over the DC power; PAE takes the input off."""

    tones: int
    input_total_dbm: float
    output_total_dbm: float
    volts: float
    amperes: float
    dc_power_w: float
    efficiency_percent: float
    pae_percent: float


@dataclass(frozen=True)
class AmplifierResult:
    """An amplifier's figures. Intercepts and spot values are per tone, from the worse sideband.

    Slopes are against the input.
    """

    frequency_hz: float | None
    spacing_hz: float | None
    condition: str | None = None
    gain_db: float | None = None
    p1db_in_dbm: float | None = None
    p1db_out_dbm: float | None = None
    psat_dbm: float | None = None
    max_output_dbm: float | None = None
    im3_slope: float | None = None
    im3_slope_interval: Interval | None = None
    im3_fit_input_dbm: tuple[float, ...] = ()
    im5_slope: float | None = None
    im5_slope_interval: Interval | None = None
    im5_fit_input_dbm: tuple[float, ...] = ()
    im7_slope: float | None = None
    im9_slope: float | None = None
    oip3_dbm: float | None = None
    oip3_dbm_interval: Interval | None = None
    oip3_fit_range_dbm: Interval | None = None
    iip3_dbm: float | None = None
    iip3_dbm_interval: Interval | None = None
    spot_oip3_dbm: float | None = None
    spot_tone_dbm: float | None = None
    spot_ci_db: float | None = None
    spots: tuple[Spot, ...] = ()
    lf_tone_db: float | None = None
    lf_tone_db_interval: Interval | None = None
    lf_total_db: float | None = None
    lf_total_db_interval: Interval | None = None
    lf_method: Literal["fit", "spot", "stated"] | None = None
    target_ci_db: float | None = None
    obo_db: float | None = None
    obo_db_interval: Interval | None = None
    obo_rule_db: float | None = None
    output_total_dbm: float | None = None
    amplitude_accuracy_db: float | None = None
    """The instruments' stated accuracy, which shifts absolute levels and is in none of the intervals."""
    gain_db_interval: Interval | None = None
    p1db_in_dbm_interval: Interval | None = None
    p1db_out_dbm_interval: Interval | None = None
    psat_dbm_interval: Interval | None = None
    spot_oip3_dbm_interval: Interval | None = None
    spot_iip3_dbm: float | None = None
    spot_iip3_dbm_interval: Interval | None = None
    spot_ci_db_interval: Interval | None = None
    level_reached: bool | None = None
    """Where one level is held, or no tone was found. If False, there is no spot value."""
    dc_power_w: float | None = None
    efficiency_percent: float | None = None
    """This and `dc_power_w` are at the held level, or else at the advised backoff with a noise-like load."""
    efficiency_percent_interval: Interval | None = None
    """From the RF level alone: the supply's own accuracy is not known."""
    p1db_efficiency_percent: float | None = None
    peak_efficiency_percent: float | None = None
    """The highest that one tone gives, if it was swept into saturation."""
    supply: tuple[SupplyPoint, ...] = ()
    load_bandwidth_hz: float | None = None
    """The width of the load that the backoff is for. With it, all spacings at a frequency share one model."""
    im3_lower_dbc: float | None = None
    im3_upper_dbc: float | None = None
    sidebands_tone_dbm: float | None = None
    """Where there are several spacings: the output per tone at which the two above are given."""
    video_bandwidth_hz: float | None = None
    """The spacing at which a sideband has moved by 3 dB. None if that lies beyond the spacings."""
    resonance_hz: float | None = None
    """The spacing at which IM3 has a peak or a dip, if it has one."""
    verdict: Verdict | None = None
    """Against the limits of the specification that cover this frequency."""
    is_for_memory: bool = field(default=False, metadata=INTERNAL, repr=False)
    """Its spacing was added for the load's model, and swept only over the upper levels. No limit is judged on it."""
    phase: Series | None = field(default=None, metadata=INTERNAL, repr=False, compare=False)
    """A measured AM/PM, in degrees."""
    compression: Compression | None = field(default=None, metadata=INTERNAL, repr=False, compare=False)
    two_tone: TwoTone | None = field(default=None, metadata=INTERNAL, repr=False, compare=False)
    device: Device | None = field(default=None, metadata=INTERNAL, repr=False, compare=False)
