"""Changing keys in a TOML file that somebody has written, with their comments and their layout kept."""

from collections.abc import Mapping
from typing import Any

import tomlkit
from tomlkit.items import AoT, InlineTable, Table


def _are_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, Mapping) for each in value)


def _item(value: Any, is_inline: bool) -> Any:
    """Only a table at the top of a file gets a heading."""
    if isinstance(value, Mapping):
        table = tomlkit.inline_table() if is_inline else tomlkit.table()
        table.update({key: _item(each, True) for key, each in value.items()})
        return table
    if _are_tables(value) and not is_inline:
        return AoT([_item(each, False) for each in value])
    if isinstance(value, list):
        items = tomlkit.array()
        items.extend(_item(each, True) for each in value)
        return items
    return value


def _is_same(now: Any, value: Any) -> bool:
    """Python takes true for 1, and a file does not."""
    if isinstance(now, list) and isinstance(value, list):
        return len(now) == len(value) and all(map(_is_same, now, value))
    if isinstance(now, dict) and isinstance(value, Mapping):
        return now.keys() == value.keys() and all(_is_same(now[key], value[key]) for key in value)
    return bool(now == value) and isinstance(now, bool) == isinstance(value, bool)


def _make_equal(table: Any, wanted: Mapping[str, Any], is_top: bool = False) -> None:
    for key in [each for each in table if each not in wanted]:
        del table[key]
    for key, value in wanted.items():
        now = table.get(key)
        if isinstance(now, Table | InlineTable | dict) and isinstance(value, Mapping):
            _make_equal(now, value)
        elif isinstance(now, AoT) and _are_tables(value):
            del now[len(value) :]
            for each, item in zip(now, value, strict=False):
                _make_equal(each, item)
            now.extend(_item(each, False) for each in value[len(now) :])
        elif not _is_same(now, value):
            has_a_heading = (is_top and key not in table) or (isinstance(table, Table) and table.is_super_table())
            if isinstance(now, Table | AoT):  # what takes the place of a heading must move above the other headings
                del table[key]
            table[key] = _item(value, is_inline=not has_a_heading)


def with_keys(text: str, wanted: Mapping[str, Any]) -> str:
    """Give the file's text with just these keys and values. What is the same in both is not touched."""
    try:
        document = tomlkit.parse(text)
    except tomlkit.exceptions.ParseError:  # it was read only once its pasted quotes had been mended
        document = tomlkit.document()
    _make_equal(document, wanted, is_top=True)
    return tomlkit.dumps(document)
