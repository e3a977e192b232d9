"""Predictions from what people type."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from benchtools.api.arguments import Location, as_count, as_number, as_path
from benchtools.api.devices import not_with_a_signal, one_of, only_with_a_signal, typed_device, with_run_warnings
from benchtools.errors import InputError
from benchtools.models.passive import even_term
from benchtools.prediction import predict as calculation
from benchtools.prediction.load import Load, check_count, equal_carriers
from benchtools.prediction.memory import for_beats, load_beats
from benchtools.units import Quantity, parse_ci_db, parse_dbm, parse_hz, to_db

if TYPE_CHECKING:
    from benchtools.api.signals import SignalPrediction

_MOST_CHANNELS_SHOWN = 24


class Prediction(calculation.Prediction):
    __doc__ = calculation.Prediction.__doc__

    def _repr_html_(self) -> str:
        """A notebook shows it as tables."""
        from benchtools.reports.page import fragment
        from benchtools.reports.prediction_figures import prediction_sections

        return fragment(prediction_sections(self, _MOST_CHANNELS_SHOWN), self.warnings)


def predict(
    *,
    run: Location | None = None,
    result: int | None = None,
    slope: float | None = None,
    two_tone_ci: Quantity | None = None,
    at: Quantity | None = None,
    oip3: Quantity | None = None,
    psat: Quantity | None = None,
    even_slope: float | None = None,
    even_ci: Quantity | None = None,
    carriers: int | None = None,
    power: Quantity | None = None,
    total_power: Quantity | None = None,
    first: Quantity | None = None,
    spacing: Quantity | None = None,
    plan: Location | None = None,
    rx: str | tuple[Quantity, Quantity] | None = None,
    product: tuple[int, ...] | None = None,
    out: Location | None = None,
    force: bool = False,
    frequency: Quantity | None = None,
    bandwidth: Quantity | None = None,
    memoryless: bool = False,
    signal: str | None = None,
    rolloff: Quantity | None = None,
    symbol_rate: Quantity | None = None,
    iq: Location | None = None,
    sample_rate: Quantity | None = None,
    channel_width: Quantity | None = None,
    channel_offset: Quantity | None = None,
    regrowth_offset: Quantity | None = None,
) -> "Prediction | SignalPrediction":
    """Predict the C/I of several carriers through one device, or the ACLR, regrowth and EVM of one modulated signal.

    Give one device: `run`, `slope` or `oip3`. Give one load: `carriers`, `plan`, `signal` or `iq`. A quantity is
    text, such as "20 W", or a number in Hz, dBm or dB. Levels are at the device's output.

    Args:
        run: A run folder, or a run's result, whose measured model is used.
        result: Which of the run's results, from 1, if it has several.
        slope: A passive part's IM3 slope in dB/dB. It goes with `two_tone_ci` and `at`.
        two_tone_ci: One tone over one third-order product, in dB.
        at: The level per tone at which that C/I was measured.
        oip3: The intercept, per tone, of a device that follows the cubic law.
        psat: The saturated output, from which the backoff is counted.
        even_slope: The slope of a passive part's f1+f2, as a `second-order` run gives it.
        even_ci: One tone over f1+f2 at the level `at`, in dB.
        carriers: How many equal, evenly spaced CW carriers there are.
        power: The level of each.
        total_power: Or the level of all together. It scales a plan too.
        first: The lowest carrier's frequency. Only `rx` needs it.
        spacing: From one carrier to the next.
        plan: A table of `frequency`, `power` and, for modulated carriers, `bandwidth`.
        rx: A receive band, by its name or its edges, in which the products are summed.
        product: One product's coefficients, such as (2, -1), whose level is wanted.
        out: A folder or an .html file for a report.
        force: Let that report replace another file.
        bandwidth: The load's whole width, which matters where the device has memory.
        memoryless: The run's device has no memory, so one spacing leaves no doubt.
        signal: One modulated signal, by its name, such as "qpsk", "ofdm" or "lte-20". Its level is `total_power`.
        rolloff: Of its root-raised-cosine filter; 0.35 by default.
        symbol_rate: For OFDM, this is the width transmitted.
        iq: In place of `signal`, a file of samples: CSV, NumPy or SigMF.
        sample_rate: Of that file.
        channel_width: The band in which ACLR's powers are taken; the signal's full width by default.
        channel_offset: From the centre to that of the adjacent channel; the signal's full width by default.
        regrowth_offset: From the centre to where regrowth is read, in symbol rates; 1 by default.
        frequency: Where the load lies. It chooses a run's nearest sweep, with a warning if that is far off.

    Returns:
        `worst_ci_db`, `channel_ci_db` by frequency, `rx_im_dbm`, `warnings` and the other JSON keys, as attributes.
        For a signal: `aclr_db`, `regrowth_db` and `evm_percent`, among others.

    Raises:
        InputError: The device or the load is missing, given twice, or beyond what the device can put out.
    """
    from benchtools.config.bands import receive_band

    one_of("device", **{"from": run}, slope=slope, oip3=oip3)
    bandwidth_hz, carriers = None if bandwidth is None else parse_hz(bandwidth), as_count(carriers, "carriers")
    device_for = partial(typed_device, run, result, slope, two_tone_ci, at, oip3, psat, memoryless=memoryless)
    load_hz = None if frequency is None else parse_hz(frequency)
    shaping = {
        "rolloff": rolloff, "symbol_rate": symbol_rate, "sample_rate": sample_rate, "channel_width": channel_width,
        "channel_offset": channel_offset, "regrowth_offset": regrowth_offset,
    }  # fmt: skip
    if signal is not None or iq is not None:
        from benchtools.api import signals
        from benchtools.prediction.signals.linearity import predict_signal

        not_with_a_signal(carriers, plan=plan, first=first, spacing=spacing, rx=rx, product=product, even_ci=even_ci)
        one_of("signal's level", total_power=total_power, power=power)
        typed, output_dbm = (
            signals.TypedSignal(signal, iq, **shaping).parsed(bandwidth_hz),
            parse_dbm(total_power if power is None else power),
        )
        device = device_for(has_width=bool(typed.symbol_rate_hz), frequency_hz=load_hz)
        found = signals.SignalPrediction(**predict_signal(device, typed, output_dbm).values())
        return signals.with_report(with_run_warnings(found, device, load_hz), out, force)
    only_with_a_signal(**shaping)
    one_of("load", carriers=carriers, plan=plan, signal=None, iq=None)
    if bandwidth_hz and (plan is not None or spacing is not None):
        raise InputError(
            f"{'--spacing' if plan is None else 'A plan'} gives the load its width. Leave --bandwidth out."
        )
    has_width = bool(bandwidth_hz) or plan is not None or spacing is not None
    device = device_for(has_width=has_width, frequency_hz=load_hz)
    if even_slope is not None or even_ci is not None:
        if even_slope is None or even_ci is None or at is None or not device.weak:
            raise InputError(
                "Even terms are for passive parts, and take --even-slope, --even-ci (f1+f2 under one tone) and --at."
            )
        device = replace(
            device, even=even_term(as_number(even_slope, "even_slope"), parse_ci_db(even_ci), parse_dbm(at))
        )
    if plan is None and rx is not None and (first is None or spacing is None):
        raise InputError("--rx needs the carriers' frequencies. Add --first and --spacing, or give a --plan.")
    if not has_width and device.memory:
        bandwidth_hz = device.memory.load_bandwidth_hz
    if bandwidth_hz and carriers and carriers > 1:
        spacing = max(bandwidth_hz / (carriers - 1), 1.0)
    load = _load(carriers, power, total_power, first, spacing, plan)
    if device.memory:
        device = for_beats(device, load_beats(load) if has_width or bandwidth_hz else None)
    if product and (
        len(product) > len(load)
        or not load.is_cw[: len(product)].all()
        or sum(map(abs, product)) < 2
        or abs(sum(product)) > 9
    ):
        raise InputError("--product takes one coefficient for each of the first CW carriers, as in 2,-1.")
    band = " to ".join(map(str, rx)) if isinstance(rx, tuple | list) else rx
    prediction = Prediction(
        **calculation.predict(device, load, None if band is None else receive_band(str(band)), product).values()
    )
    if plan is None and first is None:  # the frequencies were ours, and only their order means anything
        prediction = replace(prediction, channel_frequency_hz=None)
    elif load_hz is None:
        load_hz = float(load.frequencies_hz[0] + load.frequencies_hz[-1]) / 2
    prediction = with_run_warnings(prediction, device, load_hz)
    if out is None:
        return prediction
    from benchtools.files.outputs import write_page
    from benchtools.reports.prediction_page import prediction_page

    return replace(prediction, report=str(write_page(Path(out), prediction_page(prediction), force)))


def _load(
    carriers: int | None,
    power: Quantity | None,
    total_power: Quantity | None,
    first: Quantity | None,
    spacing: Quantity | None,
    plan: Location | None,
) -> Load:
    if carriers is None:
        from benchtools.storage.small_tables import read_plan

        if power is not None:
            raise InputError(
                "A plan holds its carriers' powers. Leave out --power, or scale them all with --total-power."
            )
        load = read_plan(as_path("" if plan is None else plan, "the plan"))
        return load if total_power is None else load.at_total(parse_dbm(total_power))
    one_of("carriers' level", power=power, total_power=total_power)
    check_count(carriers)
    each_dbm = parse_dbm(total_power) - to_db(carriers) if power is None else parse_dbm(power)
    where = {
        name: parse_hz(value) for name, value in (("first_hz", first), ("spacing_hz", spacing)) if value is not None
    }
    return equal_carriers(carriers, each_dbm, **where)
