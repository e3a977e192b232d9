"""The signals that can be named, and the channels in which they are judged."""

import difflib
import re
from dataclasses import dataclass, field, replace

import numpy as np

from benchtools.arrays import Complexes
from benchtools.errors import InputError
from benchtools.findings import Finding
from benchtools.units import format_hz

DEFAULT_ROLLOFF = 0.35
DENSITY_WIDTH = 0.05
"""In symbol rates: a bench reads the density beside a signal as the power in so wide a band."""

_FURTHEST_WIDTHS = 6.0

# DVB-S2: the radii of the outer rings over the innermost, by code rate.
_APSK_RADII: dict[str, dict[str, tuple[float, ...]]] = {
    "16apsk": {"2/3": (3.15,), "3/4": (2.85,), "4/5": (2.75,), "5/6": (2.70,), "8/9": (2.60,), "9/10": (2.57,)},
    "32apsk": {
        "3/4": (2.84, 5.27),
        "4/5": (2.72, 4.87),
        "5/6": (2.64, 4.64),
        "8/9": (2.54, 4.33),
        "9/10": (2.53, 4.30),
    },
}
# Resource blocks by channel width in MHz. Each is 12 subcarriers: of 15 kHz, or in NR above 50 MHz of 30 kHz.
_LTE_BLOCKS = {1.4: 6, 3: 15, 5: 25, 10: 50, 15: 75, 20: 100}
_NR_BLOCKS = {
    5: 25,
    10: 52,
    15: 79,
    20: 106,
    25: 133,
    30: 160,
    40: 216,
    50: 270,
    60: 162,
    70: 189,
    80: 217,
    90: 245,
    100: 273,
}
_CELLULAR_HZ = {f"lte-{mhz:g}": (blocks * 180e3, mhz * 1e6) for mhz, blocks in _LTE_BLOCKS.items()} | {
    f"nr-{mhz}": (blocks * (180e3 if mhz <= 50 else 360e3), mhz * 1e6) for mhz, blocks in _NR_BLOCKS.items()
}
"""The width that is transmitted, and the offset of the next channel."""


def _ring(count: int, radius: float = 1.0, turn: float = 0.5) -> tuple[complex, ...]:
    return tuple((radius * np.exp(2j * np.pi * (np.arange(count) + turn) / count)).tolist())


def _square(side: int) -> tuple[complex, ...]:
    return tuple(complex(i, q) for i in range(1 - side, side, 2) for q in range(1 - side, side, 2))


def _apsk(radii: tuple[float, ...]) -> tuple[complex, ...]:
    return _ring(4) + _ring(12, radii[0]) + (_ring(16, radii[1], 0.0) if len(radii) > 1 else ())


_SINGLE = {"qpsk": _ring(4), "oqpsk": _ring(4), "8psk": _ring(8)}
_SINGLE |= {name: _apsk(radii["3/4"]) for name, radii in _APSK_RADII.items()}
_SINGLE |= {f"{side * side}qam": _square(side) for side in (4, 8, 16)}
_DVB_S2 = {f"dvb-s2-{name}": _SINGLE[name] for name in ("qpsk", "8psk", *_APSK_RADII)} | {
    f"dvb-s2-{name}-{rate}": _apsk(radii) for name, rates in _APSK_RADII.items() for rate, radii in rates.items()
}
NAMES = (*_SINGLE, "ofdm", *_DVB_S2, *_CELLULAR_HZ)


@dataclass(frozen=True, eq=False)
class Recording:
    """A user's samples, at unit mean power."""

    samples: Complexes
    rate_in_symbols: float
    """Samples for each symbol."""
    taper: float
    """How much of it is faded in and out for its spectrum. Zero for one that loops without a seam."""


@dataclass(frozen=True)
class Signal:
    """A signal and its channels. Widths and offsets are in symbol rates; for OFDM that is the width transmitted."""

    name: str
    width: float
    channel_width: float
    channel_offset: float
    regrowth_offset: float = 1.0
    symbol_rate_hz: float | None = None
    constellation: tuple[complex, ...] = ()
    """Empty for OFDM, which is Gaussian, and for a recording."""
    rolloff: float | None = None
    is_staggered: bool = False
    recording: Recording | None = None
    warnings: tuple[Finding, ...] = field(default=(), compare=False)

    @property
    def is_gaussian(self) -> bool:
        return not (self.constellation or self.recording)

    @property
    def reach(self) -> float:
        """How far from the centre its spectrum is looked at."""
        return max(self.channel_offset + self.channel_width / 2, self.regrowth_offset + 0.25, 1.5 * self.width)

    @property
    def centre_width(self) -> float:
        """The band over which the density at the centre is taken. The spectrum is flat there."""
        return min(max(1 - (self.rolloff or 0.5), DENSITY_WIDTH), 0.5)

    def words_for(self, symbol_rates: float) -> str:
        if self.symbol_rate_hz:
            return format_hz(symbol_rates * self.symbol_rate_hz, 5)
        if self.recording:
            return f"{symbol_rates / self.recording.rate_in_symbols:.3g} of the sample rate"
        unit = "signal width" if self.is_gaussian else "symbol rate"
        return f"{symbol_rates:.4g} {unit}{'s' * (symbol_rates != 1)}"

    def __str__(self) -> str:
        parts = [self.name.upper() if self.name in NAMES else self.name]
        parts += [] if self.rolloff is None else [f"roll-off {self.rolloff:g}"]
        return ", ".join(parts + ([f"{self.words_for(self.width)} wide"] if self.symbol_rate_hz else []))


def _plain(name: str) -> str:
    """'16-QAM', 'QAM16' and 'LTE 20 MHz' as they are listed, without the hyphens."""
    name = re.sub(r"[\s_-]+|mhz$", "", name.strip().lower())
    return re.sub(r"(qam|apsk|psk)(\d+)$", r"\2\1", name)


def listed_name(typed: str) -> str:
    by_plain = {_plain(name): name for name in NAMES}
    if _plain(typed) in by_plain:
        return by_plain[_plain(typed)]
    near = difflib.get_close_matches(_plain(typed), by_plain, 1)
    raise InputError(
        f"There is no signal '{typed}'.{f' Did you mean {by_plain[near[0]]}?' if near else ''} The signals are"
        f" {', '.join(_SINGLE)} and ofdm. Presets are named as lte-20, nr-100 and dvb-s2-16apsk-3/4. Any other can be"
        " given as a file of samples."
    )


def has_own_rate(typed: str) -> bool:
    return listed_name(typed) in _CELLULAR_HZ


def named_signal(typed: str, rolloff: float | None = None, symbol_rate_hz: float | None = None) -> Signal:
    name = listed_name(typed)
    if rolloff is not None and not 0 <= rolloff <= 1:
        hint = f" For {rolloff:g}%, write {rolloff / 100:g}." if 1 < rolloff <= 100 else ""
        raise InputError(f"A roll-off lies between 0 and 1, and {rolloff:g} does not.{hint}")
    if constellation := (_SINGLE | _DVB_S2).get(name):
        width = 1 + (rolloff := DEFAULT_ROLLOFF if rolloff is None else rolloff)
        return Signal(name, width, width, width, 1.0, symbol_rate_hz, constellation, rolloff, name == "oqpsk")
    if rolloff is not None:
        raise InputError(f"{name} is a flat band of subcarriers, and has no roll-off. Leave that out.")
    if name not in _CELLULAR_HZ:
        return Signal(name, 1.0, 1.0, 1.0, symbol_rate_hz=symbol_rate_hz)
    width_hz, offset_hz = _CELLULAR_HZ[name]
    if symbol_rate_hz is not None:
        raise InputError(f"{name} is {format_hz(width_hz)} wide by definition. Leave the rate out, or name ofdm.")
    return Signal(name, 1.0, 1.0, offset_hz / width_hz, symbol_rate_hz=width_hz)


def with_channels(
    signal: Signal, width_hz: float | None, offset_hz: float | None, regrowth_offset: float | None
) -> Signal:
    """Put the user's channels in place of the usual ones. The regrowth's offset is in symbol rates."""
    if signal.recording and not (width_hz and offset_hz):
        message = (
            f"The waveform's spectrum is {signal.words_for(signal.width)} wide, and that was taken for a channel's"
            " width and offset. If your channels are others, give their width and their offset."
        )
        signal = replace(signal, warnings=(*signal.warnings, Finding("assumed-channel", message)))
    if width_hz or offset_hz:
        if not (rate_hz := signal.symbol_rate_hz):
            raise InputError(
                "A channel's width or offset needs the signal's own rate. Add --symbol-rate or --sample-rate."
            )
        width = width_hz / rate_hz if width_hz else signal.channel_width
        signal = replace(
            signal, channel_width=width, channel_offset=offset_hz / rate_hz if offset_hz else signal.channel_offset
        )
    if regrowth_offset is not None:
        if not regrowth_offset > 0:
            raise InputError(
                f"The regrowth's offset is a number of symbol rates above zero, and {regrowth_offset:g} is not."
            )
        signal = replace(signal, regrowth_offset=regrowth_offset)
    if signal.channel_offset < signal.channel_width * (1 - 1e-6):
        raise InputError(
            f"Channels {signal.words_for(signal.channel_width)} wide overlap at an offset of"
            f" {signal.words_for(signal.channel_offset)}. Give a larger offset, or a smaller width."
        )
    if signal.reach > _FURTHEST_WIDTHS * signal.width or signal.channel_width < signal.width / 200:
        raise InputError(
            f"The channels and the regrowth's offset must lie within {_FURTHEST_WIDTHS:g} of the signal's widths"
            f" ({signal.words_for(signal.width)}), and a channel must be 0.5% of it or more. Check their units: the"
            " regrowth's offset is in symbol rates."
        )
    return signal
