"""A bench's `[controls]`: the chambers, supplies, LOs and switches that set a procedure's conditions."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from benchtools import units
from benchtools.conditions import CELSIUS, Condition, Corner, Value, in_words, parse_quantity
from benchtools.config.conditions import Typed, by_hand, check_value, combined
from benchtools.config.instrument import InstrumentConfig, PathLoss
from benchtools.errors import InputError
from benchtools.files.toml import Seconds, Table, typed

CONTROL_PREFIX = "control "
"""With a control's name behind it, this is the instrument's name in messages and records."""
TRACKING = "tracking"

# The defaults of a chamber, and of any other control.
_CHAMBER_TOLERANCE_K = 1.0  # what makers state for a chamber's stability, with a margin
_TOLERANCE_SHARE = 0.01  # of the larger limit; bench supplies are ten times better
_CHAMBER_ROUNDING_K = 0.06  # set points have one decimal
_ROUNDING, _ROUNDING_SHARE = 0.006, 5e-4  # the coarsest supplies have steps of 10 mV, or a thousandth of their range
_CHAMBER_PATIENCE_S = 3 * 3600.0  # a loaded chamber may cool at under 1 K a minute
_PATIENCE_S = 10.0
_CHAMBER_RATE_K_PER_MIN = 3.0
_RELAY_S = 0.05  # coaxial relays take up to 30 ms


def _quantity(value: Any) -> str:
    return in_words(*parse_quantity(value))


def _rate(value: Any) -> float:
    number, unit = parse_quantity(re.sub(r"\s*/\s*min$", "", str(value)).replace("K", "C"))
    if number <= 0 or unit not in ("", CELSIUS):
        raise InputError(f"{value!r} is not a rate above zero, such as '2 C/min'.")
    return number


def _lo_frequency(value: Any) -> float | str:
    return TRACKING if str(value).strip().lower() == TRACKING else units.parse_hz(value)


def _position(value: Any) -> str:
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value).replace(" ", "")
    if not re.fullmatch(r"(\w+(,\w+)*)?", text, re.ASCII):
        raise InputError(f"{value!r} is no position. Give a port's number, or the channels to close, as in '101,201'.")
    return ",".join(sorted(text.split(",")))


def _channel(value: Any) -> Any:
    """The switches in one box have letters."""
    is_letter = isinstance(value, str) and re.fullmatch("[A-Ha-h]", value)
    return ord(value.upper()) - ord("A") + 1 if is_letter else value


Quantity = Annotated[str, typed(_quantity)]
KelvinPerMinute = Annotated[float, typed(_rate)]


class SwitchPath(Table):
    position: Annotated[str, typed(_position)]
    """What the switch is set to, in its driver's terms."""
    input_loss: PathLoss = 0.0
    """What it adds between every source and the DUT."""
    output_loss: PathLoss = 0.0
    """What it adds between the DUT and the analyzer."""


class ControlConfig(InstrumentConfig):
    loss: PathLoss = 0.0
    """From an LO's generator to the DUT."""
    min: Quantity | None = None
    """The lowest value that is ever set, in the condition's unit. A switch or a sensor needs none."""
    max: Quantity | None = None
    """The highest, likewise."""
    tolerance: Quantity | None = None
    """How near the reading must be to the set point: 1 °C by default, or else 1% of the larger limit."""
    soak: Seconds | None = None
    """The wait once it is within the tolerance. By default a switch has 50 ms, and the others none."""
    timeout: Seconds | None = Field(default=None, gt=0)
    """The longest that it may take to get there: by default 3 h for a chamber, and else 10 s."""
    rate: KelvinPerMinute = _CHAMBER_RATE_K_PER_MIN
    """How fast a chamber moves, in °C/min. It serves the dry run's time alone, which starts from 25 °C."""
    channel: Annotated[int, typed(_channel)] = Field(default=1, ge=1)
    """Of a supply; or the letter of a switch in a Mini-Circuits box."""
    path: int = Field(default=1, ge=1, le=2)
    """Which RF path of a two-path generator."""
    frequency: Annotated[float | Literal["tracking"], typed(_lo_frequency)] | None = None
    """It makes a generator an LO, whose level at the DUT is the condition."""
    paths: dict[Annotated[str, typed(check_value)], SwitchPath] | None = None
    """They make it a switch. Each has the name of a value of the condition."""
    sensor: bool = False
    """It is only read, for a log."""

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        if self.paths is not None:
            self._check_switch(self.paths)
        elif not self.sensor:
            self._check_limits()
        if self.is_lo and (self.unit != "dBm" or "loss" not in self.model_fields_set or self.sensor):
            raise ValueError("an LO needs its loss to the DUT, and a min and a max in dBm at the DUT. Add them.")
        if self.is_lo and self.channel != 1:
            raise ValueError("an LO has no channel. Write path = 2 for a generator's second output.")
        if not self.is_lo and self.path != 1:
            raise ValueError("path belongs to an LO. Write channel for a supply's output or a box's switch.")
        if self.loss and not self.is_lo:
            raise ValueError("loss belongs to an LO. Add its frequency; or give a switch's losses under paths.")
        return self

    def _check_switch(self, paths: Mapping[str, SwitchPath]) -> None:
        if self.min or self.max or self.is_lo or not paths:
            raise ValueError("a switch has paths, as in A = { position = 1 }, and no min, max or frequency.")
        if len({each.position for each in paths.values()}) < len(paths):
            raise ValueError("two paths have one position. Correct either.")

    def _check_limits(self) -> None:
        if self.min is None or self.max is None:
            raise ValueError(
                "it needs min and max, so that a slip in a procedure cannot destroy a DUT. Add both, with their unit,"
                ' as in max = "90 C". A switch has paths in their place.'
            )
        given = {parse_quantity(each)[1] for each in (self.min, self.max)}
        given |= {parse_quantity(self.tolerance or 0)[1]} - {"", "dB"}
        if len(given) > 1:
            raise ValueError("min, max and tolerance are not in one unit. Write the same unit in each.")
        if self.limits[0] > self.limits[1]:
            raise ValueError(f"min = {self.min} is above max = {self.max}. Swap them.")
        if self.within <= 0 and not self.is_lo:
            raise ValueError("nothing can stay within a tolerance of zero. Give one above zero.")

    @property
    def is_lo(self) -> bool:
        return self.frequency is not None

    @property
    def is_chamber(self) -> bool:
        return self.unit == CELSIUS and not self.sensor

    @property
    def unit(self) -> str:
        return parse_quantity(self.max)[1] if self.max else ""

    @property
    def limits(self) -> tuple[float, float]:
        assert self.min and self.max
        return parse_quantity(self.min)[0], parse_quantity(self.max)[0]

    @property
    def within(self) -> float:
        """The tolerance, in its unit."""
        if self.tolerance:
            return parse_quantity(self.tolerance)[0]
        return _CHAMBER_TOLERANCE_K if self.is_chamber else _TOLERANCE_SHARE * max(map(abs, self.limits))

    @property
    def set_within(self) -> float:
        """How nearly a set point must read back, which only the instrument's own rounding limits."""
        if self.paths:
            return 0.0
        rounding = max(_ROUNDING_SHARE * max(map(abs, self.limits)), _ROUNDING)
        return min(_CHAMBER_ROUNDING_K if self.is_chamber else rounding, self.within)

    @property
    def soak_s(self) -> float:
        return (_RELAY_S if self.paths else 0.0) if self.soak is None else self.soak

    @property
    def patience_s(self) -> float:
        return self.timeout or (_CHAMBER_PATIENCE_S if self.is_chamber else _PATIENCE_S)

    def lo_hz(self, tracked_hz: float) -> float:
        return self.frequency if isinstance(self.frequency, float) else tracked_hz

    def set_point_of(self, value: Value) -> Value:
        """Give what the instrument is set to for a condition's value: for a switch, that is the path's position."""
        return self.paths[str(value)].position if self.paths else value

    def condition(self, name: str, typed_value: Typed) -> Condition:
        """Give a typed value as this control would set it, or refuse it."""
        if self.sensor:
            raise InputError(f"controls.{name} is a sensor, which can be logged and not set. Remove either.")
        if self.paths:
            if not (found := [path for path in self.paths if Condition(name, path).has(typed_value)]):
                raise InputError(f"the switch has no path '{in_words(typed_value)}'. It has: {', '.join(self.paths)}.")
            return Condition(name, found[0])
        number, unit = parse_quantity(typed_value)
        if unit not in ("", self.unit):
            wanted = f"its limits are in {self.unit}" if self.unit else "its limits have no unit"
            raise InputError(f"{typed_value!r} is in {unit}, and {wanted}. Correct the unit.")
        if not self.limits[0] <= number <= self.limits[1]:
            raise InputError(
                f"{in_words(number, self.unit)} is outside the limits of controls.{name}, {self.min} to {self.max}."
                " Correct the value."
            )
        return Condition(name, number, self.unit)


def check_apart(controls: Mapping[str, ControlConfig]) -> None:
    """Refuse two controls that set one thing, since either could then take it past the other's limits."""
    owners: dict[object, str] = {}
    for name, each in controls.items():
        if each.is_lo or each.sensor:
            continue
        own_driver = each.driver if (each.driver or "").lower().endswith(".py") else None
        is_routed = each.paths and each.driver != "mini-circuits-rc" and not own_driver
        relays = (
            {x for path in (each.paths or {}).values() for x in path.position.split(",") if x} if is_routed else {""}
        )
        for relay in relays:
            if (other := owners.setdefault((each.resource.lower(), own_driver, each.channel, relay), name)) != name:
                raise ValueError(f"controls.{other} and controls.{name} have one address and channel. Correct either.")


def path_name(control: str, path: str, side: str) -> str:
    """Name the loss that a switch's path adds at the DUT's `input` or `output`."""
    return f"{control} {path} {side}"


def corners_of(
    table: Mapping[str, Sequence[Typed]] | None,
    controls: Mapping[str, ControlConfig] | None,
    labels: Mapping[str, Typed] | None = None,
) -> list[Corner]:
    """Give a run's corners in the order of measuring, with every value checked against its control.

    `labels` are conditions that the user has only stated. They come first.
    """
    table, controls, loops = table or {}, controls or {}, []
    for name, value in (labels or {}).items():
        if name in table:
            raise InputError(
                f"Refused: --condition {name} labels the run, but the procedure sets {name}. Remove either."
            )
        loops.append(by_hand(name, [value]))
    for name, values in table.items():
        try:
            control = controls.get(name)
            loops.append([control.condition(name, each) for each in values] if control else by_hand(name, values))
        except InputError as error:
            raise InputError(f"Refused: conditions.{name}: {error} Nothing was moved.") from None
    return combined(loops)
