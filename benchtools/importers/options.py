"""All that a user can say about how files are to be read, and the small file that keeps it."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from benchtools.errors import InputError
from benchtools.files.outputs import check_replaceable
from benchtools.files.text import read_text, write_whole
from benchtools.files.toml import VERSION, Db, Listed, Table, read_toml, toml_text, validate
from benchtools.units import Basis

_TITLE = "# How to read a kind of file. Give it to `benchtools analyze` with --options.\n"
_LOSSES = ("input_loss", "output_loss")

Text = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, int | float | Path) else value)]
"""A column's number, or a loss, may be written without quotes."""
Texts = Annotated[tuple[Text, ...], Listed]


class ReadOptions(Table):
    """The keys are the options of `analyze`. What is left out is guessed."""

    version: int = VERSION
    """The version of the file's format."""
    sheet: Text | None = None
    """The workbook's sheet that is read."""
    header_row: int | None = Field(default=None, ge=0)
    """Counted from 1. Zero says that there is none."""
    matrix: bool = False
    """The table is a matrix, such as level against frequency."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    where: Texts = ()
    """Which rows to keep, as in "Pin>=-20"."""
    ignore: Texts = ()
    """Columns to leave out."""
    levels: Basis | None = None
    """What two-tone levels are."""
    gain: Db | None = None
    """The DUT's small-signal gain, where the file lacks the level at one port."""
    input_loss: Text | None = None
    """Before the DUT, in dB or as a file."""
    output_loss: Text | None = None
    """After the DUT, likewise."""
    repeats: Literal["average", "apart"] | None = None
    """What to do with repeats that disagree."""
    as_read: bool = False
    """No floor, glitch or step is taken out."""
    columns: dict[str, Texts] = Field(default_factory=dict)
    """Headers by role. Only `condition` may have several."""
    scale: dict[str, float] = Field(default_factory=dict)
    """Factors, by a column's role or header."""

    @property
    def names_files(self) -> bool:
        return any(is_file_name(getattr(self, key) or "") for key in _LOSSES)


def is_file_name(loss: str) -> bool:
    return bool(re.search(r"\.[A-Za-z]\w{1,3}$", loss))


def options_of(typed: Mapping[str, Any], path: Path | None = None) -> ReadOptions:
    """Join what was typed to what a file holds. What was typed comes first, and a loss's file lies beside `path`."""
    given = validate(
        ReadOptions, {key: value for key, value in typed.items() if value not in (None, [], ())}, "analyze"
    )
    if path is None:
        return given
    kept = validate(ReadOptions, read_toml(path), path.name)
    changes = {key: str(path.parent / loss) for key in _LOSSES if is_file_name(loss := getattr(kept, key) or "")}
    changes |= given.model_dump(exclude_unset=True)
    lists = {"where": kept.where + given.where, "ignore": kept.ignore + given.ignore}
    tables = {"columns": kept.columns | given.columns, "scale": kept.scale | given.scale}
    return kept.model_copy(update=changes | lists | tables)


def save_options(path: Path, options: ReadOptions) -> None:
    check_replaceable(path, lambda file: read_text(file).startswith(_TITLE), force=False)
    data: dict[str, Any] = {"version": VERSION} | options.model_dump(mode="json", exclude_defaults=True)
    data |= {key: str(Path(data[key]).resolve()) for key in _LOSSES if is_file_name(data.get(key, ""))}
    if options.columns:
        data["columns"] = {role: each[0] if len(each) == 1 else list(each) for role, each in options.columns.items()}
    try:
        write_whole(path, _TITLE + toml_text(data))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
