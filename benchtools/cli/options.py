"""Arguments and flags that several commands share."""

import dataclasses
import typing
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from benchtools.api.described import Key, spread
from benchtools.errors import InputError


def option(help_text: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=help_text, metavar=metavar, show_default=False)


ProcedureName = Annotated[str, typer.Argument(metavar="PROCEDURE", help="A path, or a name such as amplifier or pim.")]
BenchName = Annotated[str, option("A path, or a name such as sim-twta.", "BENCH", "--bench")]
Out = Annotated[Path | None, option("The run folder; by default a new one under ./runs.", "DIR")]
Dut = Annotated[str | None, option("The DUT's model or part name.", "NAME")]
Serial = Annotated[str | None, option("The DUT's serial number.", "S")]
Operator = Annotated[str | None, option("For the certificate.", "NAME")]
Set = Annotated[
    list[str] | None, option("Override a key, as in two_tone.stop=0dBm; bench.KEY for the bench.", "KEY=VALUE", "--set")
]
Labels = Annotated[
    list[str] | None, option("Label the run, as in temperature=85C. Nothing is set.", "NAME=VALUE", "--condition")
]
Yes = Annotated[bool, typer.Option("--yes", help="Agree to every question before RF, such as that above 30 dBm.")]
Force = Annotated[bool, typer.Option("--force", help="Replace a file that this command did not write.")]
Database = Annotated[
    str | None, option("The LF database; by default BENCHTOOLS_DB, or a file in your data folder.", "PATH_OR_URL")
]
Bandwidth = Annotated[str | None, option("The load's whole width, which matters where the DUT has memory.", "B")]
Manufacturer = Annotated[str | None, option("Who makes it.", "NAME")]
Technology = Annotated[str | None, option("Such as twta, linearized-twta or sspa.", "NAME")]


class Basis(StrEnum):
    PER_TONE = "per-tone"
    TOTAL = "total"


class Repeats(StrEnum):
    AVERAGE = "average"
    APART = "apart"


def settings_of(texts: list[str] | None) -> dict[str, object]:
    from benchtools.files.toml import typed_value

    return {key: typed_value(text) for key, text in pairs(texts, "--set", "KEY=VALUE").items()}


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def new_app(help_text: str) -> typer.Typer:
    return typer.Typer(
        help=help_text,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def pairs(texts: list[str] | None, flag: str, form: str) -> dict[str, str]:
    for text in texts or ():
        if "=" not in text:
            raise InputError(f"{flag} {text}: write it as {form}.")
    return {key.strip(): value.strip() for key, _, value in (text.partition("=") for text in texts or ())}


def _flag_of(field: dataclasses.Field[Any]) -> Any:
    key: Key = field.metadata[Key]
    if field.type is bool:
        return Annotated[bool, typer.Option(f"--{field.name}", help=key.text)]
    kind = {"N": int, "P": float, "NAME=VALUE": list[str]}.get(key.metavar, str)
    kind = str if str in typing.get_args(field.type) else kind
    return Annotated[kind | None, option(key.text, key.metavar, *filter(None, [key.flag]))]


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command whose first parameters are descriptions a flag for each of their fields."""
    return spread(command, _flag_of)


def as_keywords(*described: Any) -> dict[str, Any]:
    """Give the descriptions that a command got as the arguments of its Python function."""
    keywords = {name: value for each in described for name, value in vars(each).items()}
    return keywords | {"conditions": pairs(keywords["conditions"], "--condition", "NAME=VALUE")}
