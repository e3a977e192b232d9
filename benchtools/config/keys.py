"""What the schemas say of their own keys: for the page's forms, and for the manual's reference."""

import ast
import inspect
import itertools
import typing
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from benchtools.files import toml

Measure = Literal["frequencies", "frequency", "band", "level", "ratio", "time", ""]
_MEASURES: dict[Measure, tuple[Any, ...]] = {
    "frequencies": (toml.HzList,),
    "frequency": (toml.Hz, toml.WholeHz),
    "band": (toml.BandHz,),
    "level": (toml.Dbm,),
    "ratio": (toml.Db, toml.CiDb),
    "time": (toml.Seconds,),
}


@dataclass(frozen=True)
class Key:
    name: str
    hint: str
    is_required: bool
    default: object
    """None unless it is a text, a number or a truth value."""
    measure: Measure
    choices: tuple[object, ...]
    is_a_list: bool
    table: type[BaseModel] | None
    """The schema of a table, or of each table in a list or a mapping of them."""


@cache
def hints_of(schema: type) -> dict[str, str]:
    """Give the line that follows each key in the schema's source."""
    found = {}
    for owner in (each for each in reversed(schema.__mro__) if issubclass(each, BaseModel) and each is not BaseModel):
        [definition] = ast.parse(inspect.getsource(owner)).body
        for key, after in itertools.pairwise(getattr(definition, "body", ())):
            if isinstance(key, ast.AnnAssign) and isinstance(after, ast.Expr):
                found[ast.unparse(key.target)] = str(ast.literal_eval(after.value))
    return found


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for each in typing.get_args(annotation) if typing.get_origin(annotation) is not Literal else ():
        yield from _parts(each)


def _key(name: str, about: FieldInfo, hint: str) -> Key:
    parts = [*about.metadata, *_parts(about.annotation)]
    measures = (
        key for key, kinds in _MEASURES.items() if any(x is each.__metadata__[0] for each in kinds for x in parts)
    )
    choices = [x for each in parts if typing.get_origin(each) is Literal for x in typing.get_args(each)]
    tables = (x for x in parts if typing.get_origin(x) is None and inspect.isclass(x) and issubclass(x, BaseModel))
    return Key(
        name=name,
        hint=hint,
        is_required=about.is_required(),
        default=about.default if isinstance(about.default, str | int | float) else None,
        measure=next(measures, ""),
        choices=(True, False) if any(each is bool for each in parts) else tuple(choices),
        is_a_list=any(typing.get_origin(each) is tuple for each in parts),
        table=next(tables, None),
    )


def keys_of(schema: type[BaseModel]) -> list[Key]:
    """Give those that mean something for this schema, in its own order."""
    meaningless = getattr(schema, "meaningless", ())
    fields = ((name, about) for name, about in schema.model_fields.items() if name not in meaningless)
    return [_key(name, about, hints_of(schema).get(name, "")) for name, about in fields]
