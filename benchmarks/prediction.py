"""Prediction beside a NumPy Monte Carlo that runs until its standard error is 0.05 dB."""

import time
import tracemalloc

import numpy as np
from scipy import fft

from benchmarks.timing import best_s
from benchtools.models.passive import PowerLaw
from benchtools.prediction.bessel import product_amplitude
from benchtools.prediction.channels import channels
from benchtools.prediction.load import equal_carriers
from benchtools.prediction.products import products_in_band
from benchtools.units import Band

SLOPE, ERROR_DB = 2.4, 0.05
MODEL = PowerLaw(SLOPE, 1.0)


def until_settled(batch, most_s=20, amplitude=False):
    """`batch` gives samples, a row for each draw. Past `most_s`, the time is scaled up from the error so far."""
    began_s, count, total, squares = time.perf_counter(), 0, 0.0, 0.0
    while True:
        samples = batch()
        count, total, squares = count + len(samples), total + samples.sum(axis=0), squares + (samples**2).sum(axis=0)
        error_db = (8.686 if amplitude else 4.343) * np.mean(
            np.sqrt(np.maximum(squares / count - (total / count) ** 2, 0) / count) / np.abs(total / count)
        )
        if (spent_s := time.perf_counter() - began_s) > most_s or error_db <= ERROR_DB:
            return spent_s * max(error_db / ERROR_DB, 1) ** 2, total / count


def monte_carlo_pooled(n):
    """Every triple beat of a draw is averaged, and the carriers are taken out: far better than one product alone."""
    rng = np.random.default_rng(0)

    def batch():
        angles = rng.random((2000, n), np.float32) * np.float32(2 * np.pi)
        tones = np.cos(angles) + 1j * np.sin(angles)
        x = tones.sum(axis=1)
        y = x * np.abs(x) ** (SLOPE - 1)
        y -= x * (np.vdot(x, y) / np.vdot(x, x))
        beats = (x**2 - (tones**2).sum(axis=1)) * x.conj() - 2 * (n - 1) * x
        return (y * beats.conj()).real[:, None].astype(float) / (n * (n - 1) * (n - 2))

    seconds, mean = until_settled(batch, amplitude=True)
    return seconds, mean[0]


def monte_carlo_one(n):
    """The usual way: correlate the distortion with the one product's phase."""
    rng = np.random.default_rng(0)

    def batch():
        angles = rng.random((5000, n), np.float32) * np.float32(2 * np.pi)
        x = np.cos(angles).sum(axis=1) + 1j * np.sin(angles).sum(axis=1)
        y = x * np.abs(x) ** (SLOPE - 1)
        y -= x * (np.vdot(x, y) / np.vdot(x, x))
        return (y * np.exp(-1j * (angles[:, 0] + angles[:, 1] - angles[:, 2]))).real[:, None].astype(float)

    seconds, mean = until_settled(batch, 10, amplitude=True)
    return seconds, mean[0]


def monte_carlo_channels(n):
    rng, size = np.random.default_rng(0), fft.next_fast_len(4 * n)

    def batch():
        angles = rng.random((max(100_000 // size, 50), n), np.float32) * np.float32(2 * np.pi)
        tones = np.cos(angles) + 1j * np.sin(angles)
        x = fft.ifft(tones, size, norm="forward")
        out = fft.fft(x * np.abs(x) ** np.float32(SLOPE - 1), norm="forward")[:, :n]
        return np.abs(out - tones * (np.vdot(tones, out) / tones.size)).astype(float) ** 2

    return until_settled(batch)


def prediction(_):
    for n in (8, 64):
        load = equal_carriers(n, 0)
        ours_s, ours = (
            best_s(lambda load=load: product_amplitude(MODEL, load, (1, 1, -1)), 200),
            product_amplitude(MODEL, load, (1, 1, -1)),
        )
        for name, method in (("that product alone", monte_carlo_one), ("pooling all triple beats", monte_carlo_pooled)):
            seconds, value = method(n)
            yield (
                f"one product of {n}, Monte Carlo of {name}",
                (
                    f"{1e3 * ours_s:.3f} ms, {seconds / ours_s:,.0f} x faster; they differ by"
                    f" {20 * np.log10(value / ours):+.2f} dB"
                ),
            )
    times_s = {}
    for n in (8, 1000, 10_000):
        load = equal_carriers(n, 0)
        times_s[n] = best_s(lambda load=load: channels(MODEL, True, load), 20)
        if n < 10_000:
            seconds, im_mw = monte_carlo_channels(n)
            difference_db = np.mean(channels(MODEL, True, load).ci_db + 10 * np.log10(im_mw))
            yield (
                f"all channels of {n}",
                (
                    f"{1e3 * times_s[n]:.2f} ms, {seconds / times_s[n]:,.1f} x faster; they differ by"
                    f" {difference_db:+.2f} dB"
                ),
            )
    tracemalloc.start()
    channels(MODEL, True, load)
    yield (
        "1,000 to 10,000 carriers",
        (
            f"{times_s[10_000] / times_s[1000]:.1f} x the time; {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
            " allocated"
        ),
    )
    tracemalloc.stop()


def products(_):
    carriers_hz = (2e9 + 1e6 * np.arange(64)).tolist()
    ours_s = best_s(lambda: products_in_band(carriers_hz, Band(1, 7e9), 3))
    try:
        from intermod_library.intermod_library import intermod_table
    except ImportError:
        yield "64 carriers, order 3", f"{ours_s:.3f} s (install intermod-library to compare)"
        return
    yield (
        "64 carriers, order 3",
        (
            f"{ours_s:.3f} s,"
            f" {best_s(lambda: intermod_table([hz / 1e6 for hz in carriers_hz], 3, 0, 7000), 2) / ours_s:.1f} x as fast"
            " as intermod-library"
        ),
    )
