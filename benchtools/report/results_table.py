"""results.csv: a row for each result."""

from collections.abc import Iterable, Iterator, Sequence

from benchtools.findings import Finding, to_json
from benchtools.results import Place, place_of


def _cells(result: object) -> Iterator[tuple[str, object]]:
    """Give its numbers and words, with each interval as two columns. Lists stay in result.json."""
    for key, value in to_json(result).items():
        if key.endswith("_interval"):
            stem = key.removesuffix("_interval")
            yield from zip((f"{stem}_low", f"{stem}_high"), value or (None, None), strict=True)
        elif not isinstance(value, list | dict):
            yield key, value


def _short(key: str, value: object) -> object:
    return value if not isinstance(value, float) else round(value) if key.endswith("_hz") else round(value, 4)


def results_rows(results: Sequence[object], findings: Iterable[Finding]) -> list[list[object]]:
    """Give a header, then the rows.

    A column that no result fills is left out. The last holds each row's warning codes.
    """
    codes: dict[Place | None, dict[str, None]] = {}
    for finding in findings:
        codes.setdefault(finding.place, {})[finding.code] = None
    rows = [dict(_cells(each)) for each in results]
    keys = list(dict.fromkeys(key for row in rows for key in row))
    keys = [key for key in keys if any(row.get(key) is not None for row in rows)]
    table: list[list[object]] = [[*keys, "warnings"]]
    for row, place in zip(rows, map(place_of, results), strict=True):
        found = codes.get(None, {}) | codes.get((place[0], None, None), {}) | codes.get(place, {})
        table.append([*(_short(key, row.get(key)) for key in keys), " ".join(found)])
    return table
