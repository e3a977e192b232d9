"""An amplifier given by a table of AM/AM and AM/PM."""

import numpy as np
from scipy.interpolate import CubicSpline

from benchtools.arrays import Reals
from benchtools.models.device import Response

_END_DB = 2.0  # the stretch whose slope is carried on beyond the table


class Tabulated:
    """A spline through a table, linear below it. Above it the output keeps its last slope, the phase its last value."""

    def __init__(self, input_dbm: Reals, output_dbm: Reals, phase_deg: Reals) -> None:
        self._first_dbm, self._last_dbm = float(input_dbm[0]), float(input_dbm[-1])
        log_gain = (output_dbm - input_dbm) * np.log(10) / 20 + 1j * np.radians(phase_deg)
        self._log_gain = CubicSpline(input_dbm, log_gain)
        rise_db = output_dbm[-1] - np.interp(self._last_dbm - _END_DB, input_dbm, output_dbm)
        self._end_slope = float(np.clip(rise_db / _END_DB, -1, 1))

    def response(self, amplitude: Reals) -> Response:
        level_dbm = 20 * np.log10(np.maximum(amplitude, 1e-30))
        beyond_db = (self._end_slope - 1) * np.maximum(level_dbm - self._last_dbm, 0)
        log_gain = self._log_gain(np.clip(level_dbm, self._first_dbm, self._last_dbm))
        return np.asarray(amplitude * np.exp(log_gain + beyond_db * np.log(10) / 20))
