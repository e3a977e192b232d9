"""Modulated signals by brute force, with filters in the time domain. It shares no code with the product."""

from functools import cache

import numpy as np
from scipy import signal as dsp

SIGNALS = ("qpsk", "oqpsk", "8psk", "16apsk", "32apsk", "16qam", "64qam", "256qam", "ofdm")
RATE = 8  # samples for each symbol
_SPAN = 48  # symbols each way


def _points(name):
    def ring(count, radius, first):
        return radius * np.exp(1j * (first + 2 * np.pi * np.arange(count) / count))

    if name.endswith("qam"):
        axis = np.linspace(-1, 1, int(int(name[:-3]) ** 0.5))
        return (axis[:, None] + 1j * axis).ravel()
    rings = {
        "8psk": [(8, 1, 0)],
        "16apsk": [(4, 1, np.pi / 4), (12, 2.85, np.pi / 12)],
        "32apsk": [(4, 1, np.pi / 4), (12, 2.84, np.pi / 12), (16, 5.27, 0)],
    }
    return np.concatenate([ring(*each) for each in rings.get(name, [(4, 1, np.pi / 4)])])


def taps(rolloff):
    """The textbook impulse response. The small shift in time avoids its removable singularities."""
    t = np.arange(-_SPAN * RATE, _SPAN * RATE + 1) / RATE + 1e-7
    h = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(np.pi * t * (1 + rolloff))
    return h / (np.pi * t * (1 - (4 * rolloff * t) ** 2))


def _filtered(x, h):
    """As if x went on for ever."""
    pad = len(h) // 2
    return dsp.oaconvolve(np.concatenate([x[-pad:], x, x[:pad]]), h, "valid")


@cache
def waveform(name, rolloff=0.35, symbols=1 << 16, seed=7):
    rng = np.random.default_rng(seed)
    if name == "ofdm":
        lines = np.zeros(RATE * symbols, complex)
        lines[np.arange(1 - symbols // 2, symbols // 2)] = rng.choice(_points("qpsk"), symbols - 1)
        x = np.fft.ifft(lines)
    else:
        pulses = np.zeros(RATE * symbols, complex)
        pulses[::RATE] = rng.choice(_points(name), symbols)
        x = _filtered(pulses.real + 1j * np.roll(pulses.imag, RATE // 2 * (name == "oqpsk")), taps(rolloff))
    return x / np.sqrt(np.mean(np.abs(x) ** 2))


def figures(x, y, name, rolloff=0.35, offset=None):
    """The output in dBm; and ACLR on each side, regrowth, C/I and the signal-to-error ratio in dB."""
    width = 1.0 if name == "ofdm" else 1 + rolloff
    f, offset = np.fft.fftfreq(len(x), 1 / RATE), offset or width
    gain = np.vdot(x, y) / np.vdot(x, x)
    out, errors = np.abs(np.fft.fft(y)) ** 2, np.abs(np.fft.fft(y - gain * x)) ** 2

    def band(centre, wide, of=out):
        return of[np.abs(f - centre) < wide / 2].mean()

    ci = abs(gain) ** 2 * len(x) * np.vdot(x, x).real / errors[np.abs(f) < width / 2].sum()
    found = {
        "lower": band(0, width) / band(-offset, width),
        "upper": band(0, width) / band(offset, width),
        "regrowth": band(0, 0.4) / ((band(-1, 0.06) + band(1, 0.06)) / 2),
        "ci": ci,
        "evm": ci,
    }
    if name != "ofdm":
        sent, got = (_filtered(each, taps(rolloff)) for each in (x, y))
        got = got * np.vdot(sent, sent) / np.vdot(sent, got)
        late = RATE // 2 * (name == "oqpsk")
        sent, got = (each.real[::RATE] + 1j * each.imag[late::RATE] for each in (sent, got))
        best = np.vdot(sent, got) / np.vdot(sent, sent)
        found["evm"] = np.sum(np.abs(best * sent) ** 2) / np.sum(np.abs(got - best * sent) ** 2)
    found["aclr"] = min(found["lower"], found["upper"])
    return 10 * np.log10(np.mean(np.abs(y) ** 2)), {key: 10 * np.log10(value) for key, value in found.items()}


def true_figures(amplify, name, input_dbm, rolloff=0.35, symbols=1 << 16):
    """`amplify` takes the samples, RATE to a symbol."""
    x = waveform(name, rolloff, symbols) * 10 ** (input_dbm / 20)
    return figures(x, amplify(x), name, rolloff)


def level_error_db(amplify, name, advice, key, limit_db, symbols=1 << 16):
    """The advised output less that at which the true device meets the limit, by a secant about the advised input."""
    (low_dbm, low), (high_dbm, high) = (
        true_figures(amplify, name, advice.input_total_dbm + step_db, symbols=symbols) for step_db in (-0.15, 0.15)
    )
    return advice.output_total_dbm - (low_dbm + (high_dbm - low_dbm) * (low[key] - limit_db) / (low[key] - high[key]))


def as_limit(key, limit_db):
    return {key: 100 * 10 ** (-limit_db / 20) if key == "evm" else limit_db}
