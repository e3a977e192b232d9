"""Two-tone sweeps at several spacings: laid on one axis, merged into one sweep, and read for signs of memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchtools.arrays import Reals
from benchtools.fitting.series import Series
from benchtools.fitting.two_tone import TwoTone
from benchtools.models.memory import Sidebands, power_mean_db
from benchtools.readings import product_order

VIDEO_BANDWIDTH_DB = 3.0
"""The video bandwidth ends where a sideband has moved this far from its level at the narrowest spacing."""

_RESONANCE_DB = 1.0  # over the spacings on both sides
_SHOWN_CI_DB = 35.0  # well over the noise, and well under saturation
_FEWEST_LEVELS = 3  # fewer make no curve
_STEEPEST_DB = 4.0  # for each dB of drive, short of a null
_DEEPEST = 0.01  # in amplitude: no null is taken to be over 40 dB deep


@dataclass(frozen=True, eq=False)
class Spacings:
    """The sweeps on the levels of the fullest one."""

    spacings_hz: tuple[float, ...]
    fullest: TwoTone
    products: dict[int, Sidebands]
    """By order, for those that every sweep has."""
    gains_db: Reals
    """What each sweep's tones gain on the fullest one's as the level rises: a row a level, a column a spacing."""
    is_read: np.ndarray
    """Whether IM3 of every sweep spans that row. Elsewhere a sweep's distance from the fullest one is carried on."""

    def merged(self, weights: Reals) -> dict[str, Series]:
        """Give the lines of the one sweep that a memoryless amplifier with the load's products would give."""
        tone = self.fullest.tone
        tone = replace(tone, level_dbm=tone.level_dbm + self.gains_db @ weights.reshape(2, -1).sum(axis=0))
        lines = {"f1": tone, "f2": tone}
        for order, sidebands in self.products.items():
            level_dbm = np.full(len(tone.input_dbm), np.nan)
            usable = np.isin(tone.input_dbm, sidebands.input_dbm)
            level_dbm[usable] = tone.level_dbm[usable] + sidebands.mean_dbc(weights)
            like = self.fullest.sidebands(order)[0]
            lines[f"im{order}"] = replace(like, level_dbm=level_dbm, usable=usable, bound=np.zeros_like(usable))
        return lines

    @property
    def shown_row(self) -> int:
        """The level at which the sidebands are set side by side: well clear of the noise, in no null, not saturated."""
        mean_dbc = self.products[3].levels_dbc.mean(axis=1)
        in_a_null_db = _without_nulls_dbc(self.products[3].input_dbm, mean_dbc) - mean_dbc
        return int(np.argmin(np.abs(mean_dbc + _SHOWN_CI_DB) + 10 * in_a_null_db + 1e3 * ~self.is_read))


def _sides_dbc(sweep: TwoTone, order: int) -> list[tuple[Reals, Reals]]:
    """Input and level of the lower and of the upper product, where usable. A file's only one stands for both."""
    found = []
    for _, side in sorted(item for item in sweep.products.items() if product_order(item[0]) == order):
        if (usable := side.usable & sweep.tone.usable).sum() >= _FEWEST_LEVELS:
            found.append((sweep.tone.input_dbm[usable], (side.level_dbm - sweep.tone.level_dbm)[usable]))
    return found[:1] + found[-1:]


def _on_axis(x: Reals, y: Reals, axis: Reals, reference: Reals) -> Reals | None:
    """Give a curve on another's axis. Its distance from that one changes slowly, so this is what is interpolated."""
    if (shared := (x > axis[0] - 0.01) & (x < axis[-1] + 0.01)).sum() < 2:
        return None
    return np.asarray(reference + np.interp(axis, x[shared], y[shared] - np.interp(x[shared], axis, reference)))


def _without_nulls_dbc(x: Reals, y_dbc: Reals) -> Reals:
    """Give a product's curve, raised so that it never falls as the drive rises, nor rises as it does out of a null."""
    return np.asarray((y_dbc - _STEEPEST_DB * np.maximum(x - x[:, None], 0)).max(axis=1))


def _product_on_axis(x: Reals, y_dbc: Reals, axis: Reals, reference_dbc: Reals) -> Reals | None:
    """Do the same for a product. In a sweet spot's null a ratio says nothing of the levels beside it.

    So the distance is taken in amplitude, as a share of what the other curve would be without its nulls.
    """
    filled_dbc = _without_nulls_dbc(axis, reference_dbc)
    shares = _on_axis(
        x, 10 ** ((y_dbc - np.interp(x, axis, filled_dbc)) / 20), axis, 10 ** ((reference_dbc - filled_dbc) / 20)
    )
    return None if shares is None else filled_dbc + 20 * np.log10(np.maximum(shares, _DEEPEST))


def _sidebands(sweeps: Sequence[TwoTone], fullest: TwoTone, order: int) -> Sidebands | None:
    own, sides = _sides_dbc(fullest, order), [_sides_dbc(sweep, order) for sweep in sweeps]
    if not all(sides) or not len(axis_dbm := np.intersect1d(own[0][0], own[1][0])):
        return None
    reference_dbc = power_mean_db(np.transpose([np.interp(axis_dbm, *side) for side in own]), np.full(2, 0.5))
    columns = [_product_on_axis(*each[side], axis_dbm, reference_dbc) for side in (0, 1) for each in sides]
    known = [column for column in columns if column is not None]
    return Sidebands(axis_dbm, np.column_stack(known), fullest.gain_db) if len(known) == len(columns) else None


def lay_together(sweeps: dict[float, TwoTone]) -> Spacings | None:
    """Takes sweeps by their spacing. Gives None unless two or more show IM3 over the same levels."""
    fullest = max(
        sweeps.values(), key=lambda sweep: (np.ptp([spot.input_dbm for spot in sweep.spots] or 0), len(sweep.spots))
    )
    spacings_hz = tuple(hz for hz in sorted(sweeps) if _sidebands([sweeps[hz]], fullest, 3))
    if len(spacings_hz) < 2:
        return None
    chosen, tone, gains_db = [sweeps[hz] for hz in spacings_hz], fullest.tone, []
    products = {order: found for order in (3, 5, 7) if (found := _sidebands(chosen, fullest, order))}
    for sweep in chosen:
        x, y = sweep.tone.input_dbm[sweep.tone.usable], sweep.tone.level_dbm[sweep.tone.usable]
        own_x, own_y = tone.input_dbm[tone.usable], tone.level_dbm[tone.usable]
        on_axis = _on_axis(x, y, own_x, own_y)
        apart_db = np.zeros(len(own_x)) if on_axis is None else on_axis - own_y
        # A difference that is there at small signal is the paths' or a filter's, and no memory.
        gains_db.append(np.interp(tone.input_dbm, own_x, apart_db - np.median(apart_db[:_FEWEST_LEVELS])))
    ends_dbm = np.array([(x[0], x[-1]) for sweep in chosen for x, _ in _sides_dbc(sweep, 3)])
    axis_dbm = products[3].input_dbm
    is_read = (axis_dbm > ends_dbm[:, 0].max() - 0.01) & (axis_dbm < ends_dbm[:, 1].min() + 0.01)
    return Spacings(spacings_hz, fullest, products, np.column_stack(gains_db), is_read)


def video_bandwidth_hz(spacings_hz: Sequence[float], sides_dbc: Reals) -> float | None:
    """Give where either sideband (a row) has first moved by `VIDEO_BANDWIDTH_DB`. None if neither does."""
    moved_db = np.abs(sides_dbc - sides_dbc[:, :1]).max(axis=0)
    if not (past := int(np.argmax(moved_db >= VIDEO_BANDWIDTH_DB))):
        return None
    between = slice(past - 1, past + 1)
    return float(np.exp(np.interp(VIDEO_BANDWIDTH_DB, moved_db[between], np.log(spacings_hz)[between])))


def resonance_hz(spacings_hz: Sequence[float], sides_dbc: Reals) -> float | None:
    """The spacing at which the sidebands' mean stands furthest out from those on both sides, as a peak or a dip."""
    mean_db = power_mean_db(sides_dbc.T, np.full(2, 0.5))
    standing = [
        (min(y[index] - y[:index].min(), y[index] - y[index + 1 :].min()), spacings_hz[index])
        for y in (mean_db, -mean_db)
        for index in range(1, len(y) - 1)
        if y[index] >= max(y[index - 1], y[index + 1])
    ]
    height_db, spacing_hz = max(standing, default=(0.0, 0.0))
    return spacing_hz if height_db >= _RESONANCE_DB else None
