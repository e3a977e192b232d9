"""What a result can be traced to: the instruments, their calibration dates, and earlier tests of the part."""

from collections.abc import Sequence

from benchtools.conditions import in_words
from benchtools.config.bench import SupplyConfig
from benchtools.config.controls import ControlConfig
from benchtools.reports.section import NeighbourLink, Row, Section, table_of
from benchtools.storage.record import AnyRecord, serial_in

_NUMBER_DIGITS = 10  # of a run's random id; two tests of one day share so many once in a million million pairs


def document_number(started: str, identifier: str) -> str:
    """Give the number by which documents name a run or a lot."""
    return f"{started[:10].replace('-', '')}-{identifier[:_NUMBER_DIGITS].upper()}"


def _about_a_control(config: ControlConfig) -> str:
    if config.sensor or config.paths:
        return "only read" if config.sensor else f"paths {', '.join(config.paths or ())}"
    within = "" if config.is_lo else f", held within {in_words(config.within, config.unit)}"
    return f"limits {config.min} to {config.max}{within}"


def _set_up(record: AnyRecord, name: str) -> str:
    assert record.bench
    config = record.bench.instruments[name]
    if isinstance(config, SupplyConfig):
        return f"channel {config.channel}, only read"
    if isinstance(config, ControlConfig):
        return _about_a_control(config)
    loss = config.loss if isinstance(config.loss, str) else f"{config.loss:g} dB"
    stated = "assumed" if record.is_accuracy_assumed(name) else "stated"
    return f"loss {loss}; {stated} accuracy {record.accuracy_db(name):g} dB"


def _due(record: AnyRecord, name: str) -> str:
    due = record.instruments[name].get("calibration_due")
    return (due or "not stated") + ", overdue" * bool(due and due < record.started[:10])


def instruments_section(records: Sequence[AnyRecord], with_set_up: bool = False) -> Section:
    """Give each instrument of these runs once."""
    lines = {
        (
            name.removeprefix("control "),
            " ".join(part.strip() for part in instrument["identity"].split(",")[:2]),
            serial_in(instrument["identity"]) or "not known",
            "".join(instrument["identity"].split(",", 3)[3:]).strip() * with_set_up,
            _due(record, name),
            _set_up(record, name) if with_set_up else "",
        ): None
        for record in records
        for name, instrument in record.instruments.items()
    }
    header = ("use", "instrument", "serial", "firmware", "calibration due", "set-up")
    return table_of(dict(zip(header, zip(*lines, strict=True), strict=False)), "Instruments")


def calibrations_row(record: AnyRecord) -> Row:
    found = [f"{name} of {each.date}" for name, each in record.context.calibrations.items()]
    return "Bench checks", ", ".join(found) or "none on record"


def earlier_tests_section(record: AnyRecord) -> Section | None:
    if not (earlier := record.context.lot.earlier if record.context.lot else ()):
        return None
    columns = {
        "tested": [each.started[:16].replace("T", " ") for each in earlier],
        "test number": [document_number(each.started, each.id) for each in earlier],
        "verdict": [each.verdict for each in earlier],
        "certificate": [NeighbourLink(each.run) for each in earlier],
    }
    return table_of(columns, "This is a retest. Earlier tests of this serial")
