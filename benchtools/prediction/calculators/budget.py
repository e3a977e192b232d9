"""The small calculators: multitone power, operating levels, cascades and links."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from benchtools.errors import InputError
from benchtools.findings import Finding
from benchtools.units import TWO_TONES_DB, from_db, to_db

_BOLTZMANN_DBM = to_db(1.380649e-23) + 30
_REFERENCE_K = 290.0
_LIGHT_M_PER_S = 299_792_458.0
_ONE_SIGNAL_BELOW_IP3_DB = 22.0
_NO_RANGE = Finding("no-range", "No level meets both S/N and C/I. Relax one, or narrow the bandwidth.")
_CUBIC_IP3_OVER_P1DB_DB = 1 - to_db(1 - 10 ** (-1 / 20))
"""At the output of a pure cubic: 10.63 dB."""


@dataclass(frozen=True)
class Multitone:
    tones: int
    average_dbm: float | None
    pep_dbm: float | None
    max_input_for_peak_dbm: float | None
    """Per tone, so that the peaks stay within the amplifier's output."""
    max_input_for_average_dbm: float | None


@dataclass(frozen=True)
class Levels:
    """The range of levels over which a receiver meets both S/N and C/I. Levels are per carrier, at the input."""

    setting: str | None
    noise_dbm: float
    min_dbm: float
    max_dbm: float
    max_one_signal_dbm: float
    max_two_tone_dbm: float
    max_triple_beat_dbm: float | None
    max_wideband_dbm: float | None
    triple_beats: int | None
    two_tone_beats: int | None
    range_db: float
    sfdr_db: float
    dynamic_range_both_tones_db: float
    backoff_from_p1db_db: float
    warnings: tuple[Finding, ...]


@dataclass(frozen=True)
class Stage:
    gain_db: float
    nf_db: float | None = None
    iip3_dbm: float | None = None
    p1db_in_dbm: float | None = None


@dataclass(frozen=True)
class Cascade:
    gain_db: float
    nf_db: float | None
    noise_temperature_k: float | None
    iip3_dbm: float | None
    """With the stages' products in phase: the worst case."""
    iip3_random_phase_dbm: float | None
    oip3_dbm: float | None
    p1db_in_dbm: float | None
    p1db_out_dbm: float | None
    pae_percent: float | None
    image_hz: float | None


@dataclass(frozen=True)
class Link:
    dish_gain_db: float | None
    path_loss_db: float | None
    cn_db: float | None
    ebn0_db: float | None
    qam_bandwidth_hz: float | None


def multitone(
    tones: int, levels_dbm: Sequence[float], output_dbm: float | None, gain_db: float, compression_db: float
) -> Multitone:
    """Give the average ΣPᵢ and peak envelope power (Σ√Pᵢ)² of some tones, and the most input that `output_dbm` allows.

    A single level in `levels_dbm` stands for all the tones.
    """
    each = tones if len(levels_dbm) == 1 else 1
    count_db = to_db(tones)
    return Multitone(
        tones,
        to_db(each * sum(map(from_db, levels_dbm))) if levels_dbm else None,
        2 * to_db(each * sum(from_db(level / 2) for level in levels_dbm)) if levels_dbm else None,
        None if output_dbm is None else output_dbm - gain_db - 2 * count_db,
        None if output_dbm is None else output_dbm - gain_db + compression_db - count_db,
    )


def beats(carriers: int, channel: int) -> tuple[int, int]:
    """Give how many f1+f2−f3 and 2f1−f2 land on one of N evenly spaced carriers, counted from 1."""
    n, m = carriers, channel
    doubles = (n + m) // 2 - (m + 2) // 2  # i with 1 <= 2i−m <= n, less i = m
    ordered_pairs = n * n - (m - 1) * m // 2 - (n - m) * (n - m + 1) // 2  # (i, j) with 1 <= i+j−m <= n
    return (ordered_pairs - (2 * n - 1) - doubles) // 2, doubles


def _worst_beats(carriers: int) -> tuple[int, int]:
    return max(
        (beats(carriers, m) for m in range(max(1, carriers // 2 - 1), carriers // 2 + 2)), key=lambda b: 4 * b[0] + b[1]
    )


def max_level_dbm(iip3_dbm: float, ci_db: float, carriers: int) -> float:
    """Give the highest input per carrier that leaves `ci_db` in the worst channel, by the cubic law.

    A triple beat is 6 dB above a 2f1−f2, and the beats add as powers. One signal alone stays 22 dB under IIP3.
    """
    if carriers < 2:
        return iip3_dbm - _ONE_SIGNAL_BELOW_IP3_DB
    triples, doubles = _worst_beats(carriers)
    return iip3_dbm - (ci_db + to_db(max(4 * triples + doubles, 1))) / 2


def levels(
    iip3_dbm: float,
    nf_db: float,
    bandwidth_hz: float,
    snr_db: float,
    ci_db: float,
    carriers: int = 2,
    wideband: tuple[float, int] | None = None,
    setting: str | None = None,
) -> Levels:
    """Find the lowest input per carrier that meets `snr_db`, the highest that meets `ci_db`, and the dynamic range.

    `wideband` is the IIP3 of a front end and the carriers that it sees before the channel filter.
    """
    if nf_db < 0:
        raise InputError(f"A noise figure of {nf_db:g} dB is impossible. Give 0 dB or more.")
    noise_dbm = _BOLTZMANN_DBM + to_db(_REFERENCE_K * bandwidth_hz) + nf_db
    min_dbm, own_dbm = noise_dbm + snr_db, max_level_dbm(iip3_dbm, ci_db, carriers)
    wideband_dbm = max_level_dbm(wideband[0], ci_db, wideband[1]) if wideband else None
    max_dbm = own_dbm if wideband_dbm is None else min(own_dbm, wideband_dbm)
    triples, doubles = _worst_beats(carriers) if carriers > 2 else (None, None)
    return Levels(
        setting=setting,
        noise_dbm=noise_dbm,
        min_dbm=min_dbm,
        max_dbm=max_dbm,
        max_one_signal_dbm=max_level_dbm(iip3_dbm, ci_db, 1),
        max_two_tone_dbm=max_level_dbm(iip3_dbm, ci_db, 2),
        max_triple_beat_dbm=own_dbm if carriers > 2 else None,
        max_wideband_dbm=wideband_dbm,
        triple_beats=triples,
        two_tone_beats=doubles,
        range_db=max_dbm - min_dbm,
        sfdr_db=2 / 3 * (iip3_dbm - min_dbm),
        dynamic_range_both_tones_db=2 / 3 * (iip3_dbm + TWO_TONES_DB - min_dbm),
        backoff_from_p1db_db=iip3_dbm - max_dbm - to_db(carriers) - _CUBIC_IP3_OVER_P1DB_DB,
        warnings=(_NO_RANGE,) if max_dbm < min_dbm else (),
    )


def cascade(
    stages: Sequence[Stage],
    input_dbm: float | None = None,
    dc_dbm: float | None = None,
    rf_hz: float | None = None,
    lo_hz: float | None = None,
) -> Cascade:
    """Combine the gain, noise figure, intercept and P1dB of stages that are given in the signal's order.

    Noise follows Friis. Compression is always coherent, so P1dB adds in the in-phase form only.
    """
    before_db = [sum(stage.gain_db for stage in stages[:index]) for index in range(len(stages))]
    gain_db = sum(stage.gain_db for stage in stages)

    pae_percent = None
    if input_dbm is not None and dc_dbm is not None:
        if input_dbm + gain_db > dc_dbm:
            raise InputError("The output would be more than the DC power. Check --dc and its unit, as in 2W.")
        pae_percent = 100 * from_db(input_dbm - dc_dbm) * (from_db(gain_db) - 1)

    def combined_dbm(values_dbm: list[float | None], power: int) -> float | None:
        terms = [from_db(power * (g - v)) for g, v in zip(before_db, values_dbm, strict=True) if v is not None]
        return -to_db(sum(terms)) / power if terms else None

    # A lossy stage with no noise figure is passive, and its figure is its loss.
    figures_db = [-s.gain_db if s.nf_db is None and s.gain_db <= 0 else s.nf_db for s in stages]
    excesses = [(from_db(nf) - 1) / from_db(g) for nf, g in zip(figures_db, before_db, strict=True) if nf is not None]
    excess = sum(excesses) if len(excesses) == len(stages) else None
    iip3s_dbm = [stage.iip3_dbm for stage in stages]
    iip3_dbm, p1db_dbm = combined_dbm(iip3s_dbm, 1), combined_dbm([stage.p1db_in_dbm for stage in stages], 1)
    return Cascade(
        gain_db=gain_db,
        nf_db=None if excess is None else to_db(1 + excess),
        noise_temperature_k=None if excess is None else _REFERENCE_K * excess,
        iip3_dbm=iip3_dbm,
        iip3_random_phase_dbm=combined_dbm(iip3s_dbm, 2),
        oip3_dbm=None if iip3_dbm is None else iip3_dbm + gain_db,
        p1db_in_dbm=p1db_dbm,
        p1db_out_dbm=None if p1db_dbm is None else p1db_dbm + gain_db - 1,
        pae_percent=pae_percent,
        image_hz=abs(2 * lo_hz - rf_hz) if rf_hz and lo_hz else None,
    )


def link(
    frequency_hz: float | None = None,
    dish_m: float | None = None,
    efficiency: float = 0.6,
    distance_m: float | None = None,
    eirp_dbm: float | None = None,
    temperature_k: float | None = None,
    bandwidth_hz: float | None = None,
    bit_rate: float | None = None,
    qam: int | None = None,
    roll_off: float = 0.25,
) -> Link:
    """Work out a link's dish gain, path loss, C/N, Eb/N0 and QAM bandwidth. Each is None if it lacks an input."""
    if not 0 < efficiency <= 1 or not 0 <= roll_off <= 1 or (qam is not None and qam < 2):
        raise InputError("Efficiency and roll-off lie between 0 and 1, and QAM has 2 points or more.")
    if frequency_hz is not None and frequency_hz < 1e6:
        raise InputError(f"{frequency_hz:g} Hz is too low for a dish. Write the unit, as in 12GHz.")
    per_m = (frequency_hz or 0.0) / _LIGHT_M_PER_S
    gain_db = to_db(efficiency * (math.pi * dish_m * per_m) ** 2) if dish_m and per_m else None
    loss_db = to_db((4 * math.pi * distance_m * per_m) ** 2) if distance_m and per_m else None
    qam_hz = bit_rate * (1 + roll_off) / math.log2(qam) if bit_rate and qam else None
    bandwidth_hz = bandwidth_hz or qam_hz
    cn_db = ebn0_db = None
    if gain_db is not None and loss_db is not None and eirp_dbm is not None and temperature_k and bandwidth_hz:
        cn_db = eirp_dbm - loss_db + gain_db - _BOLTZMANN_DBM - to_db(temperature_k * bandwidth_hz)
        ebn0_db = cn_db - to_db(bit_rate / bandwidth_hz) if bit_rate else None
    return Link(gain_db, loss_db, cn_db, ebn0_db, qam_hz)
