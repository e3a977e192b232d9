"""An amplifier's figures at one frequency and spacing. What the data cannot support is None."""

from dataclasses import dataclass, field
from typing import Literal

from benchtools.estimate import Estimate, Verdict, WithIntervals
from benchtools.findings import INTERNAL, Interval
from benchtools.fitting.compression import Compression
from benchtools.fitting.series import PhaseCurve
from benchtools.fitting.spots import Spot
from benchtools.fitting.two_tone import TwoTone
from benchtools.models.device import Device
from benchtools.results import AtConditions, Figure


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
class AmplifierResult(AtConditions, WithIntervals):
    """An amplifier's figures. Intercepts and spot values are per tone, from the worse sideband.

    Slopes are against the input.
    """

    frequency_hz: float | None
    spacing_hz: float | None
    condition: str | None = None
    gain_db: Estimate | None = None
    p1db_in_dbm: Estimate | None = None
    p1db_out_dbm: Estimate | None = None
    psat_dbm: Estimate | None = None
    max_output_dbm: float | None = None
    im3_slope: Estimate | None = None
    im3_fit_input_dbm: tuple[float, ...] = ()
    im5_slope: Estimate | None = None
    im5_fit_input_dbm: tuple[float, ...] = ()
    im7_slope: float | None = None
    im9_slope: float | None = None
    oip3_dbm: Estimate | None = None
    oip3_fit_range_dbm: Interval | None = None
    iip3_dbm: Estimate | None = None
    spot_oip3_dbm: Estimate | None = None
    spot_tone_dbm: float | None = None
    spot_ci_db: Estimate | None = None
    spots: tuple[Spot, ...] = ()
    lf_tone_db: Estimate | None = None
    lf_total_db: Estimate | None = None
    lf_method: Literal["fit", "spot", "stated"] | None = None
    target_ci_db: float | None = None
    obo_db: Estimate | None = None
    obo_rule_db: float | None = None
    output_total_dbm: float | None = None
    amplitude_accuracy_db: float | None = None
    """The instruments' stated accuracy, which shifts absolute levels and is in none of the intervals."""
    spot_iip3_dbm: Estimate | None = None
    level_reached: bool | None = None
    """Where one level is held, or no tone was found. If False, there is no spot value."""
    dc_power_w: float | None = None
    efficiency_percent: Estimate | None = None
    """This and `dc_power_w` are at the held level, or else at the advised backoff with a noise-like load.

    Its interval is from the RF level alone: the supply's own accuracy is not known.
    """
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
    output_frequency_hz: float | None = None
    """Of a converter."""
    verdict: Verdict | None = None
    """Against the limits of the specification that cover this frequency."""
    am_pm_deg_per_db: Estimate | None = None
    """The AM/PM conversion where it is steepest, from a file that has the phase."""
    am_pm_input_dbm: float | None = None
    """The input at which it is so."""
    im3_dbc: Estimate | None = None
    """Where one level is held: the worse IM3 against one tone."""
    backoff_db: float | None = None
    """Where the tones are held at a backoff: how far their total came out under the power that it is counted from."""
    gain_flatness_db: Estimate | None = None
    """The highest gain less the lowest, over the frequencies that share this result's spacing and condition."""
    is_psat_stated: bool = field(default=False, metadata=INTERNAL, repr=False)
    """Its Psat is the user's word, and no measurement."""
    is_mixer: bool = field(default=False, metadata=INTERNAL, repr=False)
    """Its file speaks of an LO, an IF or a conversion."""
    is_for_memory: bool = field(default=False, metadata=INTERNAL, repr=False)
    """Its spacing was added for the load's model, and swept only over the upper levels. No limit is judged on it."""
    phase: PhaseCurve | None = field(default=None, metadata=INTERNAL, repr=False, compare=False)
    """A measured AM/PM."""
    compression: Compression | None = field(default=None, metadata=INTERNAL, repr=False, compare=False)
    two_tone: TwoTone | None = field(default=None, metadata=INTERNAL, repr=False, compare=False)
    device: Device | None = field(default=None, metadata=INTERNAL, repr=False, compare=False)

    @property
    def stated_figures(self) -> tuple[str, ...]:
        return ("psat_dbm",) * self.is_psat_stated

    @property
    def is_rated_at_input(self) -> bool:
        """Whether IIP3 is the figure to lead with, as it is for a mixer, a lossy part, or a receiver."""
        has_input = self.iip3_dbm is not None or self.spot_iip3_dbm is not None
        has_output = self.oip3_dbm is not None or self.spot_oip3_dbm is not None
        return has_input and (self.is_mixer or (self.gain_db or 0.0) < 0 or not has_output)


SPOT_OIP3 = Figure("spot_oip3_dbm", "spot OIP3", "dBm", "output", shows_memory=True)
OVERVIEW = (
    Figure("oip3_dbm", "OIP3", "dBm", "output", shows_memory=True),
    SPOT_OIP3,
    Figure("gain_db", "gain", "dB", "both"),
    Figure("p1db_out_dbm", "P1dB", "dBm", "output"),
    Figure("psat_dbm", "Psat", "dBm", "output"),
    Figure("lf_total_db", "LF total", "dB"),
    Figure("obo_db", "backoff", "dB", worst="highest", shows_memory=True, is_of_the_backoff=True),
    Figure("efficiency_percent", "efficiency", "%", "output"),
)
"""The most telling first."""

_OTHERS = (
    Figure("iip3_dbm", "IIP3", "dBm", "input"),
    Figure("spot_iip3_dbm", "spot IIP3", "dBm", "input"),
    Figure("spot_tone_dbm", "each tone out", "dBm", "output", None, is_condition=True),
    Figure("spot_ci_db", "C/I", "dB", "output"),
    Figure("im3_dbc", "IM3", "dBc", worst="highest"),  # it brings the stated accuracy along, times its own steepness
    Figure("gain_flatness_db", "gain flatness", "dB", "both", "highest", spread_of="gain_db"),
    Figure("p1db_in_dbm", "input P1dB", "dBm", "input"),
    Figure("max_output_dbm", "highest output", "dBm", "output"),
    *(Figure(f"im{order}_slope", f"IM{order} slope", "dB/dB", worst=None) for order in (3, 5, 7, 9)),
    Figure("lf_tone_db", "LF per tone", "dB"),
    Figure("obo_rule_db", "backoff by the rule", "dB", worst="highest", is_of_the_backoff=True),
    Figure("output_total_dbm", "output at the backoff", "dBm", "output", is_of_the_backoff=True),
    Figure("dc_power_w", "DC power", "W", worst="highest"),
    Figure("p1db_efficiency_percent", "efficiency at P1dB", "%", "output"),
    Figure("peak_efficiency_percent", "peak efficiency", "%", "output"),
)
FIGURES = {figure.key: figure for figure in (*OVERVIEW, *_OTHERS)}
AT_ONE_LEVEL = {"oip3_dbm": "spot_oip3_dbm", "iip3_dbm": "spot_iip3_dbm"}
"""What these mean in a specification, where there is one level."""
