"""Brute-force references that share no code with the product."""

import numpy as np


def saleh(aa, ba, ap, bp):
    return lambda r: aa * r / (1 + ba * r**2) * np.exp(1j * ap * r**2 / (1 + bp * r**2))


def rapp(s):
    return lambda r: r * (1 + r ** (2 * s)) ** (-0.5 / s)


def pass_through(response, x):
    r = np.maximum(np.abs(x), 1e-30)
    return x / r * response(r)


def simulate(response, slots, powers_mw, draws, seed=0, noisy=None, size=None):
    """Mean carrier power per carrier, and mean IM power per slot, over random phases."""
    rng = np.random.default_rng(seed)
    slots, amplitudes = np.asarray(slots), np.sqrt(powers_mw)
    size = size or 1 << int(12 * (slots.max() + 1)).bit_length()
    power, cross, own = np.zeros(size), np.zeros(len(slots), complex), np.zeros(len(slots))
    batch = max(1, 400_000 // size)
    for _ in range(rounds := -(-draws // batch)):
        tones = amplitudes * np.exp(2j * np.pi * rng.random((batch, len(slots))))
        if noisy is not None:
            tones[:, noisy] *= np.sqrt(rng.exponential(size=(batch, noisy.sum())))
        spectrum = np.zeros((batch, size), complex)
        spectrum[:, slots] = tones
        out = np.fft.fft(pass_through(response, np.fft.ifft(spectrum, norm="forward")), norm="forward")
        power += (np.abs(out) ** 2).mean(axis=0) / rounds
        cross += (out[:, slots] * tones.conj()).mean(axis=0) / rounds
        own += (np.abs(tones) ** 2).mean(axis=0) / rounds
    power[slots] -= np.abs(cross) ** 2 / own
    return np.abs(cross / own) ** 2 * powers_mw, power


def two_tone_dbm(response, tone_dbm, order):
    angle = 2 * np.pi * (np.arange(4096) + 0.5) / 4096
    y = pass_through(response, 2 * 10 ** (np.atleast_1d(tone_dbm)[:, None] / 20) * np.cos(angle))
    return 20 * np.log10(np.abs((y * np.cos(order * angle)).mean(axis=1)))


def noise_load(response, input_dbm, seed=0, size=1 << 20):
    """Carrier output in dBm, C/I at the band's centre and total output, from a long record of band-limited noise."""
    rng = np.random.default_rng(seed)
    band = size // 8
    bins = np.arange(-band // 2, band // 2)
    spectrum = np.zeros(size, complex)
    spectrum[bins] = np.exp(2j * np.pi * rng.random(band)) * np.sqrt(10 ** (input_dbm / 10) / band)
    x = np.fft.ifft(spectrum, norm="forward")
    y = pass_through(response, x)
    gain = np.vdot(x, y) / np.vdot(x, x)
    im = np.abs(np.fft.fft(y - gain * x, norm="forward")[np.arange(-band // 12, band // 12)]) ** 2
    output_dbm = input_dbm + 20 * np.log10(abs(gain))
    return output_dbm, output_dbm - 10 * np.log10(im.mean() * band), 10 * np.log10(np.mean(np.abs(y) ** 2))
