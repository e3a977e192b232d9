"""The results as a table with a row for each: results.csv, and the same in Python."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import cast

import pandas as pd

from benchtools.findings import Finding, to_json
from benchtools.results import Place, place_of, points_of


def _cells(result: object) -> Iterator[tuple[str, object]]:
    """Give its numbers and words, with each interval as two columns. Lists stay in result.json."""
    data = to_json(result)
    for name, value in data.get("conditions", {}).items():
        column = f"{name}_set" if name in (*data, "warnings", "step") else name
        yield column, value
        yield f"{name}_read", data["conditions_read"].get(name)
    for key, value in data.items():
        if key.endswith("_interval"):
            stem = key.removesuffix("_interval")
            yield from zip((f"{stem}_low", f"{stem}_high"), value or (None, None), strict=True)
        elif not isinstance(value, list | dict):
            yield key, value


def _short(key: str, value: object) -> object:
    return value if not isinstance(value, float) else round(value) if key.endswith("_hz") else round(value, 4)


def _records(results: Sequence[object], findings: Iterable[Finding], by_level: bool) -> list[dict[str, object]]:
    codes: dict[Place, dict[str, None]] = {}
    for finding in findings:
        codes.setdefault(finding.place or (None, None, None), {})[finding.code] = None
    records: list[dict[str, object]] = []
    for result in results:
        places = itertools.product(*((None, part) for part in place_of(result)))
        found = " ".join({code: None for place in places for code in codes.get(cast(Place, place), ())})
        cells = dict(_cells(result))
        levels = [dict(_cells(each)) for each in points_of(result) if by_level and each is not result]
        records += [cells | each | {"warnings": found} for each in levels or [{}]]
    return records


def results_rows(results: Sequence[object], findings: Iterable[Finding]) -> list[list[object]]:
    """Give a header, then the rows.

    A column that no result fills is left out. The last holds each row's warning codes.
    """
    rows = _records(results, findings, by_level=False)
    keys = dict.fromkeys(key for row in rows for key, value in row.items() if key != "warnings")
    keys_filled = [*(key for key in keys if any(row.get(key) is not None for row in rows)), "warnings"]
    return [[*keys_filled], *([_short(key, row.get(key)) for key in keys_filled] for row in rows)]


def results_frame(results: Sequence[object], findings: Iterable[Finding]) -> pd.DataFrame:
    """Give the same table unrounded, with a row for each level of a result that has several."""
    return pd.DataFrame(_records(results, findings, by_level=True)).dropna(axis="columns", how="all").infer_objects()
