"""The signal of a prediction or a backoff, from what people type."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from benchtools.api.arguments import Location, as_number, as_path
from benchtools.api.described import TypedLoad
from benchtools.api.devices import one_of
from benchtools.errors import InputError
from benchtools.prediction.signals import linearity
from benchtools.prediction.signals.catalogue import Signal, named_signal, with_channels
from benchtools.prediction.signals.ratios import Ratio
from benchtools.units import Quantity, parse_ci_db, parse_hz, parse_percent, parse_rate_hz, parse_share


class SignalPrediction(linearity.SignalPrediction):
    __doc__ = linearity.SignalPrediction.__doc__

    def _repr_html_(self) -> str:
        """A notebook shows it with its plots."""
        from benchtools.reports.signal_page import signal_fragment

        return signal_fragment(self)


class SignalBackoff(linearity.SignalBackoff):
    __doc__ = linearity.SignalBackoff.__doc__

    def _repr_html_(self) -> str:
        """A notebook shows it with its plots."""
        from benchtools.reports.signal_page import signal_fragment

        return signal_fragment(self)


Answer = TypeVar("Answer", SignalPrediction, SignalBackoff)


def typed_signal(load: TypedLoad) -> Signal:
    one_of("signal", signal=load.signal, iq=load.iq)
    symbol_hz, sample_hz = (
        None if each is None else parse_rate_hz(each) for each in (load.symbol_rate, load.sample_rate)
    )
    if (load.rolloff if load.iq else load.sample_rate) is not None:
        raise InputError("--rolloff goes with --signal, and --sample-rate with --iq. Leave the other out.")
    if load.iq is None:
        found = named_signal(str(load.signal), None if load.rolloff is None else parse_share(load.rolloff), symbol_hz)
    else:
        from benchtools.storage.iq_files import read_signal

        found = read_signal(as_path(load.iq, "the waveform"), sample_hz, symbol_hz)
    bandwidth_hz, width_hz, offset_hz = (
        None if each is None else parse_hz(each) for each in (load.bandwidth, load.channel_width, load.channel_offset)
    )
    if bandwidth_hz and not found.symbol_rate_hz:
        found = replace(found, symbol_rate_hz=bandwidth_hz / found.width)
    elif bandwidth_hz and not 0.7 < found.width * (found.symbol_rate_hz or 0.0) / bandwidth_hz < 1.4:
        raise InputError(
            f"The signal is {found.words_for(found.width)} wide, which --bandwidth contradicts. Leave that out."
        )
    far = None if load.regrowth_offset is None else as_number(load.regrowth_offset, "regrowth_offset")
    return with_channels(found, width_hz, offset_hz, far)


def limits_db(
    ci: Quantity | None, aclr: Quantity | None, regrowth: Quantity | None, evm: Quantity | None
) -> dict[Ratio, float]:
    """Each limit as a ratio in dB."""
    ratios: dict[Ratio, Quantity | None] = {"ci": ci, "aclr": aclr, "regrowth": regrowth}
    found = {
        ratio: parse_ci_db(value, "C/I" if ratio == "ci" else f"--{ratio}")
        for ratio, value in ratios.items()
        if value is not None
    }
    if evm is not None:
        if not 0 < (percent := parse_percent(evm)) < 100:
            raise InputError(f"An EVM lies between 0 and 100%, and {percent:g}% does not.")
        found["evm"] = -20 * math.log10(percent / 100)
    if not found:
        raise InputError(
            "Give a limit for the signal: --aclr, --regrowth, --evm or --ci. With several, the strictest holds."
        )
    return found


def with_report(answer: Answer, out: Location | None, force: bool) -> Answer:
    if out is None:
        return answer
    from benchtools.files.outputs import write_page
    from benchtools.reports.signal_page import signal_page

    return replace(answer, report=str(write_page(Path(out), signal_page(answer), force)))
