"""The warning for a load that lies outside what was measured."""

from benchtools.findings import Finding
from benchtools.models.device import Device

_WEAK_CI_DB = 15.0


def extrapolation(device: Device, peak_dbm: float) -> list[Finding]:
    """Warn if a load whose envelope peaks at `peak_dbm` at the input lies outside the device's data."""
    if device.lowest_peak_dbm is not None and not device.small_signal and peak_dbm < device.lowest_peak_dbm - 0.05:
        return [
            Finding(
                "extrapolated",
                "The load lies below every level at which products were measured, and there is no OIP3 to go by. Sweep"
                " lower.",
            )
        ]
    if device.measured_peak_dbm is None or peak_dbm <= device.measured_peak_dbm + 0.05:
        return []
    message = (
        f"The load peaks at {peak_dbm:.1f} dBm at the input, {peak_dbm - device.measured_peak_dbm:.1f} dB above "
        "anything measured, and the model is carried on beyond its data. If the part allows, measure higher."
    )
    return [Finding("extrapolated", message)]


def too_strong_for_a_power_law(device: Device, ci_db: float | None, peak_dbm: float | None = None) -> list[Finding]:
    """A weak model leaves compression out.

    `peak_dbm` is at the output, where a signal's peaks may saturate sooner.
    """
    is_clipped = peak_dbm is not None and device.psat_dbm is not None and peak_dbm > device.psat_dbm
    if not (device.weak and (is_clipped or (ci_db is not None and ci_db < _WEAK_CI_DB))):
        return []
    cause = "The signal's peaks reach Psat, so" if is_clipped else "At so low a C/I"
    return [
        Finding(
            "extrapolated", f"{cause} the device compresses, which a power law leaves out. Measure it, and use --from."
        )
    ]
