"""Giving instruments back as their users would want them. RF is off before any of this."""

from collections.abc import Sequence

from benchtools.errors import BenchtoolsError
from benchtools.findings import Finding
from benchtools.instruments.roles import Change, Instrument


def _named(change: Change) -> str:
    return f"{change.what} ({'on' if change.found == '1' else 'off' if change.found == '0' else change.found})"


def _listed(changes: Sequence[Change]) -> str:
    return ", ".join(dict.fromkeys(map(_named, changes)))


def cleared(driver: Instrument) -> list[Finding]:
    """What the user is told of the settings that were found and changed."""
    changes = [change for change in driver.changes.values() if change.what]
    if not changes:
        return []
    kept = [change.what for change in changes if not change.restoring]
    fate = f"All but these are put back at the end: {', '.join(kept)}." if kept else "They are put back at the end."
    fate = "They are not put back." if len(kept) == len(changes) else fate
    return [
        Finding(
            "state-cleared",
            f"{driver} had settings that could move a level: {_listed(changes)}. They were cleared. {fate}",
        )
    ]


def cleared_offset_question(drivers: Sequence[Instrument]) -> str:
    """Empty unless clearing may have raised the power."""
    found = {driver: [each for each in driver.changes.values() if each.may_have_lowered_level] for driver in drivers}
    listed = "; ".join(f"{driver} was left with {_listed(changes)}" for driver, changes in found.items() if changes)
    return listed and (
        f"{listed[0].upper()}{listed[1:]}. That is switched off for this run. If it was holding a booster down, the DUT"
        " will now get more power: the source's loss in the bench file must be right without it."
    )


def hand_back(drivers: Sequence[Instrument]) -> list[Finding]:
    """Two paths of one generator share settings, and the first found them, so the last goes first."""
    findings = []
    for driver in reversed(drivers):
        if undone := driver.give_back():
            message = f"{driver} could not be put back as it was found. To do so, send it: {'; '.join(undone)}"
            findings.append(Finding("not-restored", message))
    for driver in {each.session: each for each in drivers}.values():
        try:
            if driver.session.in_step:
                driver.go_to_local()
        except BenchtoolsError:
            continue
    return findings
