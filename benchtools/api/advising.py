"""Backoff advice from what people type. Heavy libraries are imported only where a device needs them."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from benchtools.api import devices
from benchtools.api.arguments import Location, as_count
from benchtools.api.described import TypedDevice, TypedLoad, spread
from benchtools.api.devices import load_frequency_hz, typed_device, with_run_warnings
from benchtools.errors import InputError
from benchtools.findings import Finding
from benchtools.models.device import Device
from benchtools.models.passive import lf_device
from benchtools.prediction import backoff as advice
from benchtools.prediction.load import check_count, equal_carriers
from benchtools.prediction.memory import Beats, flat_beats, for_beats, for_load, load_beats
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


@spread
def backoff(
    device: TypedDevice,
    load: TypedLoad,
    /,
    *,
    ci: Quantity | None = None,
    cn: Quantity | None = None,
    lf: Quantity | None = None,
    lf_tone: Quantity | None = None,
    technology: str | None = None,
    model: str | None = None,
    db: str | Path | None = None,
    aclr: Quantity | None = None,
    regrowth: Quantity | None = None,
    evm: Quantity | None = None,
    out: Location | None = None,
    force: bool = False,
) -> "Backoff | SignalBackoff":
    """Advise the output backoff from Psat that gives a C/I, or that keeps one modulated signal within its limits.

    Give one device: `run`, `slope`, `oip3`, `lf`, `lf_tone`, `technology` or `model`. The load is noise-like unless you
    give one. A plan's carriers keep their shares. A quantity is text, such as "20 W", or a number in dBm or dB.

    Args:
        ci: The C/I wanted in the worst channel, in dB.
        cn: In place of `ci`, a link's C/N at saturation, in dB. The advice is then for the best C/(N+I).
        lf: A linearity factor on the total basis, as catalogues give it, in dB. With `psat`, it gives levels too.
        lf_tone: One on the per-tone basis, which is 3 dB less for the same amplifier.
        technology: Take the least LF of this technology in the LF database.
        model: Take the least LF of this model.
        db: The LF database, as for `lf_list`.
        aclr: For a signal: the least ACLR, in dB. Of this, `regrowth`, `evm` and `ci`, the strictest holds.
        regrowth: The least ratio of the density at the centre to that at `regrowth_offset`, in dB.
        evm: The most EVM, in percent.
        out: For a signal: a folder or an .html file for a report with its spectrum and CCDF.
        force: Let that report replace another file.

    Returns:
        `obo_db` and `output_total_dbm`, which are the advice, `warnings` and the other JSON keys, as attributes.

    Raises:
        InputError: The device or the aim is missing or given twice, or no level gives that C/I.
    """
    devices.check_one_device(device, lf=lf, lf_tone=lf_tone, technology=technology or model)
    is_an_lf = device.run is None and device.slope is None and device.oip3 is None
    no_levels = _NO_LEVELS if is_an_lf and device.psat is None else {}
    carriers, load_hz = as_count(load.carriers, "carriers"), load_frequency_hz(device)

    def device_for(beats: Beats | None) -> Device:
        if is_an_lf:
            return _lf_device(lf, lf_tone, technology, model, device.psat, db, beats)
        return typed_device(device, beats is not None, load_hz)

    if load.is_a_signal:
        from benchtools.api import signals
        from benchtools.prediction.signals.linearity import signal_backoff

        devices.not_with_a_signal(carriers, cn=cn, plan=load.plan)
        signal, limits_db = signals.typed_signal(load), signals.limits_db(ci, aclr, regrowth, evm)
        fitted = device_for(_beats(signal.symbol_rate_hz and signal.symbol_rate_hz * signal.width, None))
        answer = signals.SignalBackoff(**signal_backoff(fitted, signal, limits_db).values())
        answer = replace(answer, linear_power_w=None, **no_levels) if no_levels else answer
        return signals.with_report(with_run_warnings(answer, fitted, load_hz), out, force)
    devices.only_with_a_signal(aclr=aclr, regrowth=regrowth, evm=evm, out=out, **load.shaping)
    ci_db, cn_db = None if ci is None else parse_ci_db(ci), None if cn is None else parse_db(cn)
    if load.plan is None:
        width_hz = None if load.bandwidth is None else parse_hz(load.bandwidth)
        fitted = device_for(_beats(width_hz, carriers))
        width_hz = width_hz or (fitted.memory.load_bandwidth_hz if fitted.memory else None)
        found = advice.backoff(for_beats(fitted, _beats(width_hz, carriers)), ci_db, carriers, cn_db)
        found = replace(found, bandwidth_hz=width_hz)
    elif carriers is not None or load.bandwidth is not None:
        raise InputError("A plan gives the load its carriers and its width. Leave --carriers and --bandwidth out.")
    else:
        load_hz = load_frequency_hz(device, plan := devices.plan_table(load).load)
        fitted = device_for(load_beats(plan))
        found = advice.plan_backoff(for_load(fitted, plan), plan, ci_db, cn_db)
    return with_run_warnings(Backoff(**found.values() | no_levels), fitted, load_hz)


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
