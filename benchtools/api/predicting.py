"""Predictions from what people type."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from benchtools.api import devices
from benchtools.api.arguments import Location, as_count
from benchtools.api.described import TypedDevice, TypedLoad, spread
from benchtools.api.devices import load_frequency_hz, one_of, typed_device, with_run_warnings
from benchtools.errors import InputError
from benchtools.findings import Finding, first_few
from benchtools.prediction import predict as calculation
from benchtools.prediction.load import Load, check_count, equal_carriers
from benchtools.prediction.memory import for_beats, for_load
from benchtools.units import Quantity, format_hz, parse_db, parse_dbm, parse_hz, to_db

if TYPE_CHECKING:
    from benchtools.api.signals import SignalPrediction
    from benchtools.storage.carrier_plans import PlanTable

_MOST_CHANNELS_SHOWN = 24


class Prediction(calculation.Prediction):
    __doc__ = calculation.Prediction.__doc__

    def _repr_html_(self) -> str:
        """A notebook shows it as tables."""
        from benchtools.reports.page import fragment
        from benchtools.reports.prediction_figures import prediction_sections

        return fragment(prediction_sections(self, _MOST_CHANNELS_SHOWN), self.warnings)


@spread
def predict(
    device: TypedDevice,
    load: TypedLoad,
    /,
    *,
    power: Quantity | None = None,
    total_power: Quantity | None = None,
    first: Quantity | None = None,
    spacing: Quantity | None = None,
    rx: str | tuple[Quantity, Quantity] | None = None,
    cn: Quantity | None = None,
    product: tuple[int, ...] | None = None,
    out: Location | None = None,
    force: bool = False,
) -> "Prediction | SignalPrediction":
    """Predict the C/I of several carriers through one device, or the ACLR, regrowth and EVM of one modulated signal.

    Give one device: `run`, `slope` or `oip3`. Give one load: `carriers`, `plan`, `signal` or `iq`. A quantity is
    text, such as "20 W", or a number in Hz, dBm or dB. Levels are at the device's output.

    Args:
        power: The level of each of the `carriers`.
        total_power: Or the level of all together. It scales a plan too, and is the level of a signal.
        first: The lowest carrier's frequency. Only `rx` needs it.
        spacing: From one carrier to the next.
        rx: A receive band, by its name or its edges, in which the products are summed.
        cn: A link's C/N at saturation, in the summed width of a plan's carriers. It adds each carrier's C/(N+I).
        product: One product's coefficients, such as (2, -1), whose level is wanted.
        out: A folder or an .html file for a report.
        force: Let that report replace another file.

    Returns:
        `worst_ci_db`, `channel_ci_db` by frequency, `rx_im_dbm`, `warnings` and the other JSON keys, as attributes.
        For a signal: `aclr_db`, `regrowth_db` and `evm_percent`, among others.

    Raises:
        InputError: The device or the load is missing, given twice, or beyond what the device can put out.
    """
    devices.check_one_device(device)
    if load.is_a_signal:
        others = {"first": first, "spacing": spacing, "rx": rx, "cn": cn, "product": product, "even_ci": device.even_ci}
        devices.not_with_a_signal(as_count(load.carriers, "carriers"), plan=load.plan, **others)
        one_of("signal's level", total_power=total_power, power=power)
        return _of_a_signal(device, load, parse_dbm(total_power if power is None else power), out, force)
    devices.only_with_a_signal(**load.shaping)
    one_of("load", carriers=load.carriers, plan=load.plan, signal=None, iq=None)
    has_spacing, is_placed = load.plan is not None or spacing is not None, load.plan is not None or first is not None
    bandwidth_hz = None if load.bandwidth is None else parse_hz(load.bandwidth)
    if bandwidth_hz and has_spacing:
        raise InputError(
            f"{'--spacing' if load.plan is None else 'A plan'} gives the load its width. Leave --bandwidth out."
        )
    if load.plan is None and rx is not None and (first is None or spacing is None):
        raise InputError("--rx needs the carriers' frequencies. Add --first and --spacing, or give a --plan.")
    if load.plan is not None and power is not None:
        raise InputError("A plan holds its carriers' powers. Leave out --power, or scale them all with --total-power.")
    table = None if load.plan is None else devices.plan_table(load)
    carriers = _of_a_plan(table, total_power) if table else _equal_carriers(load, power, total_power, first, spacing)
    load_hz = load_frequency_hz(device, carriers if is_placed else None)
    model = typed_device(device, has_spacing or bool(bandwidth_hz), load_hz)
    if not (has_spacing or bandwidth_hz) and model.memory:
        bandwidth_hz = model.memory.load_bandwidth_hz
    if bandwidth_hz:
        carriers = _equal_carriers(load, power, total_power, first, max(bandwidth_hz / (len(carriers) - 1), 1.0))
    model = for_load(model, carriers) if has_spacing or bandwidth_hz else for_beats(model, None)
    _check_product(product, carriers)
    band, cn_db = None if rx is None else devices.typed_band(rx), None if cn is None else parse_db(cn)
    prediction = Prediction(**calculation.predict(model, carriers, band, product, cn_db).values())
    if not is_placed:  # the frequencies were ours, and only their order means anything
        prediction = replace(prediction, channel_frequency_hz=None)
    if table and prediction.channel_cni_db:
        short = _short_of_requirements(table, prediction.channel_cni_db)
        prediction = replace(prediction, warnings=(*prediction.warnings, *short))
    prediction = with_run_warnings(prediction, model, load_hz)
    if out is None:
        return prediction
    from benchtools.files.outputs import write_page
    from benchtools.reports.prediction_page import prediction_page

    return replace(prediction, report=str(write_page(Path(out), prediction_page(prediction), force)))


def _short_of_requirements(table: "PlanTable", cni_db: Sequence[float]) -> list[Finding]:
    """Warn of the carriers that miss their required C/(N+I). `cni_db` is in the order of frequency."""
    if (required_db := table.required_db()) is None:
        return []
    plan = table.plan()
    lacking = zip(plan.frequencies_hz.tolist(), (required_db - [cni_db[x] for x in plan.ranks]).tolist(), strict=True)
    short = [f"{format_hz(hz)} by {lack_db:.2f} dB" for hz, lack_db in lacking if lack_db > 0]
    message = (
        f"These carriers miss their required C/(N+I): {first_few(short, 4)}. `optimize --cn` can share the power anew."
    )
    return [Finding("requirements-unmet", message)] * bool(short)


def _of_a_signal(
    device: TypedDevice, load: TypedLoad, output_dbm: float, out: Location | None, force: bool
) -> "SignalPrediction":
    from benchtools.api import signals
    from benchtools.prediction.signals.linearity import predict_signal

    signal, load_hz = signals.typed_signal(load), load_frequency_hz(device)
    model = typed_device(device, bool(signal.symbol_rate_hz), load_hz)
    found = signals.SignalPrediction(**predict_signal(model, signal, output_dbm).values())
    return signals.with_report(with_run_warnings(found, model, load_hz), out, force)


def _check_product(product: tuple[int, ...] | None, load: Load) -> None:
    if product and (
        len(product) > len(load)
        or not load.is_cw[: len(product)].all()
        or sum(map(abs, product)) < 2
        or abs(sum(product)) > 9
    ):
        raise InputError("--product takes one coefficient for each of the first CW carriers, as in 2,-1.")


def _of_a_plan(table: "PlanTable", total_power: Quantity | None) -> Load:
    return table.load if total_power is None else table.load.at_total(parse_dbm(total_power))


def _equal_carriers(
    typed: TypedLoad,
    power: Quantity | None,
    total_power: Quantity | None,
    first: Quantity | None,
    spacing: Quantity | None,
) -> Load:
    count = as_count(typed.carriers, "carriers") or 0
    one_of("carriers' level", power=power, total_power=total_power)
    check_count(count)
    each_dbm = parse_dbm(total_power) - to_db(count) if power is None else parse_dbm(power)
    where = {
        name: parse_hz(value) for name, value in (("first_hz", first), ("spacing_hz", spacing)) if value is not None
    }
    return equal_carriers(count, each_dbm, **where)
