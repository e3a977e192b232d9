"""Backoff advice from what people type. Heavy libraries are imported only where a device needs them."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from benchtools.api.arguments import Location, as_count
from benchtools.api.devices import not_with_a_signal, one_of, only_with_a_signal, typed_device, with_run_warnings
from benchtools.findings import Finding
from benchtools.models.device import Device
from benchtools.models.passive import lf_device
from benchtools.prediction import backoff as advice
from benchtools.prediction.load import check_count, equal_carriers
from benchtools.prediction.memory import Beats, flat_beats, for_beats, load_beats
from benchtools.units import TWO_TONES_DB, Quantity, parse_ci_db, parse_db, parse_dbm, parse_hz

if TYPE_CHECKING:
    from benchtools.api.signals import SignalBackoff

_NO_LEVELS: dict[str, Any] = dict.fromkeys(("output_total_dbm", "output_carriers_dbm", "output_per_carrier_dbm"))
"""They would rest on a Psat that stood in."""


class Backoff(advice.Backoff):
    __doc__ = advice.Backoff.__doc__

    def _repr_html_(self) -> str:
        """A notebook shows it as a table."""
        from benchtools.reports.page import fragment
        from benchtools.reports.prediction_figures import backoff_section

        return fragment([backoff_section(self)], self.warnings)


def backoff(
    *,
    ci: Quantity | None = None,
    carriers: int | None = None,
    cn: Quantity | None = None,
    run: Location | None = None,
    result: int | None = None,
    slope: float | None = None,
    two_tone_ci: Quantity | None = None,
    at: Quantity | None = None,
    oip3: Quantity | None = None,
    lf: Quantity | None = None,
    lf_tone: Quantity | None = None,
    technology: str | None = None,
    model: str | None = None,
    psat: Quantity | None = None,
    db: str | Path | None = None,
    bandwidth: Quantity | None = None,
    memoryless: bool = False,
    aclr: Quantity | None = None,
    regrowth: Quantity | None = None,
    evm: Quantity | None = None,
    signal: str | None = None,
    rolloff: Quantity | None = None,
    symbol_rate: Quantity | None = None,
    iq: Location | None = None,
    sample_rate: Quantity | None = None,
    channel_width: Quantity | None = None,
    channel_offset: Quantity | None = None,
    regrowth_offset: Quantity | None = None,
    out: Location | None = None,
    force: bool = False,
    frequency: Quantity | None = None,
) -> "Backoff | SignalBackoff":
    """Advise the output backoff from Psat that gives a C/I, or that keeps one modulated signal within its limits.

    Give one device: `lf`, `lf_tone`, `technology`, `model`, or one as for `predict` (`run` and `result`; `slope`,
    `two_tone_ci` and `at`; or `oip3`). A quantity is text, such as "20 W", or a number in dBm or dB.

    Args:
        ci: The C/I wanted in the worst channel, in dB.
        carriers: How many equal, evenly spaced CW carriers there are. Without it the load is noise-like.
        cn: In place of `ci`, a link's C/N at saturation, in dB. The advice is then for the best C/(N+I).
        lf: A linearity factor on the total basis, as catalogues give it, in dB.
        lf_tone: One on the per-tone basis, which is 3 dB less for the same amplifier.
        technology: Take the least LF of this technology in the LF database.
        model: Take the least LF of this model.
        psat: The saturated output. With it, an LF gives levels as well as a backoff.
        db: The LF database, as for `lf_list`.
        bandwidth: The load's whole width, which matters where the device has memory.
        memoryless: The run's device has no memory, so one spacing leaves no doubt.
        aclr: For a signal: the least ACLR, in dB. Of this, `regrowth`, `evm` and `ci`, the strictest holds.
        regrowth: The least ratio of the density at the centre to that at `regrowth_offset`, in dB.
        evm: The most EVM, in percent.
        signal: One modulated signal. This, `iq` and the keys that shape them are as for `predict`.
        out: For a signal: a folder or an .html file for a report with its spectrum and CCDF.
        force: Let that report replace another file.
        frequency: Where the load lies. It chooses a run's nearest sweep, with a warning if that is far off.

    Returns:
        `obo_db` and `output_total_dbm`, which are the advice, `warnings` and the other JSON keys, as attributes.

    Raises:
        InputError: The device or the aim is missing or given twice, or no level gives that C/I.
    """
    one_of("device", **{"from": run}, slope=slope, oip3=oip3, lf=lf, lf_tone=lf_tone, technology=technology or model)
    bandwidth_hz, carriers = None if bandwidth is None else parse_hz(bandwidth), as_count(carriers, "carriers")
    load_hz = None if frequency is None else parse_hz(frequency)
    has_levels = psat is not None or run is not None or slope is not None or oip3 is not None

    def device_for(beats: Beats | None) -> Device:
        if run is not None or slope is not None or oip3 is not None:
            return typed_device(run, result, slope, two_tone_ci, at, oip3, psat, beats is not None, memoryless, load_hz)
        return _lf_device(lf, lf_tone, technology, model, psat, db, beats)

    shaping = {
        "rolloff": rolloff, "symbol_rate": symbol_rate, "sample_rate": sample_rate, "channel_width": channel_width,
        "channel_offset": channel_offset, "regrowth_offset": regrowth_offset,
    }  # fmt: skip
    if signal is None and iq is None:
        only_with_a_signal(aclr=aclr, regrowth=regrowth, evm=evm, out=out, **shaping)
        target = None if ci is None else parse_ci_db(ci), carriers, None if cn is None else parse_db(cn)
        device = device_for(_beats(bandwidth_hz, carriers))
        width_hz = bandwidth_hz or (device.memory.load_bandwidth_hz if device.memory else None)
        found = Backoff(**advice.backoff(for_beats(device, _beats(width_hz, carriers)), *target).values())
        found = with_run_warnings(replace(found, bandwidth_hz=width_hz), device, load_hz)
        return found if has_levels else replace(found, **_NO_LEVELS)
    from benchtools.api import signals
    from benchtools.prediction.signals.linearity import signal_backoff

    not_with_a_signal(carriers, cn=cn)
    typed, limits_db = (
        signals.TypedSignal(signal, iq, **shaping).parsed(bandwidth_hz),
        signals.limits_db(ci, aclr, regrowth, evm),
    )
    device = device_for(_beats(typed.symbol_rate_hz and typed.symbol_rate_hz * typed.width, None))
    answer = signals.SignalBackoff(**signal_backoff(device, typed, limits_db).values())
    answer = with_run_warnings(answer, device, load_hz)
    return signals.with_report(answer if has_levels else replace(answer, linear_power_w=None, **_NO_LEVELS), out, force)


def _beats(width_hz: float | None, carriers: int | None) -> Beats | None:
    if not (width_hz and carriers):
        return flat_beats(width_hz) if width_hz else None
    check_count(carriers)
    return load_beats(equal_carriers(carriers, 0.0, spacing_hz=max(width_hz / (carriers - 1), 1.0)))


def _lf_device(
    lf: Quantity | None,
    lf_tone: Quantity | None,
    technology: str | None,
    model: str | None,
    psat: Quantity | None,
    db: str | Path | None,
    beats: Beats | None,
) -> Device:
    """Give the cubic law of a linearity factor. Without `psat`, 0 dBm stands in for it."""
    warnings: tuple[Finding, ...] = ()
    if technology or model:
        from benchtools.api.lf import cautious_lf

        typed_db, description, warnings = cautious_lf(technology, model, db, beats)
    else:
        typed_db = parse_db(lf_tone if lf is None else lf)
        description = f"LF {round(typed_db, 2):g} dB, {'per-tone' if lf is None else 'total'} basis"
    if lf_tone is not None:
        message = (
            "The published rule is written for an LF on the total basis. On this per-tone LF it asks for 3 dB too much."
        )
        warnings = (Finding("lf-basis", message),)
    total_db = typed_db if lf_tone is None else typed_db + TWO_TONES_DB
    cubic = lf_device(total_db, 0.0 if psat is None else parse_dbm(psat))
    return replace(cubic, description=f"{description}, by the cubic law", lf_total_db=typed_db, warnings=warnings)
