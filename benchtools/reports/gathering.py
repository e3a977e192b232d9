"""A warning once, with the places that it concerns."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from benchtools.findings import Finding, distinct
from benchtools.results import Place, label
from benchtools.units import format_hz

_MOST_NAMED = 12
_LONGEST = 130  # characters of names, which twelve frequencies need; conditions have longer ones
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d+(\.\d+)?( [kMG]?Hz)?")


def _in_words(places: Sequence[Place], every: Sequence[Place]) -> str:
    """By frequency alone where that says it all, with runs of neighbours as ranges."""
    here, all_hz = {each[0] for each in places}, sorted({each[0] for each in every if each[0]})
    others = {each for each in every if each[0] in here} - set(places) if here <= set(all_hz) else set(every)
    is_partial = bool(others) and any(each[1] or each[2] or not each[0] for each in places)
    if is_partial and (len(set(places)) <= _MOST_NAMED or not all(here)):
        names = [label(*each) for each in dict.fromkeys(places)]
    else:
        runs = [list(run) for is_in, run in itertools.groupby(all_hz, here.__contains__) if is_in]
        runs += [[hz] for hz in sorted(filter(None, here - set(all_hz)))]
        names = [
            name
            for run in runs
            for name in (
                [f"{format_hz(run[0])} to {format_hz(run[-1])} (all {len(run)})"]
                if len(run) > 3
                else map(format_hz, run)
            )
        ]
    count = sum(length <= _LONGEST for length in itertools.accumulate(map(len, names[:_MOST_NAMED]))) or 1
    more = f" and {len(names) - count} more" if len(names) > count else ""
    more += ", in part" if is_partial and len(set(places)) > _MOST_NAMED and all(here) else ""
    return ("; " if any("," in name for name in names) else ", ").join(names[:count]) + more


def gathered(findings: Iterable[Finding], places: Sequence[Place]) -> tuple[Finding, ...]:
    """`places` are those of all the results. Of messages that differ only in their numbers, the first is quoted."""
    findings = distinct(findings)
    if len(places) < 2:
        return distinct(replace(each, place=None) for each in findings)
    groups: dict[str | Finding, dict[str, list[Finding]]] = {}
    for finding in findings:
        wordings = groups.setdefault(finding.code if finding.place else finding, {})
        wordings.setdefault(_NUMBER.sub("#", finding.message), []).append(finding)
    told = []
    for wordings in groups.values():
        parts = []
        for alike in wordings.values():
            where = _in_words([each.place for each in alike if each.place], places) if alike[0].place else ""
            where += ", with the figures of the first" if len({each.message for each in alike}) > 1 else ""
            parts.append(f"{where}: {alike[0].message}" if where else alike[0].message)
        is_info = all(each.severity == "info" for found in wordings.values() for each in found)
        told.append(Finding(alike[0].code, " Also ".join(parts)).as_info(is_info))
    return tuple(told)
