"""Which of a bench's calibrations a run may use, and keeping the one that it has measured."""

from collections.abc import Callable
from datetime import date

from benchtools.api.derive import RunResult, read_run
from benchtools.config.bench import SUPPLY, BenchFile
from benchtools.config.controls import CONTROL_PREFIX
from benchtools.errors import BenchError
from benchtools.findings import OVERDUE, Finding
from benchtools.kinds.kind import AnyKind
from benchtools.kinds.verdict import analysed
from benchtools.storage.calibration import Calibration, keep, read_calibrations, stale
from benchtools.storage.record import Context


def _without(context: Context, is_unfit: Callable[[Calibration], bool]) -> tuple[Context, list[str]]:
    names = [name for name, each in context.calibrations.items() if is_unfit(each)]
    return context.but(**dict.fromkeys(names)), names


def usable(bench: BenchFile, kind: AnyKind, paths: str) -> tuple[Context, list[Finding]]:
    """Give a context with those that this kind uses, if they were measured through the paths with this fingerprint."""
    context = read_calibrations(bench, kind.context, kind.uses).but(paths=paths)
    context, names = _without(context, lambda each: each.paths != paths)
    return _without(context, lambda each: each.has_lapsed)[0], [stale(name, "its paths") for name in names]


def overdue(bench: BenchFile) -> list[Finding]:
    """Name each instrument whose calibration has run out."""
    dates = {name: each.calibration_due for name, each in bench.config.instruments.items()}
    return [
        Finding(
            OVERDUE,
            f"The calibration of {name} was due on {due}, so no part can pass. Have it calibrated, and then renew its"
            f" calibration_due in {bench.path.name}.",
        )
        for name, due in dates.items()
        if due and due < date.today()
    ]


def _of_the_paths(identities: dict[str, str]) -> dict[str, str]:
    return {
        name: identity
        for name, identity in identities.items()
        if name != SUPPLY and not name.startswith(CONTROL_PREFIX)
    }


def of_these_instruments(context: Context, identities: dict[str, str]) -> tuple[Context, list[Finding]]:
    context, names = _without(context, lambda each: each.instruments != _of_the_paths(identities))
    return context, [stale(name, "the instruments") for name in names]


def keep_calibration(bench: BenchFile, run: RunResult) -> BenchError | None:
    """Of a finished run, if it measured one. Gives the error that refuses it, if it is not to be believed."""
    if run.kind.calibrate is None or len(run.record.corners) > 1:
        return None
    identities = {name: instrument["identity"] for name, instrument in run.record.instruments.items()}
    blank = Calibration(
        run=run.run.name, date=date.today(), paths=run.record.context.paths, instruments=_of_the_paths(identities)
    )
    try:
        if found := run.kind.calibrate(raw := read_run(run.run), analysed(run.kind, raw), blank):
            keep(bench, run.kind.name, found)
    except BenchError as error:
        return error
    return None
