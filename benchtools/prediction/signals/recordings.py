"""A user's samples as a signal: checked, measured for their width, and ready to be resampled."""

import numpy as np
from scipy import fft, ndimage

from benchtools.arrays import Complexes, Reals
from benchtools.errors import InputError
from benchtools.findings import Finding
from benchtools.prediction.signals.catalogue import Recording, Signal
from benchtools.prediction.signals.waveforms import samples_of

FEWEST_SAMPLES, MOST_SAMPLES = 128, 1 << 20

_EDGES = (1e-3, 1e-5)  # of the highest density. The lower holds where the spectrum goes on falling to it
_STEEP = 1.04
_WIDEST_OVER_OCCUPIED = 1.25  # as a root-raised-cosine of roll-off 1 is, over the band with 99% of its power
_MOST_DC = 0.1
_MOST_OFF_CENTRE = 0.1  # of its width
_FULL_SHARE = 0.95
_FEWEST_LINES = 16
_TAPERS = (0.1, 1.0)  # the share of a record that each window tapers
_CLEARLY_BETTER = 0.7


def tapered(taper: float, size: int) -> Reals:
    """Give a Tukey window of unit mean power."""
    from_an_end = np.minimum(np.arange(size) + 0.5, size - 0.5 - np.arange(size)) / size
    window = np.sin(np.pi * np.minimum(from_an_end / taper, 0.5)) ** 2
    return np.asarray(window / np.sqrt(np.mean(window**2)))


def _powers(samples: Complexes, taper: float) -> Reals:
    windowed = samples * tapered(taper, len(samples)) if taper else samples
    return np.asarray(fft.fftshift(np.abs(fft.fft(windowed, norm="forward")) ** 2))


def _widths(powers: Reals) -> tuple[float, float]:
    """Give the full width about the centre, and the width at half power, as shares of the sample rate."""
    distance = 2 * np.abs(np.arange(len(powers)) - len(powers) // 2) + 1
    outward = np.argsort(distance, kind="stable")
    occupied = distance[outward][np.searchsorted(np.cumsum(powers[outward]), 0.99 * powers.sum())]
    smooth = ndimage.uniform_filter1d(powers, max(int(occupied) // 20, 1), mode="wrap")
    flat = float(np.percentile(smooth[distance <= occupied], 75))
    nearby = ndimage.uniform_filter1d(powers, 3, mode="wrap")
    upper, lower = (distance[nearby > edge * flat].max(initial=0) - 2 for edge in _EDGES)
    full = np.clip(lower if lower < _STEEP * upper else upper, occupied, _WIDEST_OVER_OCCUPIED * occupied)
    return float(full / len(powers)), float(distance[smooth >= 0.48 * flat].max() / len(powers))


def recorded_signal(
    name: str, samples: Complexes, sample_rate_hz: float | None, symbol_rate_hz: float | None
) -> Signal:
    """The samples are taken as a generator would play them: about their centre, and at their mean power."""
    if not FEWEST_SAMPLES <= len(samples) <= MOST_SAMPLES:
        fix = "Cut it to a typical stretch." if len(samples) > MOST_SAMPLES else "Give a longer one."
        raise InputError(
            f"{name} has {len(samples):,} samples; a waveform takes {FEWEST_SAMPLES} to {MOST_SAMPLES:,}. {fix}"
        )
    if not np.isfinite(samples).all():
        raise InputError(f"{name}: sample {np.argmin(np.isfinite(samples)) + 1} is not a number. Correct the file.")
    if not np.any(samples):
        raise InputError(f"{name} is all zero, so it has no level. Export the waveform again.")
    if symbol_rate_hz and not sample_rate_hz:
        raise InputError(
            f"{name} does not say its sample rate, so the symbol rate cannot be placed. Add --sample-rate."
        )
    samples = samples / np.abs(samples).max()
    samples = samples / np.sqrt(np.mean(np.abs(samples) ** 2))
    # A waveform that was made to loop needs no window. One that was cut from a longer one spreads from its seam.
    spectra = {taper: _powers(samples, taper) for taper in (0.0, *_TAPERS)}
    width = min(_widths(powers)[0] for powers in spectra.values())
    outside = np.abs(fft.fftshift(fft.fftfreq(len(samples)))) > width / 2
    taper = 0.0
    for other in _TAPERS:
        taper = other if spectra[other][outside].sum() < _CLEARLY_BETTER * spectra[taper][outside].sum() else taper
    width, rate = _widths(spectra[taper])
    if width * len(samples) < _FEWEST_LINES:
        raise InputError(
            f"{name} hardly changes: it is a steady carrier, or too short for its width. Give a longer one."
        )
    if symbol_rate_hz and sample_rate_hz and not width / 4 <= (rate := symbol_rate_hz / sample_rate_hz) <= 2 * width:
        raise InputError(
            f"{name} is {width * sample_rate_hz:.4g} Hz wide, which does not fit that symbol rate. Check both rates."
        )
    warnings = []
    if width > _FULL_SHARE:
        message = (
            f"{name} fills its whole sample rate, as bare symbols do. It was resampled as by an ideal filter, whose"
            " peaks may not be your modulator's. Export it after pulse shaping, with two samples or more for each"
            " symbol."
        )
        warnings.append(Finding("undersampled", message))
    powers = spectra[taper] / spectra[taper].sum()
    centre = float(powers @ fft.fftshift(fft.fftfreq(len(samples))))
    if (dc := abs(samples.mean()) ** 2) > _MOST_DC or abs(centre) > _MOST_OFF_CENTRE * width:
        cause = (
            f"{100 * dc:.0f}% of its power is a steady carrier, as when samples are unsigned"
            if dc > _MOST_DC
            else f"its spectrum is centred at {centre:+.2g} of the sample rate, and the channels lie about zero"
        )
        warnings.append(Finding("off-centre", f"{name}: {cause}. Unless that is meant, centre it and export it again."))
    full = width / rate
    recording = Recording(samples, 1 / rate, taper)
    rate_hz = sample_rate_hz and sample_rate_hz * rate
    return Signal(name, full, full, full, symbol_rate_hz=rate_hz, recording=recording, warnings=tuple(warnings))


def resampled(recording: Recording, rate_in_symbols: float) -> tuple[Complexes, float]:
    """At that many samples for each symbol or a few more; with the rate that it has then."""
    count = len(recording.samples)
    size = 2 * fft.next_fast_len(int(count * rate_in_symbols / recording.rate_in_symbols / 2) + 1)
    samples = samples_of(fft.fftshift(fft.fft(recording.samples, norm="forward")), size)
    return samples / np.sqrt(np.mean(np.abs(samples) ** 2)), recording.rate_in_symbols * size / count
