"""An amplifier's AM/AM and AM/PM from scalar readings.

Gain and phase are smooth splines against the input level, fitted to the one-tone curve and to the two-tone
carriers and products all at once. An analyzer sees no phase, but AM/PM shows as the IM that AM/AM leaves
unexplained. Its sign cannot be known, and C/I does not depend on it.

Heating and trapping follow the mean power and not the envelope, so they compress a steady tone without making IM. On
request that droop is fitted too. It shows where one tone and two tones of the same total power lose the same gain.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, optimize

from benchtools.arrays import Reals
from benchtools.fitting.compression import LIKE_ONE_TONE_DB
from benchtools.fitting.regression import regress
from benchtools.fitting.series import PhaseCurve, Series, sigmas_db
from benchtools.fitting.two_tone import ASYMMETRY_DB, TwoTone
from benchtools.models.device import Drooping, Model, quarter_cycle
from benchtools.models.tabulated import Tabulated
from benchtools.units import DB_PER_SHARE, TWO_TONE_PEAK_DB, TWO_TONES_DB

_NEPER_DB = 2 * DB_PER_SHARE  # 8.686 dB
_KNOT_DB = 2.0  # fine enough for a sweet spot, and no finer than the usual steps
_WIDEST_DB = 56.0  # further under the top, an amplifier is linear for any load
_SMALL_SIGNAL_BELOW_DB = 25.0  # under this, the splines are scaled down in proportion to the power
_ROUGHNESS = ((2, 0.15), (3, 0.03))  # usual size of the second and third differences, in nepers or radians
_ORDERS = (1, 3, 5, 7)  # higher products are seldom clear of the noise
_MODEL_SIGMA_DB = (0.02, 0.08, 0.25, 0.5)  # how closely the splines can follow each of those
_MODEL_SIGMA_DEG = 0.1  # how closely the splines can follow a measured phase
IRRELEVANT_DBC = -72.0
"""The fit gives no weight to weaker products."""
_SWEEPS_AGREE_DB = 0.3  # the paths of two tones and of one may differ by this much
_GAIN_KNOWN_DB = 0.03  # or the splines could invent distortion below the data
_DROOP_KNEES_DB = (4.0, 10.0, 16.0, 22.0, 28.0)  # under the highest level: each term of the droop is half spent there
_USUAL_DROOP_DB = 0.5  # the size of each term, as a prior
_STARTS_REFINED = 4  # AM/PM has local minima, so several starts are followed to the end
_PERTURBED_MODELS = 12  # their spread gives a prediction's interval to 20%
_NUDGE = 0.02  # of a standard deviation: small enough to stay linear


@dataclass(frozen=True)
class AmplifierFit:
    """The fitted model. `perturbed` and `magnification` are as in `Device`; `peak_dbm` is the highest input fitted."""

    model: Model
    perturbed: tuple[Model, ...]
    magnification: float
    peak_dbm: float
    misfit_db: float
    """RMS of model less measurement, over the IM3 readings that matter."""
    scatter: float
    """Of all the readings about the model, over what their uncertainties allow; 1 at the least."""


class _Problem:
    """The least-squares fit. Its parameters: the gain, the two-tone sweep's offset, the two splines, any droop."""

    def __init__(
        self, gain_db: float, one_tone: Series | None, phase: PhaseCurve | None, two_tone: TwoTone | None, droops: bool
    ) -> None:
        self.gain_db, self.one_tone, self.phase = gain_db, one_tone, phase
        levels = [one_tone.input_dbm[one_tone.usable]] if one_tone else []
        levels += [phase.input_dbm] if phase else []
        self.tones_dbm = two_tone.tone.input_dbm[two_tone.tone.usable] if two_tone else np.zeros(0)
        all_dbm = np.concatenate([*levels, self.tones_dbm + TWO_TONE_PEAK_DB])
        self.top_dbm = float(all_dbm.max())
        self.bottom_dbm = max(min(float(all_dbm.min()) - 4, self.top_dbm - 12), self.top_dbm - _WIDEST_DB)
        spans = math.ceil((self.top_dbm - self.bottom_dbm) / _KNOT_DB)
        self.knots = self.bottom_dbm + (self.top_dbm - self.bottom_dbm) / spans * np.arange(-3, spans + 4)
        self.size = spans + 3
        self.gain, self.angle = slice(2, 2 + self.size), slice(2 + self.size, 2 + 2 * self.size)
        self.knees_dbm = self.top_dbm - np.array(_DROOP_KNEES_DB if droops else ())
        self.droop = slice(self.angle.stop, self.angle.stop + len(self.knees_dbm))
        self.tones_droop = self.droop_basis(self.tones_dbm + TWO_TONES_DB)
        angles, self.weights = quarter_cycle(_ORDERS, 48)
        self.envelope = 2 * np.cos(angles)
        self.cycle_basis = self.basis(self.tones_dbm[:, None] + 20 * np.log10(self.envelope))
        self.measured, self.sigma = self._two_tone_amplitudes(two_tone)
        self.linear, self.target = self._linear_rows()

    def basis(self, level_dbm: Reals) -> Reals:
        flat = level_dbm.ravel()
        inside = np.clip(flat, self.knots[3], self.knots[-4] - 1e-9)
        fade = 1 / (1 + 10 ** ((max(self.top_dbm - _SMALL_SIGNAL_BELOW_DB, self.bottom_dbm) - flat) / 10))
        splines = (
            interpolate.BSpline.design_matrix(inside, self.knots, 3).toarray()
            if len(flat)
            else np.zeros((0, self.size))
        )
        return np.asarray((splines * fade[:, None]).reshape(*level_dbm.shape, self.size))

    def droop_basis(self, mean_dbm: Reals) -> Reals:
        return np.asarray(1 / (1 + 10 ** ((self.knees_dbm - mean_dbm[:, None]) / 10)))

    def _two_tone_amplitudes(self, two_tone: TwoTone | None) -> tuple[Reals, Reals]:
        """Give each order's amplitude relative to one input tone, and its uncertainty, which is infinite if unread."""
        measured = np.zeros((len(self.tones_dbm), len(_ORDERS)))
        sigma = np.full_like(measured, np.inf)
        for column, order in enumerate(_ORDERS if two_tone else ()):
            assert two_tone
            sides, rows = [two_tone.tone] if order == 1 else two_tone.sidebands(order), two_tone.tone.usable
            if not sides:
                continue
            levels_db = np.array([side.level_dbm[rows] for side in sides]) - self.tones_dbm
            usable = np.all([side.usable[rows] for side in sides], axis=0)
            level_db = levels_db.max(axis=0) if abs(two_tone.asymmetry_db) > ASYMMETRY_DB else levels_db.mean(axis=0)
            spread_db = np.hypot(sigmas_db(sides[0])[rows], np.ptp(levels_db, axis=0) / 4 + _MODEL_SIGMA_DB[column])
            measured[usable, column] = 10 ** (level_db[usable] / 20)
            floor = 10 ** ((two_tone.gain_db + IRRELEVANT_DBC) / 20)
            sigma[usable, column] = (measured[:, column] * spread_db / _NEPER_DB + floor)[usable]
            if order == 3 and usable.any():
                # Below its lowest reading IM3 is taken to be no stronger, in dBc, or the splines could invent it.
                lowest = np.argmax(usable)
                sigma[:lowest, column] = measured[lowest, column] + floor
        return measured, sigma

    def _linear_rows(self) -> tuple[Reals, Reals]:
        """Give the weighted matrix and target of all that is linear: one-tone readings, and smoothness."""
        blocks, targets = [], []

        def add(count: int, target: Reals | float, sigma: Reals | float, *parts: tuple[slice, Reals | float]) -> None:
            block = np.zeros((count, self.droop.stop))
            for columns, values in parts:
                block[:, columns] = values
            blocks.append(block / np.reshape(sigma, (-1, 1)))
            targets.append(np.broadcast_to(target / sigma, count))

        if series := self.one_tone:
            x, sigma = series.input_dbm[series.usable], np.hypot(sigmas_db(series)[series.usable], _MODEL_SIGMA_DB[0])
            add(
                len(x),
                (series.level_dbm[series.usable] - x) / _NEPER_DB,
                sigma / _NEPER_DB,
                (slice(0, 1), 1.0),
                (self.gain, self.basis(x)),
                (self.droop, self.droop_basis(x)),
            )
        if phase := self.phase:
            x, radians = phase.input_dbm, np.radians(phase.phase_deg)
            basis, sigma = self.basis(x), np.radians(np.hypot(phase.sigma_deg, _MODEL_SIGMA_DEG))
            add(len(x), radians - radians.mean(), sigma, (self.angle, basis - basis.mean(axis=0)))
        add(1, 0.0, (_SWEEPS_AGREE_DB if self.one_tone else 1e-3) / _NEPER_DB, (slice(1, 2), 1.0))
        add(1, self.gain_db / _NEPER_DB, _GAIN_KNOWN_DB / _NEPER_DB, (slice(0, 1), 1.0))
        add(len(self.knees_dbm), 0.0, _USUAL_DROOP_DB / _NEPER_DB, (self.droop, np.eye(len(self.knees_dbm))))
        for columns in (self.gain, self.angle):
            for order, usual in ((0, 10.0), *_ROUGHNESS):
                add(self.size - order, 0.0, usual, (columns, np.diff(np.eye(self.size), order, axis=0)))
        return np.vstack(blocks), np.concatenate(targets)

    def cycle(self, p: Reals) -> np.ndarray:
        steady = p[0] + p[1] + (self.tones_droop @ p[self.droop])[:, None]
        return np.asarray(self.envelope * np.exp(steady + self.cycle_basis @ (p[self.gain] + 1j * p[self.angle])))

    def residuals(self, p: Reals) -> Reals:
        misfit = (np.abs(self.cycle(p) @ self.weights) - self.measured) / self.sigma
        return np.concatenate([misfit.ravel(), self.linear @ p - self.target])

    def _lines_and_changes(self, p: Reals, scale: Reals) -> tuple[np.ndarray, np.ndarray]:
        """Give each line's amplitude, and how each spline moves it over `scale`: real along it, imaginary across."""
        cycle = self.cycle(p)
        lines = cycle @ self.weights
        turn = np.exp(-1j * np.angle(lines)) / scale
        return lines, (cycle[:, None, :] * self.weights.T) @ self.cycle_basis * turn[:, :, None]

    def jacobian(self, p: Reals) -> Reals:
        lines, change = self._lines_and_changes(p, self.sigma)
        level = np.repeat((np.abs(lines) / self.sigma)[:, :, None], 2, axis=2)
        rows = np.concatenate([level, change.real, -change.imag, level[:, :, :1] * self.tones_droop[:, None]], axis=2)
        return np.vstack([rows.reshape(-1, len(p)), self.linear])

    def quadrature_rows(self, p: Reals) -> Reals:
        """Give rows for the Jacobian, which say that no product can change in quadrature by more than its own size.

        The Jacobian does not see that. Without AM/PM it would leave the phase free, and intervals tens of dB wide.
        """
        change = self._lines_and_changes(p, self.measured + self.sigma)[1][:, 1:]
        level, droop = (np.zeros((*change.shape[:2], count)) for count in (2, len(self.knees_dbm)))
        return np.concatenate([level, change.imag, change.real, droop], axis=2).reshape(-1, len(p))

    def model(self, p: Reals) -> Model:
        input_dbm = np.linspace(self.bottom_dbm - 40, self.top_dbm, 240)
        basis = self.basis(input_dbm)
        envelope = Tabulated(
            input_dbm, input_dbm + _NEPER_DB * (p[0] + basis @ p[self.gain]), np.degrees(basis @ p[self.angle])
        )
        if not len(self.knees_dbm):
            return envelope
        return Drooping(envelope, input_dbm, _NEPER_DB * self.droop_basis(input_dbm) @ p[self.droop])


def _starts(problem: _Problem) -> list[Reals]:
    """Start from the AM/AM that the gains alone give, with the simple phase curves that best explain the IM."""
    grid_dbm = np.linspace(problem.bottom_dbm, problem.top_dbm, 100)
    rows, targets = [problem.linear], [problem.target]
    if len(problem.tones_dbm):
        rough = np.zeros((len(problem.tones_dbm), problem.linear.shape[1]))
        rough[:, 0], rough[:, problem.gain] = 1, problem.basis(problem.tones_dbm + LIKE_ONE_TONE_DB)
        rough[:, problem.droop] = problem.tones_droop
        rows, targets = [*rows, 20 * rough], [*targets, 20 * np.log(problem.measured[:, 0])]
    base = regress(np.vstack(rows), np.concatenate(targets)).coefficients
    if problem.phase or not len(problem.tones_dbm):
        return [base]
    to_spline = np.linalg.pinv(problem.basis(grid_dbm))
    best = []
    for below_db in (0, 7, 14, 21, 28):
        rising = 1 / (1 + 10 ** ((problem.top_dbm - below_db - grid_dbm) / 10))
        later = 1 / (1 + 10 ** ((problem.top_dbm - 4 - grid_dbm) / 10))
        for shape in (rising, rising - 2 * later) if below_db > 7 else (rising,):
            trials = [
                np.concatenate([base[: problem.angle.start], to_spline @ (size * shape), base[problem.droop]])
                for size in np.geomspace(0.02, 2, 9)
            ]
            best.append(min(((float(np.abs(problem.residuals(p)).sum()), p) for p in trials), key=lambda pair: pair[0]))
    return [p for _, p in sorted(best, key=lambda pair: pair[0])[:_STARTS_REFINED]]


def fit_amplifier(
    gain_db: float, one_tone: Series | None, phase: PhaseCurve | None, two_tone: TwoTone | None, droops: bool = False
) -> AmplifierFit:
    """Fit one AM/AM and AM/PM model to all the sweeps given."""
    problem = _Problem(gain_db, one_tone, phase, two_tone, droops)
    solutions = [
        optimize.least_squares(
            problem.residuals, start, problem.jacobian, loss="soft_l1", f_scale=3, ftol=1e-4, max_nfev=60
        )
        for start in _starts(problem)
    ]
    best = min(solutions, key=lambda solution: solution.cost)
    count = np.count_nonzero(problem.measured) + len(problem.target) - 5 * problem.size - len(problem.knees_dbm)
    scale = math.sqrt(max(2 * best.cost / max(count, 1), 1.0))
    _, singular, directions = np.linalg.svd(np.vstack([best.jac, problem.quadrature_rows(best.x)]), full_matrices=False)
    shifts = np.random.default_rng(0).normal(size=(_PERTURBED_MODELS, len(singular))) / singular @ directions * _NUDGE
    lines = np.abs(problem.cycle(best.x) @ problem.weights)
    matter = problem.measured[:, 1] > 0.01 * problem.measured[:, 0]
    errors_db = 20 * np.log10(lines[matter, 1] / problem.measured[matter, 1])
    misfit_db = float(np.sqrt(np.mean(errors_db**2))) if matter.any() else 0.0
    return AmplifierFit(
        problem.model(best.x),
        tuple(problem.model(best.x + shift) for shift in shifts),
        2.2 * scale / _NUDGE / math.sqrt(_PERTURBED_MODELS),
        problem.top_dbm,
        misfit_db,
        scale,
    )
