"""Lending the bench to a lab's own script."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import TracebackType
from typing import Self

from benchtools.api.derive import RunResult
from benchtools.api.planning import UNCOVERED, Job, Settings, job_for, split_settings
from benchtools.api.recording import Recording, explaining, new_record
from benchtools.bench.consent import Confirm
from benchtools.bench.off.sentry import Sentry
from benchtools.config.bench import load_bench
from benchtools.engine.manual import Manual, manual
from benchtools.engine.plan import Plan
from benchtools.errors import InputError
from benchtools.files import toml
from benchtools.findings import Finding
from benchtools.instruments import signals
from benchtools.kinds.kind import Planned
from benchtools.kinds.script.kind import SCRIPT, ScriptProcedure
from benchtools.kinds.script.results import LineReading
from benchtools.storage import runs
from benchtools.units import Quantity, parse_dbm, parse_hz, parse_seconds

_SCRIPT_FRAME = 5  # above `_tell`: `_call`, its context manager, the method, and the script


def open_bench(
    bench: str | Path, *, yes: bool | Confirm = False, out: str | Path | None = None, settings: Settings | None = None
) -> "OpenBench":
    """Take a bench for a measurement of your own, behind every guard that `run` has. Use it in a `with` block.

    Args:
        bench: A bench file's path, or the name of a shipped one, such as "sim-twta".
        yes: The answer to each question before RF, as for `run`.
        out: A new or empty folder, in which the readings are kept as a run. Without it nothing is written.
        settings: The keys that every procedure has, as in {"dut.max_input": "0 dBm", "settle": "50 ms"}, and
            `converter`. Those of the bench begin with "bench.".

    Raises:
        InputError: The bench file, a driver or a setting is wrong.
        BenchError: On entering the block, an instrument does not answer or is in use.
    """
    runs.check_free(folder := None if out is None else Path(out))
    of_procedure, of_bench = split_settings(settings)
    keys: dict[str, object] = {}
    toml.override(keys, of_procedure)
    procedure = toml.validate(ScriptProcedure, keys | {"kind": SCRIPT.name}, "settings")
    file = load_bench(bench, of_bench)
    job = job_for(SCRIPT, lambda asked: Planned(Plan(), asked.context), procedure, Path(), file, settings)
    return OpenBench(job, procedure, folder, yes)


class OpenBench:
    """A bench that a script holds. Levels are per tone, at the DUT's ports.

    A quantity is text, such as "2 GHz" or "20 W", or a number in Hz, dBm, dB or seconds. RF goes off when a call
    raises, and when the `with` block ends, however it ends. After that every call is refused.
    """

    def __init__(self, job: Job, procedure: ScriptProcedure, folder: Path | None, yes: bool | Confirm) -> None:
        self._recording = Recording(job, new_record(job, None, None, None), folder)
        self._procedure = procedure
        self._session = self._open(yes, is_kept=folder is not None)
        self._held: tuple[Manual, Sentry] | None = None
        self._told = 0
        self._signals = contextlib.ExitStack()

    def __enter__(self) -> Self:
        if self._recording.bench:
            raise InputError("This bench has been opened before. Call `benchtools.open_bench` again.")
        self._signals.enter_context(signals.handled())
        try:
            self._session.__enter__()
        except BaseException as error:
            self._end(error)
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, at: TracebackType | None) -> None:
        try:
            self._session.__exit__(kind, error, at)
        except BaseException as later:
            error = later
        self._end(error)
        self._tell(frame=3)

    def _end(self, error: BaseException | None) -> None:
        """With the bench closed, make the run's report, and raise what ended the script."""
        self._held = None
        with self._signals:
            self._recording.conclude(error)

    @contextlib.contextmanager
    def _open(self, yes: bool | Confirm, is_kept: bool) -> Iterator[None]:
        with self._recording.opened(yes, is_kept) as bench:
            sentry = Sentry(bench)
            with sentry.on_watch():
                self._held = manual(bench, self._recording.keep), sentry
                yield
            if sentry.alarm:
                raise sentry.alarm

    @contextlib.contextmanager
    def _call(self) -> Iterator[Manual]:
        if self._held is None:
            raise InputError(
                "Refused: this bench is closed. Use it inside `with benchtools.open_bench(...) as bench:`."
            )
        script, sentry = self._held
        with sentry.turn:
            if sentry.alarm:
                raise sentry.alarm
            try:
                with explaining():
                    yield script
            except BaseException as error:
                script.forget()
                script.bench.abort()
                if isinstance(error, InputError) and script.bench.on_time_s:  # a plan's refusal, and a script has none
                    error.args = (str(error).replace("RF was not turned on.", "RF is off."),)
                raise
        self._tell()

    def _tell(self, frame: int = _SCRIPT_FRAME) -> None:
        """A script has no report that is sure to be read, so each warning also goes through Python's own."""
        new, self._told = self.warnings[self._told :], len(self.warnings)
        for finding in new:
            warnings.warn(f"[{finding.code}] {finding.message}", stacklevel=frame)

    def tones(self, frequencies: Quantity | Iterable[Quantity], level: Quantity) -> None:
        """Put one tone or more on the DUT's input, in place of any that are on.

        New frequencies are first probed from a harmless level, and a higher level is climbed to by the gain that is
        measured on the way. Each tone takes a source, or else all come from the first, which must be a vector one.

        Args:
            frequencies: One, or a list.
            level: Of each tone.

        Raises:
            InputError: The tones would pass a limit, or a question was not agreed to.
            BenchError: A tone does not come through the DUT, or an instrument failed.
        """
        with self._call() as script:
            listed = frequencies if isinstance(frequencies, Iterable) and not isinstance(frequencies, str) else None
            frequencies_hz = [parse_hz(each) for each in ([frequencies] if listed is None else listed)]
            script.set_tones(frequencies_hz, parse_dbm(level))
            through = script.bench.limits.paths.errors.get("source 1")
            if through and not all(map(through.covers, frequencies_hz)):
                script.bench.notices.note([UNCOVERED])

    def read(self, frequency: Quantity, uncertainty: Quantity | None = None) -> LineReading:
        """Read the level of one line at the DUT's output. RBW, time and attenuation are chosen for it.

        Args:
            frequency: Of a tone, of a product, or of anything else. RF may be off.
            uncertainty: The standard deviation wanted, from 0.02 to 3 dB; by default the setting `uncertainty`, which
                is 0.1 dB. No one look takes longer than `max_reading_time`, so the result may have a larger one.

        Returns:
            Its `level_dbm`, its `uncertainty_db`, and `is_bound` where noise hid it and the level is an upper bound.
        """
        with self._call() as script:
            asked = {} if uncertainty is None else {"kind": SCRIPT.name, "uncertainty": uncertainty}
            wanted = toml.validate(ScriptProcedure, asked, "read") if asked else self._procedure
            line = LineReading.of(script.read(parse_hz(frequency), wanted.uncertainty))
            for flag in line.flags:
                script.bench.warn("spoilt-reading", f"A reading is flagged {flag}, and is not to be trusted.")
            return line

    def wait(self, time: Quantity) -> None:
        """Leave the tones as they are for so long, checking the sources each second. Simulated time is skipped."""
        with self._call() as script:
            script.bench.wait(parse_seconds(time))

    def off(self) -> None:
        """Turn every source off, and read that back. Call it before a DUT is changed, so that it is probed anew."""
        with self._call() as script:
            script.forget()
            script.bench.off()

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """All so far, each with a `code` and a `message`."""
        return self._recording.findings

    @property
    def result(self) -> RunResult | None:
        """The run that was kept in `out`, once the `with` block has ended."""
        return self._recording.result
