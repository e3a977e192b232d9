"""One plot of a run's results, as an SVG file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from benchtools.api.arguments import Location, as_path
from benchtools.api.derive import RunResult, derive
from benchtools.config.procedure import Procedure
from benchtools.errors import InputError
from benchtools.files.outputs import check_replaceable
from benchtools.files.text import write_whole
from benchtools.findings import Finding
from benchtools.kinds.table import KINDS
from benchtools.reports.corners import MOST_PANELS, Point, axes_of, corner_plot, points_in
from benchtools.reports.plotting import add_caption, as_svg, plain
from benchtools.reports.section import view_of
from benchtools.results import Figure
from benchtools.storage.runs import safe_name

_MARK = b"<!-- Drawn by benchtools. -->\n"


@dataclass(frozen=True)
class SavedPlot:
    plot: Path
    caption: str
    """It names the worst corner."""
    warnings: tuple[Finding, ...]


def _figure(run: RunResult, points: Sequence[Point], key: str | None) -> Figure:
    """Give the figure with this key, or else the run's most telling one."""
    procedure, view = run.record.procedure, view_of(run.kind.views, points[0].result)
    kinds = [kind for kind in KINDS.values() if view in kind.views and issubclass(kind.schema, Procedure)]
    every = [
        *view.figures([each.result for each in points]),
        *(x for kind in kinds for x in kind.schema.figures.values()),
    ]
    known = {each.key: each for each in every if any(each.of(point.figures) is not None for point in points)}
    if isinstance(procedure, Procedure) and key and key in procedure.figures:
        key = procedure.figure(key).key
    if (key or next(iter(known), None)) not in known:
        raise InputError(f"This run has no figure '{key}'. It has: {', '.join(known) or 'none that can be plotted'}.")
    return known[key or next(iter(known))]


def plot(
    run: Location,
    figure: str | None = None,
    *,
    against: str | None = None,
    panels: str | Sequence[str] | None = None,
    out: str | Path | None = None,
    force: bool = False,
) -> SavedPlot:
    """Plot one figure of a run against one of its axes, with its limits, and save that as SVG.

    Args:
        run: A run folder, or a run's result.
        figure: Its JSON key, such as "oip3_dbm". By default it is the run's most telling one.
        against: A condition's name, "frequency", "spacing" or "level". By default it is the outermost that varies.
        panels: The axes whose values get a panel each. The others become traces.
        out: The .svg file. By default it goes into the run folder.
        force: Whether a file of that name that is not such a plot may be replaced.

    Returns:
        The path of the `plot`, its `caption`, and the run's `warnings`.

    Raises:
        InputError: The run has no such figure or axis.
    """
    found = derive(as_path(run, "the run"), write=False)
    if found.steps is not None:
        raise InputError(f"{found.run} is a sequence. Give the folder of one of its steps.")
    points = points_in(each for each in found.results if not view_of(found.kind.views, each).is_aside(each))
    if not (axes := axes_of(points)):
        raise InputError("This run has no axis along which its results differ. Its report has the plots of one result.")
    against, panels = against or axes[0], [panels] if isinstance(panels, str) else panels
    for name in (against, *(panels or ())):
        if name not in axes:
            raise InputError(f"This run's results do not differ in '{name}'. They do in: {', '.join(axes)}.")
    if panels and (against in panels or len({tuple(each.where[x] for x in panels) for each in points}) > MOST_PANELS):
        raise InputError(f"Panels need axes other than {against}, with {MOST_PANELS} values at most. Choose others.")
    chosen, procedure = _figure(found, points, figure), found.record.procedure
    limits = procedure.limits_on(chosen) if isinstance(procedure, Procedure) else []
    path = Path(out or found.run / f"{chosen.key}-{safe_name(against)}.svg").resolve()
    if path.suffix.lower() != ".svg":
        raise InputError(f"A plot is saved as SVG, and {path.name} is not named so. End its name in .svg.")
    check_replaceable(path, lambda old: old.read_bytes().endswith(_MARK), force)
    canvas, caption = corner_plot(chosen, against, points, limits, panels)
    caption += " Simulated." * found.simulated
    add_caption(canvas, plain(caption))
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, as_svg(canvas) + _MARK)
    return SavedPlot(path, caption, found.warnings)
