"""The kind `script`."""

from typing import ClassVar

from benchtools.config.procedure import Procedure
from benchtools.kinds.kind import Kind, Run
from benchtools.kinds.script.report import VIEW
from benchtools.kinds.script.results import LineReading, ScriptResult
from benchtools.kinds.through.calibration import USES_THROUGH, WithThrough
from benchtools.readings import SCRIPT_SWEEP, as_readings
from benchtools.results import Analysis


class ScriptProcedure(Procedure):
    """The keys that a script may give in `settings`."""

    meaningless: ClassVar[dict[str, str]] = dict.fromkeys(("spec", "rule"), "a script judges its readings itself")


def _analyse(run: Run[ScriptProcedure, WithThrough]) -> Analysis:
    lines = tuple(map(LineReading.of, as_readings(run.readings[run.readings["role"] == "data"])))
    return Analysis((ScriptResult(lines, run.record.accuracy_db("analyzer")),))


SCRIPT = Kind(
    name="script",
    title="A script's readings",
    schema=ScriptProcedure,
    context=WithThrough,
    sweeps=(SCRIPT_SWEEP,),
    plan=None,
    analyse=_analyse,
    views=(VIEW,),
    uses=USES_THROUGH,
)
