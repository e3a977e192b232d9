"""Going on with an interrupted run: which sweeps are left, and whether the part and the paths are still the same."""

import math
from collections.abc import Callable, Sequence

from benchtools.bench.limits import MAX_CORRECTION_DB
from benchtools.engine.context import Engine, SweepPoint, level_of
from benchtools.engine.in_view import InView
from benchtools.engine.run import SweepRun
from benchtools.engine.sweep import STEERING_DB, Step, Sweep
from benchtools.errors import BenchError
from benchtools.readings import UNREACHED
from benchtools.receivers.lines import Level, Precision

_SAME_GAIN_DB = 0.3  # a connector that has been mated again repeats to this
_SAME_PRODUCT_DB = 1.0  # what that much gain does to a third-order product
_PRODUCT_DB = 0.15  # well inside the change that stops a resumed run
_QUICK_S = 1.0  # the lowest point whose products took no longer than this is the one that is read again


def _point_of(sweep: Sweep) -> SweepPoint:
    return SweepPoint(sweep.name, sweep.stimulus.centre_hz, sweep.stimulus.spacing_hz)


def sweeps_left(engine: Engine, sweeps: Sequence[Sweep]) -> Sequence[Sweep]:
    """Leave out the frequencies before the last that was begun. That one's sources must be levelled again."""
    begun_hz = [each.stimulus.centre_hz for each in sweeps if _point_of(each) in engine.data]
    if not any(each.line != UNREACHED for rows in engine.data.values() for each in rows.values()) or not begun_hz:
        return sweeps
    return sweeps[next(index for index, each in enumerate(sweeps) if each.stimulus.centre_hz == begun_hz[-1]) :]


def _stored_points(engine: Engine, sweep: Sweep) -> dict[float, dict[str, Level]]:
    points: dict[float, dict[str, Level]] = {}
    for each in engine.data.get(_point_of(sweep), {}).values():
        if each.draw == 0 and each.line != UNREACHED and not sweep.record:
            points.setdefault(each.input_dbm, {})[each.line] = level_of(each)
    return points


def _witness(engine: Engine, sweeps: Sequence[Sweep]) -> tuple[Sweep, float, dict[str, Level]] | None:
    """Choose the stored point that tells one part from another best: one with a product that is quick to read."""
    best, best_rank = None, (math.inf, math.inf)
    for sweep in sweeps:
        for level_dbm, levels in sorted(_stored_points(engine, sweep).items()):
            product = levels.get(sweep.judged[-1].name) if sweep.judged else None
            has_fundamentals = all(name in levels for name in sweep.stimulus.names)
            if not (has_fundamentals or (product and engine.bench.config.pim)):
                continue
            # Without a product, the highest level tells most, since parts differ in how they compress.
            rank = (0, max(product.duration_s, _QUICK_S)) if product and not product.bound else (1, -level_dbm)
            if rank < best_rank:
                best, best_rank = (sweep, level_dbm, levels), rank
        if best_rank[0] == 0 and not engine.bench.config.pim:
            break
    return best


def check_unchanged(engine: Engine, sweeps: Sequence[Sweep], reopen: Callable[[Sweep], SweepRun]) -> None:
    """Read a stored point again, and stop if it has changed. `reopen` gets a sweep ready for that."""
    if (witness := _witness(engine, sweeps)) is None:
        return
    sweep, level_dbm, stored = witness
    run = reopen(sweep)
    tones_db = 0.0
    if isinstance(run, InView):
        if not sweep.is_levelled_at_its_centre:
            run.take(Step(level_dbm if sweep.levels.levels_dbm else round(level_dbm - MAX_CORRECTION_DB, 2), "meter"))
        if not run.approach(level_dbm, persists=True):
            raise _changed("the gain is higher than it was")
        tones = run.read_fundamentals(level_dbm, run.fundamentals_precision(STEERING_DB), "check")
        before = [stored[name] for name in sweep.stimulus.names]
        # The stronger sources may have been turned down to the weakest since, so only that one is compared.
        was, now = (min(each, key=lambda tone: tone.level_dbm) for each in (before, tones))
        _compare("the gain", was, now, _SAME_GAIN_DB)
        tones_db = max(abs(now.level_dbm - then.level_dbm) for now, then in zip(tones, before, strict=True))
    else:
        run.apply(level_dbm)
    products = [each for each in sweep.judged if each.order and each.name in stored][-1:]
    lines = run.product_lines(products, Precision(_PRODUCT_DB, run.procedure.max_reading_time, is_rough=True))
    for line, level in zip(lines, run.read(lines, "check"), strict=True):
        _compare("the product", stored[line.name], level.with_noise or level, _SAME_PRODUCT_DB + line.order * tones_db)


def _compare(what: str, before: Level, now: Level, allowed_db: float) -> None:
    """An upper bound says only that a level cannot have been higher."""
    change_db = now.level_dbm - before.level_dbm
    noise_db = math.hypot(*(each.uncertainty_db for each in (before, now) if math.isfinite(each.uncertainty_db)))
    is_open = now.bound if change_db > 0 else before.bound
    if abs(change_db) > allowed_db + 3 * noise_db and not is_open:
        raise _changed(f"{what} reads {change_db:+.1f} dB from what it did")


def _changed(symptom: str) -> BenchError:
    return BenchError(
        f"Refused: at a point that this run had already read, {symptom}, so the part or the cabling has changed."
        " Connect the same part as it was, or start a new run."
    )
