"""Amplifiers that are not our simulator's: a transistor circuit in ngspice, and OpenDPD's measured ones."""

import json
import subprocess
from pathlib import Path

import numpy as np

import benchtools

SHARES = (1 / 20, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4)
"""The spacings that `load_bandwidth` would choose."""
_LINES = np.array([-1, 1, -3, 3, -5, 5])


def analysed(folder, one_tone, two_tones, **options):
    """As a lab's spreadsheets. A row of two tones: spacing, input, the lower and upper tone, and their products."""
    folder.mkdir(parents=True, exist_ok=True)
    names = "Spacing (Hz),Pin per tone (dBm),Pout f1 (dBm),Pout f2 (dBm),IM3 lower (dBm),IM3 upper (dBm)"
    names += ",IM5 lower (dBm),IM5 upper (dBm)"
    names = ",".join(names.split(",")[: len(two_tones[0])])
    np.savetxt(folder / "one.csv", one_tone, "%.4f", ",", header="Pin (dBm),Pout (dBm)", comments="")
    np.savetxt(folder / "two.csv", two_tones, "%.4f", ",", header=names, comments="")
    return benchtools.analyze(folder / "one.csv", folder / "two.csv", out=folder / "run", **options)


def _dbm(amplitudes):
    return 20 * np.log10(np.abs(amplitudes))


CARRIER_HZ, WIDTH_HZ = 40e6, 4e6
_STEPS, _ENVELOPE_HZ, _SETTLING_S = 20, 80e6, 4e-6
_VOLTS = (2 * 50 / 1000) ** 0.5  # peak, for 1 mW in 50 ohms
NETWORKS = {
    "14 ohms": {"lead": "600n", "decoupling": "22n", "ohms": 14},
    "45 ohms": {"lead": "1.8u", "decoupling": "7n", "ohms": 45},
}
"""Both resonate at 1.4 MHz, and are named for their impedance there. The load is 50 ohms."""
_CIRCUIT = """A class AB MOSFET stage. Its drain is fed through a choke, a decoupling capacitor and the supply's lead.
a1 %vd([i 0 q 0]) envelope
.model envelope filesource (file="envelope.txt" amploffset=[0 0] amplscale=[1 1] timeoffset=0 timescale=1
+ timerelative=false amplstep=false)
bdrive source 0 v=2.32+v(i)*cos(2*pi*{carrier}*time)-v(q)*sin(2*pi*{carrier}*time)
rgate source gate 10
m1 drain gate 0 0 power l=1u w=1u
.model power nmos level=1 vto=2 kp=0.5 lambda=0.01 cbd=40p cgdo=3u cgso=30u
vdd supply 0 12
llead supply lead {lead}
rlead lead feed 0.3
rdamp supply feed {ohms}
cdecouple feed 0 {decoupling}
lchoke feed drain 130n
ctank drain 0 105p
cblock drain out 1n
rload out 0 50
.options num_threads=1 interp reltol=1e-5 method=trap
.save v(out)
.tran {step} {stop} 0 {step}
.end
"""


def through_the_circuit(folder, network, envelope):
    """The RF voltage at the load, turned down to zero frequency and scaled to √mW. `envelope` is at _ENVELOPE_HZ."""
    folder.mkdir(parents=True, exist_ok=True)
    times_s, step_s = np.arange(len(envelope) + 2) / _ENVELOPE_HZ, 1 / (_STEPS * CARRIER_HZ)
    volts = _VOLTS * np.append(envelope, envelope[-2:])
    np.savetxt(folder / "envelope.txt", np.column_stack([times_s, volts.real, volts.imag]), "%.10e")
    (folder / "stage.cir").write_text(
        _CIRCUIT.format(**NETWORKS[network], carrier=CARRIER_HZ, step=step_s, stop=times_s[-2])
    )
    subprocess.run(["ngspice", "-b", "-r", "out.raw", "stage.cir"], cwd=folder, check=True, capture_output=True)
    time_s, out = np.frombuffer((folder / "out.raw").read_bytes().partition(b"Binary:\n")[2]).reshape(-1, 2).T
    even_s = np.arange(round(len(envelope) / _ENVELOPE_HZ / step_s)) * step_s
    return 2 * np.interp(even_s, time_s, out) * np.exp(-2j * np.pi * CARRIER_HZ * even_s) / _VOLTS


def _steady_lines(folder, network, periods):
    """Play each period in turn, after letting the circuit settle on it. Gives the output's lines for each."""
    settling, ratio = round(_SETTLING_S * _ENVELOPE_HZ), round(_STEPS * CARRIER_HZ / _ENVELOPE_HZ)
    parts = [period[np.arange(-settling, len(period)) % len(period)] for period in periods]
    out, ends = (
        through_the_circuit(folder, network, np.concatenate(parts)),
        np.cumsum([ratio * len(part) for part in parts]),
    )
    return [
        np.fft.fft(out[end - ratio * len(each) : end], norm="forward") for end, each in zip(ends, periods, strict=True)
    ]


def circuit_run(folder, network, shares=SHARES):
    inputs_dbm, tones_dbm = np.arange(-20, 29, 2.0), np.arange(-10, 15, 1.0)
    lines = _steady_lines(folder, network, [np.full(40, 10 ** (level / 20), complex) for level in inputs_dbm])
    one_tone, rows = [(level, _dbm(each[0])) for level, each in zip(inputs_dbm, lines, strict=True)], []
    for share in shares:
        count = 4 * round(_ENVELOPE_HZ / (share * WIDTH_HZ) / 2)  # two beats, and a whole number of RF cycles
        beat = 2 * np.cos(2 * np.pi * np.arange(count) / count) + 0j
        lines = _steady_lines(folder, network, [beat * 10 ** (level / 20) for level in tones_dbm])
        rows += [
            (2 * _ENVELOPE_HZ / count, level, *_dbm(each[_LINES])) for level, each in zip(tones_dbm, lines, strict=True)
        ]
    return analysed(folder, one_tone, rows, **({"bandwidth": WIDTH_HZ} if len(shares) > 1 else {}))


def circuit_truth(folder, network, input_dbm, draws=1, tones=1024):
    """Total output; C/I in the middle 3/8 of a flat load, and in all of it; and the lower and upper ACLR."""
    rng, size, bins = (
        np.random.default_rng(0),
        round(tones * _ENVELOPE_HZ / WIDTH_HZ),
        np.arange(-tones // 2, tones // 2),
    )
    tried = np.exp(2j * np.pi * rng.random((40 * draws, tones))) / np.sqrt(tones)
    # So short a load has more or fewer peaks by luck. These draws have a long one's moments.
    powers = np.abs(np.fft.ifft(tried, 4 * tones, norm="forward")) ** 2
    sent = tried[np.argsort(np.hypot((powers**2).mean(1) / 2 - 1, ((powers**3).mean(1) / 6 - 1) / 3))[:draws]]
    spectra = np.zeros((draws, size), complex)
    spectra[:, bins] = sent * 10 ** (input_dbm / 20)
    out = np.array(_steady_lines(folder, network, list(np.fft.ifft(spectra, norm="forward"))))
    terms = np.polynomial.legendre.legvander(2 * bins / tones, 7)  # the output filter's response is no distortion
    gains = out[:, bins] / sent
    linear = (terms @ np.linalg.lstsq(terms, gains.T)[0]).T
    carriers, products = (np.abs(each).reshape(draws, 16, -1) ** 2 for each in (linear, gains - linear))
    lower, centre, upper = (np.sum(np.abs(out[:, bins + side * tones]) ** 2) / draws for side in (-1, 0, 1))
    ratios = (
        carriers[:, 5:11].sum() / products[:, 5:11].sum(),
        carriers.sum() / products.sum(),
        centre / lower,
        centre / upper,
    )
    return 10 * np.log10([lower + centre + upper, *ratios])


def circuit_errors_db(run, output_dbm, *truth):
    """Ours less the circuit's, at its output: the centre's C/I, the band's, and each ACLR."""
    ofdm = benchtools.predict(run=run, signal="ofdm", symbol_rate=WIDTH_HZ, total_power=output_dbm)
    carriers_dbm = output_dbm - 10 * np.log10(1 + 1.5 * 10 ** (-truth[1] / 10))
    many = benchtools.predict(run=run, carriers=480, bandwidth=WIDTH_HZ, total_power=carriers_dbm)
    ours = np.mean(many.channel_ci_db[150:330]), ofdm.worst_ci_db, ofdm.aclr_lower_db, ofdm.aclr_upper_db
    return np.subtract(ours, truth)


def _iq(path):
    return np.loadtxt(path, delimiter=",", skiprows=1) @ [1, 1j]


def _terms(x):
    """A memory polynomial with cross terms. x is taken to loop."""
    own = [np.roll(x * np.abs(x) ** power, delay) for power in range(7) for delay in range(-2, 6)]
    cross = [x * np.abs(np.roll(x, delay)) ** power for power in (1, 2, 4) for delay in (-2, -1, 1, 2, 3, 5, 8, 12)]
    return np.column_stack(own + cross)


def opendpd_figures(folder, data):
    """In-band C/I and the lower and upper ACLR: as measured, and as we predict from a stand-in's scalar sweeps.

    The stand-in is fitted to the training record. The figures are those of the test record, which it has not seen.
    """
    data = Path(data)
    about = json.loads((data / "spec.json").read_text())
    rate_hz, width_hz = (
        about["input_signal_fs"],
        about.get("bw_main_ch", 200e6),
    )  # DPA_100MHz states none, and its samples fill 200 MHz
    train = "train" if (data / "train_input.csv").exists() else "val"
    x, y = (_iq(data / f"{train}_{port}.csv")[:40_000] for port in ("input", "output"))
    weights, top_dbm = np.linalg.lstsq(_terms(x), y, rcond=1e-7)[0], _dbm(np.quantile(np.abs(x), 0.9999))
    one_tone = [
        (level, _dbm((_terms(np.full(32, 10 ** (level / 20))) @ weights)[0]))
        for level in top_dbm - np.arange(30, -0.1, -1)
    ]
    rows = []
    for share in SHARES:
        cycles = round(2048 * share * width_hz / rate_hz / 2)
        for level in top_dbm - 6.03 - np.arange(22, -0.1, -1):
            beat = 2 * 10 ** (level / 20) * np.cos(2 * np.pi * cycles * np.arange(2048) / 2048) + 0j
            lines = np.fft.fft(_terms(beat) @ weights, norm="forward")[cycles * _LINES]
            rows.append((2 * cycles * rate_hz / 2048, level, *_dbm(lines)))
    run = analysed(folder, one_tone, rows, bandwidth=width_hz)
    x, y = (_iq(data / f"test_{port}.csv") for port in ("input", "output"))
    np.save(folder / "load.npy", x)
    ours = benchtools.predict(
        run=run,
        iq=folder / "load.npy",
        sample_rate=rate_hz,
        total_power=10 * np.log10(np.mean(np.abs(y) ** 2)),
        channel_width=width_hz,
        channel_offset=width_hz,
    )
    return _measured(x, y, width_hz / rate_hz), ours


def _measured(x, y, width):
    """The amplifier's linear response is taken out, as a polynomial across the band."""
    window, f = np.hanning(len(x)), np.fft.fftfreq(len(x))
    sent, got = np.fft.fft(x * window), np.fft.fft(y * window)
    lower, centre, upper = (np.abs(f - side * width) < width / 2 for side in (-1, 0, 1))
    terms = sent[centre, None] * np.polynomial.legendre.legvander(2 * f[centre] / width, 19)
    linear = terms @ np.linalg.lstsq(terms, got[centre])[0]
    powers = [np.sum(np.abs(each) ** 2) for each in (linear, got[centre] - linear, got[centre], got[lower], got[upper])]
    return 10 * np.log10([powers[0] / powers[1], powers[2] / powers[3], powers[2] / powers[4]])
