"""What a lot is tested to: its procedures, its limits and its bench. And how another test differs from that."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pydantic import JsonValue

from benchtools.config.bench import BenchConfig
from benchtools.config.procedure import Procedure
from benchtools.config.spec import Limit
from benchtools.errors import InputError
from benchtools.files.toml import as_toml, validate
from benchtools.findings import first_few
from benchtools.kinds.kind import AnyKind
from benchtools.kinds.table import KINDS
from benchtools.results import Figure
from benchtools.storage.lot import RECORD, LotBench, LotRecord, LotStep
from benchtools.storage.record import as_stored, changed_files

_MOST_NAMED = 4  # differences in one refusal


@dataclass(frozen=True)
class Column:
    """One figure that a lot lists for each part."""

    key: str
    figure: Figure
    """Its name tells it from the lot's other columns."""
    step: str
    limit: Limit | None = None
    number: int = 0
    """The limit's place among those of its step."""
    is_highest: bool = False
    """It holds the highest of a part's values, which the maximum is for. Otherwise it holds the lowest."""

    @property
    def end(self) -> float | None:
        """The limit that this column's values face."""
        if self.limit is None:
            return None
        return self.limit.max if self.is_highest else self.limit.min


def procedure_of(step: LotStep) -> tuple[AnyKind, Any]:
    if (kind := KINDS.get(str(step.procedure.get("kind")))) is None:
        raise InputError(f"This lot has tests of the kind {step.procedure.get('kind')!r}, which no lot can have.")
    return kind, validate(kind.schema, step.procedure, RECORD)


def _limit_columns(step: str, procedure: Procedure) -> Iterator[Column]:
    """A limit with two ends has a column for each, so that no column mixes the parts' minima with their maxima."""
    counts: Counter[str] = Counter()
    for number, (key, figure, limit) in enumerate(procedure.all_limits):
        counts[key] += 1
        prefix = f"limit{counts[key]}_" * (counts[key] > 1)
        name = " ".join(filter(None, [figure.name, str(limit.band or ""), limit.when_in_words]))
        column = Column(prefix + key, replace(figure, name=name), step, limit, number, limit.min is None)
        if limit.min is None or limit.max is None:
            yield column
            continue
        yield replace(column, figure=replace(figure, name=f"lowest {name}"))
        highest = replace(figure, name=f"highest {name}")
        yield replace(column, key=f"{prefix}highest_{key}", figure=highest, is_highest=True)


def columns_of(steps: Sequence[LotStep]) -> list[Column]:
    """Give none if no step gives a verdict."""
    columns = []
    for number, step in enumerate(steps, 1):
        kind, procedure = procedure_of(step)
        if not (kind.lot and procedure.all_limits):
            continue
        always = (Column(figure.key, figure, step.name, is_highest=True) for figure in kind.lot.figures)
        for each in {column.key: column for column in (*always, *_limit_columns(step.name, procedure))}.values():
            named = replace(each.figure, name=f"{step.name}: {each.figure.name}")
            columns.append(replace(each, key=f"step{number}_{each.key}", figure=named) if step.name else each)
    return columns


def check_gives_verdicts(steps: Sequence[LotStep]) -> None:
    if not columns_of(steps):
        names = " or ".join(kind.name for kind in KINDS.values() if kind.lot)
        raise InputError(
            f"A lot needs a verdict for each part. Use a procedure of the kind {names}, with a [spec], a limit or a"
            " requirement."
        )


def title_of(record: LotRecord) -> str:
    rules = procedure_of(record.steps[0])[0].lot
    return rules.title if rules and record.stop_on_fail is None else "Test lot"


def limits_in_words(steps: Sequence[LotStep]) -> list[str]:
    return [
        f"{step.name}: {figure.heading}: {limit}".removeprefix(": ")
        for step in steps
        for _, figure, limit in procedure_of(step)[1].all_limits
    ]


def lot_bench(config: BenchConfig, paths: str, is_simulated: bool, identities: Mapping[str, str]) -> LotBench:
    losses: dict[str, JsonValue] = {f"the loss of {name}": each.loss for name, each in config.instruments.items()}
    losses |= {f"pim.{key}": value for key, value in as_stored(config.pim).items() if key != "residual"}
    return LotBench(paths=paths, losses=losses, simulated=is_simulated, instruments=dict(identities))


def _flat(value: JsonValue, key: str = "") -> dict[str, JsonValue]:
    if isinstance(value, list) and len(value) == 1:
        return _flat(value[0], key)
    if not isinstance(value, dict):
        return {key: value}
    return {k: v for name, item in value.items() for k, v in _flat(item, f"{key}.{name}".removeprefix(".")).items()}


def _changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[str]:
    def shown(value: object) -> str:
        return "absent" if value is None else f"{value:g}" if isinstance(value, float) else as_toml(value)[:80]

    for key in {**before, **after}:
        if before.get(key) != after.get(key):
            yield f"{key} is {shown(after.get(key))}, and the lot's is {shown(before.get(key))}"


def procedure_difference(record: LotRecord, steps: Sequence[LotStep], stop_on_fail: bool | None) -> str:
    """Say how these steps differ from the lot's. It is empty if they do not."""
    names = [[each.name for each in listed] for listed in (record.steps, steps)]
    if names[0] != names[1]:
        ours, theirs = (f"the steps {', '.join(each)}" if any(each) else "no sequence" for each in names)
        return f"it has {theirs}, and the lot has {ours}"
    found = list(_changes({"stop_on_fail": record.stop_on_fail}, {"stop_on_fail": stop_on_fail}))
    for pair in zip(record.steps, steps, strict=True):
        # Each is read and written again, so that a key that a later release adds has its default in both.
        changes = _changes(*(_flat(as_stored(procedure_of(each)[1])) for each in pair))
        files = (f"{name} has changed" for name in changed_files(pair[0].named_files, pair[1].named_files))
        found += [f"{pair[0].name}: {each}".removeprefix(": ") for each in (*changes, *files)]
    return first_few(found, _MOST_NAMED, "; ")


def _without_firmware(identities: Mapping[str, str]) -> dict[str, str]:
    return {name: ",".join(part.strip() for part in each.split(",")[:3]) for name, each in identities.items()}


def bench_difference(ours: LotBench | None, theirs: LotBench | None) -> str:
    """Say how a bench differs from the lot's, as far as both are known. It is empty if it does not."""
    if ours is None or theirs is None:
        return ""
    found = []
    if theirs.simulated and ours.instruments and not ours.simulated:
        found.append("it is simulated, and the lot's is real")
    if ours.paths != theirs.paths:
        found += list(_changes(ours.losses, theirs.losses)) or ["a loss in a file, or of a switch, has changed"]
    if ours.instruments and theirs.instruments:
        found += _changes(_without_firmware(ours.instruments), _without_firmware(theirs.instruments))
    return first_few(found, _MOST_NAMED, "; ")


def model_difference(record: LotRecord, dut: str | None) -> str:
    is_other = record.dut and dut and record.dut.casefold().split() != dut.casefold().split()
    return f"the part's model is '{dut}', and the lot's is '{record.dut}'" if is_other else ""


def with_benches(record: LotRecord, steps: Sequence[LotStep]) -> LotRecord:
    """Fill in what these steps show of the lot's benches and files, where it was not yet known."""

    def known(ours: LotBench | None, theirs: LotBench | None) -> LotBench | None:
        return ours if ours and (ours.instruments or not theirs or bench_difference(ours, theirs)) else theirs

    filled = (
        ours.but(bench=known(ours.bench, theirs.bench), named_files=ours.named_files or theirs.named_files)
        for ours, theirs in zip(record.steps, steps, strict=True)
    )
    return record.but(steps=tuple(filled))


def benches_difference(record: LotRecord, steps: Sequence[LotStep]) -> str:
    pairs = zip(record.steps, steps, strict=True)
    found = ((ours.name, bench_difference(ours.bench, theirs.bench)) for ours, theirs in pairs)
    return next((f"{name}: {words}".removeprefix(": ") for name, words in found if words), "")
