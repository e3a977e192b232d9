"""Progress and questions on stderr."""

import contextlib
import sys
from typing import TYPE_CHECKING, Any

from benchtools.bench.consent import Confirm, Consent
from benchtools.cli.answers import Answers, is_terminal
from benchtools.cli.output import say
from benchtools.findings import Finding
from benchtools.readings import Reading

if TYPE_CHECKING:
    from benchtools.api.running import Attendant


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
                from rich import console, progress

                columns = (
                    progress.BarColumn(),
                    progress.MofNCompleteColumn(),
                    progress.TimeElapsedColumn(),
                    progress.TextColumn("{task.description}", markup=False),
                )
                self._bar = progress.Progress(
                    *columns,
                    console=console.Console(stderr=True),
                    transient=True,
                    redirect_stdout=False,
                    redirect_stderr=False,
                )
                self._bar.add_task("")
                self._bar.start()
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

        return Attendant(yes or self.confirm, self.prompt, self.progress, tell=self._tell)

    def _tell(self, warning: Finding) -> None:
        if warning.message not in self._said:
            self._said.add(warning.message)
            say(f"Warning [{warning.code}]: {warning.message}")

    def close(self) -> None:
        bar, self._bar = self._bar, None
        if bar is not None:
            with contextlib.suppress(OSError):
                bar.stop()
