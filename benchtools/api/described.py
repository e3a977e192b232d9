"""The device and the load as people describe them, once, for `predict`, `backoff` and `optimize`.

Each field is a keyword argument in Python and a flag on the command line. This module imports nothing heavy, since
every command reads it.
"""

import dataclasses
import functools
import inspect
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from benchtools.units import Quantity

R = TypeVar("R")
Place = str | os.PathLike[str]


@dataclass(frozen=True)
class Key:
    """What both the help and the docstring say of a field."""

    text: str
    metavar: str = ""
    flag: str = ""
    """If it is not the field's name."""
    in_python: str = ""
    """What holds only there."""


def _key(*words: str, default: object = None, **more: str) -> Any:
    return dataclasses.field(default=default, metadata={Key: Key(*words, **more)})


@dataclass(frozen=True)
class TypedDevice:
    run: Place | None = _key("The device: a run's fitted model.", "RUN", "--from", in_python="A folder, or a result.")
    frequency: Quantity | None = _key("Where the load lies, if no plan says. The run's nearest sweep is used.", "F")
    conditions: Mapping[str, object] | None = _key(
        "Take the run's result at this condition, such as a temperature of 85 C.",
        "NAME=VALUE",
        "--condition",
        in_python='Write {"temperature": "85 C"}.',
    )
    result: int | None = _key("Or take the run's result of this number, counted from 1.", "N")
    memoryless: bool = _key("The run's device has no memory, so one spacing leaves no doubt.", default=False)
    slope: float | None = _key("The device: a passive part whose IM3 has this slope, in dB/dB.", "P")
    two_tone_ci: Quantity | None = _key("With a slope: one tone over one IM3 product, in the two-tone test.", "DB")
    at: Quantity | None = _key("With a slope: each tone's level in that test.", "LEVEL")
    even_slope: float | None = _key("The slope of a passive part's f1+f2, as a second-order run gives it.", "P")
    even_ci: Quantity | None = _key("One tone over f1+f2, at the level of the two-tone test.", "DB")
    oip3: Quantity | None = _key("The device: a pure cubic with this intercept, per tone.", "LEVEL")
    psat: Quantity | None = _key("The device's one-tone Psat, from which the backoff is counted.", "LEVEL")


@dataclass(frozen=True)
class TypedPlan:
    plan: Place | Sequence[Any] | None = _key(
        "The load: a table of frequency, power at the output and, for modulated carriers, bandwidth.",
        "FILE",
        in_python="A path, a DataFrame, or a list of dicts or of (frequency, power, bandwidth).",
    )


@dataclass(frozen=True)
class TypedLoad(TypedPlan):
    carriers: int | None = _key("The load: so many equal, evenly spaced CW carriers.", "N")
    bandwidth: Quantity | None = _key("The load's whole width, which matters where the device has memory.", "B")
    signal: str | None = _key(
        "The load: qpsk, oqpsk, 8psk, 16apsk, 32apsk, 16qam, 64qam, 256qam, ofdm, or a preset such as lte-20.", "NAME"
    )
    rolloff: Quantity | None = _key("Of the signal's root-raised-cosine filter; 0.35 by default.", "R")
    symbol_rate: Quantity | None = _key("The signal's symbol rate; for OFDM, its width.", "F")
    iq: Place | None = _key("The load: your own waveform, as CSV, NumPy or SigMF.", "FILE")
    sample_rate: Quantity | None = _key("Of that waveform.", "F")
    channel_width: Quantity | None = _key("For ACLR; the signal's full width by default.", "F")
    channel_offset: Quantity | None = _key("To the adjacent channel's centre; the full width by default.", "F")
    regrowth_offset: Quantity | None = _key("Where regrowth is read, in symbol rates; 1 by default.", "N")

    @property
    def is_a_signal(self) -> bool:
        return self.signal is not None or self.iq is not None

    @property
    def shaping(self) -> dict[str, Any]:
        """The keys that go only with one modulated signal."""
        names = ("rolloff", "symbol_rate", "sample_rate", "channel_width", "channel_offset", "regrowth_offset")
        return {name: getattr(self, name) for name in names}


Describe = Callable[[dataclasses.Field[Any]], Any]


def spread(function: Callable[..., R], annotation_of: Describe = lambda each: each.type) -> Callable[..., R]:
    """Make a function whose first parameters are descriptions take their fields as keyword arguments instead."""
    signature = inspect.signature(function)
    groups = {x.name: x.annotation for x in signature.parameters.values() if x.kind is x.POSITIONAL_ONLY}
    fields = [each for group in groups.values() for each in dataclasses.fields(group)]
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [inspect.Parameter(x.name, keyword, default=x.default, annotation=annotation_of(x)) for x in fields]
    parameters += [each.replace(kind=keyword) for each in signature.parameters.values() if each.name not in groups]

    @functools.wraps(function)
    def with_keywords(**given: Any) -> R:
        described = [
            group(**{each.name: given.pop(each.name) for each in dataclasses.fields(group) if each.name in given})
            for group in groups.values()
        ]
        return function(*described, **given)

    with_keywords.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_keywords.__annotations__ = {each.name: each.annotation for each in parameters}
    lines = (f"{x.name}: {x.metadata[Key].text} {x.metadata[Key].in_python}".strip() for x in fields)
    arguments = textwrap.indent("\n".join(lines), " " * 4)
    with_keywords.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("Args:\n", f"Args:\n{arguments}\n")
    del with_keywords.__wrapped__  # so that tools show the signature above
    return with_keywords
