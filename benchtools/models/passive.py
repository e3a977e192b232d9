"""Power laws of real slope and their relatives. These give the distortion alone, without the carriers."""

import math
from dataclasses import dataclass, replace

import numpy as np

from benchtools.arrays import Reals
from benchtools.errors import InputError
from benchtools.models.device import Device
from benchtools.units import TWO_TONE_PEAK_DB, TWO_TONES_DB

MAX_SLOPE = 9.0


def _reciprocal_gamma(x: float) -> float:
    return 0.0 if x <= 0 and x == round(x) else 1 / math.gamma(x)


def harmonic_factor(slope: float, order: int) -> float:
    """Γ(p+1) / (Γ((p+m)/2+1)·Γ((p−m)/2+1)): harmonic m of a cosine raised to the power p.

    It gives both the order-m product of two tones of unit amplitude, and the weight of harmonic zone m.
    """
    return (
        math.gamma(slope + 1) * _reciprocal_gamma((slope + order) / 2 + 1) * _reciprocal_gamma((slope - order) / 2 + 1)
    )


def slope_from_ratio(im3_over_im5_db: float, near: float) -> float:
    """Solve IM3/IM5 = |(p+5)/(p−3)|, on the same side of 3 as `near`."""
    ratio = 10 ** (im3_over_im5_db / 20)
    return float((3 * ratio + 5) / (ratio - 1) if near > 3 and ratio > 1 else (3 * ratio - 5) / (ratio + 1))


@dataclass(frozen=True)
class PowerLaw:
    """y = coefficient·x·|x|^(slope−1). Every order rises `slope` dB per dB."""

    slope: float
    coefficient: float

    def response(self, amplitude: Reals) -> Reals:
        return np.asarray(self.coefficient * amplitude**self.slope)

    def in_zone(self, zone: int, measured_zone: int) -> "PowerLaw":
        """Give the same term of the real waveform, as it shows around another harmonic."""
        ratio = harmonic_factor(self.slope, zone) / harmonic_factor(self.slope, measured_zone)
        return PowerLaw(self.slope, self.coefficient * ratio)


@dataclass(frozen=True)
class PowerSum:
    terms: tuple[PowerLaw, ...]

    def response(self, amplitude: Reals) -> Reals:
        return sum((term.response(amplitude) for term in self.terms), np.zeros_like(amplitude))


@dataclass(frozen=True)
class Pade:
    """y = x·Σαᵢ|x|^(pᵢ−1) / (1 + Σβᵢ|x|^qᵢ)."""

    numerator: PowerSum
    denominator: PowerSum

    def response(self, amplitude: Reals) -> Reals:
        return self.numerator.response(amplitude) / (1 + self.denominator.response(amplitude))


def check_slope(slope: float) -> None:
    """Refuse a slope, in dB per dB, that is not above 1 and up to `MAX_SLOPE`."""
    if not 1 < slope <= MAX_SLOPE:
        raise InputError(
            f"A slope of {slope:g} dB/dB has no meaning here: products must rise faster than the carriers. "
            f"Give one above 1 and up to {MAX_SLOPE:g}."
        )


def is_cubic(model: object) -> bool:
    """Such a model has no product above the third order, though the part that it stands for has."""
    return isinstance(model, PowerLaw) and model.slope == 3


def odd_term(slope: float, ci_db: float, tone_dbm: float) -> PowerLaw:
    """Give the power law of this slope whose IM3 lies `ci_db` under each of two tones of `tone_dbm`."""
    check_slope(slope)
    return PowerLaw(slope, 10 ** ((tone_dbm * (1 - slope) - ci_db) / 20) / harmonic_factor(slope, 3))


def even_term(slope: float, ci_db: float, tone_dbm: float) -> PowerLaw:
    """Give the second zone of |x|^slope, from a two-tone test: f1+f2 lay `ci_db` under each tone."""
    check_slope(slope)
    return PowerLaw(slope, 10 ** ((tone_dbm * (1 - slope) - ci_db) / 20) / harmonic_factor(slope, 0))


def power_law_device(slope: float, ci_db: float, tone_dbm: float) -> Device:
    """Give a passive part whose IM3 lies `ci_db` under each of two tones of `tone_dbm`, and rises `slope` dB per dB."""
    return Device(
        odd_term(slope, ci_db, tone_dbm),
        weak=True,
        description=f"power law of slope {slope:g}, two-tone C/I {ci_db:g} dB at {tone_dbm:g} dBm",
        measured_peak_dbm=tone_dbm + TWO_TONE_PEAK_DB,
        two_tone=(tone_dbm, ci_db),
    )


def cubic_device(oip3_dbm: float) -> Device:
    """Give the classical device: IM3 rises 3 dB per dB for ever, and nothing compresses."""
    description = f"cubic law, OIP3 {oip3_dbm:.2f} dBm"
    return Device(odd_term(3.0, 0.0, oip3_dbm), weak=True, description=description, two_tone=(oip3_dbm, 0.0))


def lf_device(lf_total_db: float, psat_dbm: float) -> Device:
    """All that a linearity factor says of an amplifier: a cubic law, and where it saturates."""
    return replace(cubic_device(psat_dbm + lf_total_db - TWO_TONES_DB), psat_dbm=psat_dbm, lf_total_db=lf_total_db)
