"""A run as the page is told of it: each reading while it goes, and the verdict with its reason at the end."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from benchtools.api import running
from benchtools.api.browsing import name_in_runs
from benchtools.api.derive import RunResult, read_run
from benchtools.api.recording import Recording
from benchtools.estimate import Verdict, severity
from benchtools.findings import Finding, for_people
from benchtools.kinds.kind import Live
from benchtools.readings import UNREACHED, Reading, as_readings
from benchtools.reports.overview import limit_in_words
from benchtools.reports.page import fragment
from benchtools.reports.section import Section
from benchtools.results import Judgement, label
from benchtools.station.orders import BeingRead
from benchtools.uncertainty import written

_NEXT = {
    "PASS": "Take the part off, connect the next, and scan it.",
    "FAIL": "Set the part aside. If you doubt a connection, clean and torque it, and scan the part again.",
    "INCONCLUSIVE": "The part has neither passed nor failed. Scan it again; if that does not help, call the engineer.",
}
_SLOPE_SWEEP = "pim_slope"


class Narrator:
    """Follows one run, or the steps of one sequence."""

    def __init__(self, tell: Callable[..., None]) -> None:
        self._tell = tell
        self._recording: Recording | None = None
        self._live = Live()
        self._cue = ""
        self._peak = -math.inf
        self._usual_s = 0.0
        self._being_read: BeingRead | None = None

    def attach(self, recording: Recording) -> None:
        """A run that is resumed shows the points that it has already."""
        job = recording.job
        self._recording, self._live, self._peak = recording, job.kind.live(job.limits.procedure), -math.inf
        self._cue, self._usual_s = "", job.plan.time_s(job.limits.procedure)[0] * len(job.corners)
        limit_dbm, carrier_dbm = self._live.limit_dbm, self._live.carrier_dbm
        limit = None if limit_dbm is None else limit_dbm - (carrier_dbm or 0.0)
        unit = "dBm" if carrier_dbm is None else "dBc"
        self._tell(limit=limit, unit=unit, simulated=job.is_simulated, chart=None, peak=None, figures=None, cue="")
        if recording.earlier_readings and recording.folder:
            earlier = list(as_readings(read_run(recording.folder).readings))
            points = [point for each in earlier for point in self._points(each)]
            self._tell(points=points, being_read=self._where(earlier[-1]))

    def _points(self, reading: Reading) -> list[dict[str, object]]:
        if reading.role != "data" or reading.line == UNREACHED:
            return []
        axis, carrier_dbm = self._live.axis_of(reading), self._live.carrier_dbm
        name = reading.line.replace("im", "IM", reading.line.startswith("im")).replace("_", " ")
        y = reading.level_dbm - (carrier_dbm or 0.0)
        if self._live.limit_dbm is not None and reading.sweep != _SLOPE_SWEEP:  # that is at other powers than the limit
            self._peak = max(self._peak, y)
        point = {
            "chart": [axis, reading.frequency_hz if axis == "level" else None, reading.condition],
            "series": f"{reading.sweep} {reading.spacing_hz if axis == 'level' else ''} {name}",
            "name": name,
            "x": {"level": reading.input_dbm, "frequency": reading.frequency_hz / 1e6, "time": reading.time_s}[axis],
            "y": y,
            "bound": bool(reading.bound),
        }
        return [point]

    def _where(self, reading: Reading) -> BeingRead | None:
        assert self._recording
        folder, sweeps = self._recording.folder, self._recording.job.plan.sweeps
        if folder and reading.role == "data" and reading.frequency_hz:
            has_levels = any(each.stimulus.is_total for each in sweeps[:1])
            is_one_result = self._live.limit_dbm is not None  # its frequency may be swept
            place = 0.0 if is_one_result else reading.frequency_hz, reading.condition
            self._being_read = BeingRead(folder, place, reading.input_dbm if has_levels else None)
        return self._being_read

    def progress(self, reading: Reading, done: int, planned: int) -> None:
        narration = running.narrate(reading)
        self._cue = narration.cue or self._cue
        if not narration.stage:
            return
        points = self._points(reading)
        self._tell(
            stage=narration.stage,
            cue=self._cue,
            done=done,
            planned=planned,
            left_s=self._left_s(reading, done, planned),
            points=points,
            peak=self._peak if math.isfinite(self._peak) else None,
            being_read=self._where(reading),
        )

    def _left_s(self, reading: Reading, done: int, planned: int) -> float:
        """That of a record against time is known. Any other is the dry run's usual time, by the share that is left."""
        assert self._recording
        records = [each.record for each in self._recording.job.plan.sweeps if each.record]
        if records and self._live.axis_of(reading) == "time":
            return (planned - done) * records[0].sweep_s
        return self._usual_s * (1 - done / max(planned, 1))

    def warn(self, warning: Finding) -> None:
        self._cue = warning.message
        self._tell(cue=self._cue)

    def begin_step(self, names: Sequence[str], verdicts: Sequence[Verdict | None]) -> None:
        states = [*(each or "done" for each in verdicts), "going", *["waiting"] * len(names)]
        self._tell(steps=[{"name": name, "state": state} for name, state in zip(names, states, strict=False)])

    def ended(self) -> dict[str, object]:
        return {"being_read": self._being_read and replace(self._being_read, place=None), "left_s": None}


def _in_words(step: str, found: Judgement) -> str:
    figure, limit = found.judged, limit_in_words(found.min, found.max)
    if found.worst is None:
        return f"{step}: {figure.title} could not be measured.".removeprefix(": ")
    where = "" if figure.rests_on == "its own terms" else label(found.frequency_hz, None, found.condition)
    value = f"{'under ' * found.is_bound}{written(found.worst, figure.unit)}{f' at {where}' * bool(where)}"
    return f"{step}: {figure.title} is {value}. The limit is {limit} {figure.unit}.".removeprefix(": ")


def _deciding(result: RunResult) -> tuple[str, Judgement] | None:
    """Give the limit that a finished test did worst against, with the name of its step."""
    limits = [(name, each) for name, run in result.by_step() for each in run.analysis.limits if not result.error]
    return min(limits, key=lambda each: (severity(each[1].verdict), each[1].margin or 0.0), default=None)


def _readout(step: str, found: Judgement) -> dict[str, object]:
    figure = found.judged
    return {
        "name": ": ".join(filter(None, [step, figure.title])),
        "value": "-" if found.worst is None else f"{'< ' * found.is_bound}{found.worst:.1f} {figure.unit}",
        "limit": f"{limit_in_words(found.min, found.max)} {figure.unit}",
        "is_over": found.verdict == "FAIL",
    }


def _reason(result: RunResult) -> str:
    """Give the limit that decided, and for a test that could not judge, what kept it from that."""
    if (worst := _deciding(result)) is None:
        return ""
    causes = for_people(result.warnings)[0][:1] if result.verdict == "INCONCLUSIVE" else []
    return " ".join([_in_words(*worst), *(each.message for each in causes)])


def outcome_of(result: RunResult) -> dict[str, object]:
    notes = [Section(rows=[("Note", note)]) for note in result.notes]
    steps = result.steps and [
        {"name": each.name, "state": (each.verdict or "done") if each.status == "complete" else each.status}
        for each in result.steps
    ]
    return {
        "run": name_in_runs(result.run),
        "verdict": result.verdict,
        "reason": _reason(result),
        "decided": _readout(*worst) if (worst := _deciding(result)) else None,
        "advice": _NEXT.get(result.verdict or ""),
        "resumable": result.status != "complete",
        "simulated": result.simulated,
        "steps": steps,
        "result": fragment([*result.sections(), *notes], result.warnings),
    }
