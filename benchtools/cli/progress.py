"""Progress and questions on stderr."""

import contextlib
import sys
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from benchtools.bench.consent import Confirm, Consent
from benchtools.cli.answers import Answers, is_terminal
from benchtools.cli.output import say
from benchtools.findings import Finding
from benchtools.readings import Reading

if TYPE_CHECKING:
    from benchtools.api.running import Attendant


_PATIENCE_S = 3.0  # a wait that is shorter needs no word
_LOGGED_EVERY_S = 10.0


def _new_bar(counts: bool) -> Any:
    """Start a bar on the terminal, with the count that is done or else the percentage."""
    from rich import console, progress

    bar = progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn() if counts else progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    bar.add_task("")
    bar.start()
    return bar


class Stages(contextlib.AbstractContextManager["Stages"]):
    """The progress of a calculation: a bar on a terminal, and elsewhere a line now and then."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._due_s = time.monotonic() + _PATIENCE_S

    def __call__(self, stage: str, share: float) -> None:
        words = f"{stage}; Ctrl-C keeps the best so far"
        if sys.stderr.isatty():
            self._bar = self._bar or _new_bar(counts=False)
            self._bar.update(0, description=words, completed=share, total=1)
        elif time.monotonic() > self._due_s:
            self._due_s = time.monotonic() + _LOGGED_EVERY_S
            say(f"[{share:.0%}] {words}")

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()


class Console:
    """A bar on a terminal; elsewhere one line for each sweep."""

    def __init__(self) -> None:
        self.answers = Answers()
        self._bar: Any = None
        self._said: set[str] = set()
        self._consent = Consent(lambda warning: self.agrees(f"{warning} Go on? [y/N]"))
        self._cue = ""

    def progress(self, reading: Reading, done: int, planned: int) -> None:
        from benchtools.api.running import narrate

        narration = narrate(reading)
        if narration.cue and narration.cue != self._cue:
            self._cue = narration.cue
            say(f"\a{narration.cue}")
        if not (stage := narration.stage):
            return
        if not sys.stderr.isatty():
            if stage not in self._said:
                self._said.add(stage)
                say(f"[{done}/{planned}] {stage}")
            return
        with contextlib.suppress(OSError):
            if self._bar is None:
                self._bar = _new_bar(counts=True)
            level = f", {reading.input_dbm:.1f} dBm" if reading.frequency_hz else ""
            self._bar.update(0, description=stage + level, completed=min(done, planned), total=planned)

    def ask(self, question: str) -> str:
        self.close()
        say(question)
        return self.answers.line() or ""

    def agrees(self, question: str) -> bool:
        return self.ask(question).lower() in ("y", "yes")

    def insists(self, question: str) -> bool:
        """A stray Enter is no answer."""
        for _ in range(3):
            if answer := self.ask(question).lower():
                return answer in ("y", "yes")
        return False

    def confirm(self, warning: str) -> bool:
        return self._consent.confirm(warning)

    @property
    def prompt(self) -> Confirm | None:
        """The function that has the operator do something, if there is a terminal. Nothing typed earlier answers it."""

        def is_done(request: str) -> bool:
            self.answers.drop_waiting()
            return self.insists(f"\a{request} Enter y once that is done (n stops the run):")

        return is_done if is_terminal() else None

    def attendant(self, yes: bool) -> "Attendant":
        from benchtools.api.running import Attendant

        return Attendant(yes or self.confirm, self.prompt, self.progress, tell=self._tell, begin_step=self._begin_step)

    def _begin_step(self, names: Sequence[str], verdicts: Sequence[object]) -> None:
        self.close()
        self._cue = ""
        say(f"Step {len(verdicts) + 1} of {len(names)}: {names[len(verdicts)]}")

    def _tell(self, warning: Finding) -> None:
        if warning.message not in self._said:
            self._said.add(warning.message)
            say(f"Warning [{warning.code}]: {warning.message}")

    def close(self) -> None:
        bar, self._bar = self._bar, None
        if bar is not None:
            with contextlib.suppress(OSError):
                bar.stop()
