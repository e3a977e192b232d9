"""Running a recorded run's code again on its transcript, with no instrument and no network."""

import contextlib
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from benchtools.api.arguments import Location, as_path
from benchtools.api.derive import read_record
from benchtools.api.planning import Job, path_errors
from benchtools.api.recording import Recording
from benchtools.api.running import check_own_drivers, stored_of
from benchtools.api.setups import SetUp
from benchtools.api.wiring import Wiring
from benchtools.bench.limits import Limits
from benchtools.config.bench import BenchConfig, BenchFile, load_bench
from benchtools.config.losses import Paths
from benchtools.errors import BenchtoolsError, InputError, Interrupted
from benchtools.files.text import read_bytes
from benchtools.files.toml import validate
from benchtools.findings import Finding
from benchtools.instruments.links.taped import Difference, EndOfTape, Event, ReplayedLink, Tape
from benchtools.instruments.python.loading import is_own
from benchtools.instruments.rack import StandIns
from benchtools.instruments.scpi.profiles import profile_from, shipped_profiles
from benchtools.kinds.kind import Request
from benchtools.kinds.table import KINDS
from benchtools.readings import Reading, as_readings
from benchtools.reports.section import Section
from benchtools.storage.readings_file import read_readings
from benchtools.storage.record import AnyRecord
from benchtools.storage.runs import WAVEFORM
from benchtools.storage.transcript import GAP, TRANSCRIPT, read_lines

_SAME_DB = 1e-4  # readings.csv keeps five decimals
_MOST_SHOWN = 200  # characters of a message
_ONLY_THE_START = Finding("transcript-gap", "The run was too long to keep whole, so only its start was replayed.")
_UNFINISHED = Finding("incomplete", "The recorded run did not finish, so the replay ends at its last reading.")
_SEND_AGAIN = "Ask for the run folder again, as a zip file that no editor has opened."


@dataclass(frozen=True)
class Replay:
    """How a run's code did on the recorded replies."""

    same: bool
    """It sent the recorded messages, and took the recorded readings."""
    messages: int
    """How many were sent as they were recorded."""
    readings: int
    """How many came out as they were recorded."""
    recorded_readings: int
    difference: Difference | None
    """The first message that differs; or else the first reading."""
    error: str | None
    """What ended the replayed run, where the recorded one failed too."""
    warnings: tuple[Finding, ...]

    def section(self) -> Section:
        rows = [("Messages", f"{self.messages} as recorded")]
        rows.append(("Readings", f"{self.readings} of {self.recorded_readings} as recorded"))
        if found := self.difference:
            rows += [("First difference", f"line {found.line} of {TRANSCRIPT}")] * bool(found.line)
            rows += [("Recorded", found.recorded[:_MOST_SHOWN]), ("Replayed", found.replayed[:_MOST_SHOWN])]
        rows += [("It ended with", self.error)] if self.error else []
        return Section(headline="The replay is the same." if self.same else "The replay differs.", rows=rows)


@dataclass
class _Part:
    """One start of the run, the first or a resumed one, as far as its transcript is whole."""

    set_up: SetUp
    events: list[Event] = field(default_factory=list)
    torn_at: int | None = None
    has_gap: bool = False


def _parts(path: Path) -> list[_Part]:
    if not path.is_file():
        raise InputError(f"{path.parent} has no {TRANSCRIPT}, so there is nothing to replay. {_SEND_AGAIN}")
    parts: list[_Part] = []
    for number, line in read_lines(path):
        if isinstance(line, tuple) and line[1] == "#":
            parts.append(_Part(_set_up(line[2], f"{path}, line {number}")))
        elif not parts or parts[-1].torn_at or parts[-1].has_gap:
            continue
        elif isinstance(line, tuple):
            parts[-1].events.append(Event(number, *line))
        elif line.rstrip() == GAP.rstrip():
            parts[-1].has_gap = True
        else:
            parts[-1].torn_at = number
    if not parts:
        raise InputError(
            f"{path} lacks its first line, or is from a release that cut long replies short. It can be read, but not"
            " replayed. Upgrade benchtools, and measure again."
        )
    return parts


def _set_up(text: str, where: str) -> SetUp:
    try:
        data = json.loads(text)
        if data["version"] > SetUp.model_fields["version"].default:
            raise InputError(f"{where} is of a newer version. Upgrade benchtools.")
        return SetUp.model_validate(data)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{where} is torn, and holds the bench that a replay needs. {_SEND_AGAIN}") from None


def _bench(set_up: SetUp, path: Path, trusted: BenchFile | None) -> BenchFile:
    """Give the recorded bench. A lab's own driver may have a library of its own, so it gets no real address."""
    data = json.loads(json.dumps(set_up.bench))
    for each in (*data.get("sources", ()), data.get("analyzer", {}), *data.get("controls", {}).values()):
        if is_own(each.get("driver")):
            each["resource"] = f"replay:{each['resource'].encode().hex()}"
    config = validate(BenchConfig, data, f"{path}, its bench")
    check_own_drivers(config, trusted)
    return BenchFile(trusted.path if trusted else path, config)


def _job(folder: Path, record: AnyRecord, set_up: SetUp, bench: BenchFile) -> Job:
    """Make the run's plan again from its folder alone."""
    kind = KINDS[record.kind]
    assert kind.plan
    context = validate(kind.context, set_up.context, f"{folder / TRANSCRIPT}, its calibrations")
    played = read_bytes(folder / WAVEFORM) if (folder / WAVEFORM).exists() else b""
    plan = kind.plan(Request(record.procedure, folder, bench, context, None, played)).plan
    limits = Limits(bench, record.procedure, Paths(set_up.losses, path_errors(context, bench)))
    return Job(kind, record.files, limits, plan, context, None, b"", [], record.corners)


def _play(
    job: Job, record: AnyRecord, part: _Part, earlier: Sequence[Reading]
) -> tuple[Tape, list[Reading], str | None]:
    """Run the job on one part's events. Give the tape, the readings that were taken, and any error that ended it."""
    tape, set_up, taken, error = Tape(part.events), part.set_up, list[Reading](), None
    own = {name: profile_from(data, (Path(f"{name}.toml"),)) for name, data in set_up.profiles.items()}
    profiles = own | {name: file for name, file in shipped_profiles().items() if name not in own}
    wiring = Wiring(job.limits.bench, tape, True, StandIns(partial(ReplayedLink, tape), profiles))
    recording = Recording(job, record, None)
    recording.wire = lambda: contextlib.nullcontext(wiring)
    recording.questions, recording.asks_when_simulated = list(set_up.questions), True

    def agrees(_: str) -> bool:
        if set_up.hangs_up and recording.bench:
            recording.bench.hang_up()
        return tape.agrees()

    recording.requests, recording.prompt = list(set_up.requests), agrees
    recording.set_next = set_up.set_next
    with contextlib.suppress(EndOfTape):
        try:
            with recording.opened(agrees, is_kept=False):
                recording.measure(lambda reading: taken.append(recording.keep(reading)), stored_of(earlier))
        except (BenchtoolsError, Interrupted) as failure:
            error = str(failure)
        tape.expect_the_end()
    return tape, taken, error


def _in_words(reading: Reading | None) -> str:
    if reading is None:
        return "no more readings"
    return f"{reading.line} of {reading.sweep}, at {reading.input_dbm:g} dBm in: {reading.level_dbm:.4f}"


def _are_alike(one: Reading, other: Reading) -> bool:
    pairs = ((one.input_dbm, other.input_dbm), (one.level_dbm, other.level_dbm))
    is_close = all(a == b or abs(a - b) <= _SAME_DB or (math.isnan(a) and math.isnan(b)) for a, b in pairs)
    return is_close and (one.sweep, one.line, one.role, one.bound) == (other.sweep, other.line, other.role, other.bound)


def _replays(folder: Path, record: AnyRecord, trusted: BenchFile | None) -> Iterator[Replay]:
    """Replay each part of the transcript, against the readings that it took."""
    path, rows = folder / TRANSCRIPT, list(as_readings(read_readings(folder)))
    parts = _parts(path)
    ends = [*(part.set_up.earlier_readings for part in parts[1:]), len(rows)]
    for part, end in zip(parts, ends, strict=True):
        first = part.set_up.earlier_readings
        job = _job(folder, record, part.set_up, _bench(part.set_up, path, trusted))
        tape, taken, error = _play(job, record, part, rows[:first])
        recorded, difference, warnings = rows[first:end], tape.difference, []
        alike = next((n for n, pair in enumerate(zip(recorded, taken, strict=False)) if not _are_alike(*pair)), None)
        count = min(len(recorded), len(taken)) if alike is None else alike
        ran_out = difference is not None and difference.line is None
        was_stopped = part is not parts[-1] or record.status in ("interrupted", "running")
        if ran_out and part.has_gap and alike is None:
            difference = None
            warnings.append(_ONLY_THE_START)
        elif was_stopped and count == len(recorded):
            difference = None  # what follows its last reading is the stop, which no replay can foresee
        elif ran_out and alike is None and (part.torn_at or record.status == "complete"):
            line = part.torn_at or 1 + max((event.line for event in part.events), default=1)
            raise InputError(
                f"{path} is torn at line {line}, after {count} of {len(recorded)} readings that replay alike."
                f" {_SEND_AGAIN}"
            )
        elif alike is not None or (difference is None and len(taken) != len(recorded)):
            pair = (each[count] if count < len(each) else None for each in (recorded, taken))
            difference = difference or Difference(None, *map(_in_words, pair))
        if tape.other_blocks:
            message = f"{tape.other_blocks} waveforms have the recorded length, but not the very same samples."
            warnings.append(Finding("waveform-differs", message))
        yield Replay(difference is None, tape.messages, count, len(recorded), difference, error, tuple(warnings))


def replay(run: Location, *, bench: str | Path | None = None) -> Replay:
    """Run a recorded run's code again on the recorded replies. Nothing is opened, and nothing is written.

    Args:
        run: The run folder, with its `scpi.log`.
        bench: The bench file, if it names a driver in Python: no code is run on a run folder's word.

    Returns:
        `same`; how many `messages` and `readings` were as recorded; the first `difference`; and any `error`.

    Raises:
        InputError: The folder has no procedure or no whole transcript.
    """
    folder = as_path(run, "the run").resolve()
    if folder.suffix.lower() == ".zip" and folder.is_file():
        raise InputError(f"{folder.name} is an archive. Unpack it, and give the run folder that it holds.")
    record = read_record(folder := folder.parent if folder.name == TRANSCRIPT else folder)
    steps = [folder / each.folder for each in getattr(record.context, "planned", ())]
    if begun := [replay(each, bench=bench) for each in steps if (each / "run.json").exists()]:
        return _together(begun, sum(each.recorded_readings for each in begun), ())
    if KINDS[record.kind].plan is None:
        raise InputError(f"{folder} was made from files or by a script, so it has no procedure that could be replayed.")
    found: list[Replay] = []
    for each in _replays(folder, record, None if bench is None else load_bench(bench)):
        found.append(each)
        if not each.same:
            break
    unfinished = [_UNFINISHED] if record.status != "complete" and not found[-1].error else []
    return _together(found, len(read_readings(folder)), unfinished)


def _together(found: Sequence[Replay], recorded_readings: int, warnings: Sequence[Finding]) -> Replay:
    """Give the replays of a run's parts, or of a sequence's steps, as one."""
    return replace(
        next((each for each in found if not each.same), found[-1]),
        messages=sum(each.messages for each in found),
        readings=sum(each.readings for each in found),
        recorded_readings=recorded_readings,
        warnings=(*warnings, *(warning for each in found for warning in each.warnings)),
    )
