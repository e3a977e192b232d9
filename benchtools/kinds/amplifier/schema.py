"""The keys of an amplifier's procedure file."""

import contextlib
import difflib
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from benchtools.config.procedure import LevelRange, Procedure, check_rises
from benchtools.errors import InputError
from benchtools.files.toml import CiDb, Db, Dbm, Hz, HzList, Listed, Table
from benchtools.kinds.amplifier.results import AT_ONE_LEVEL, FIGURES
from benchtools.results import Figure
from benchtools.units import format_hz, parse_hz

FINDABLE = ("gain", "oip3", "p1db", "psat", "lf", "backoff")
OF_TWO_TONES = frozenset({"oip3", "lf", "backoff"})
SATURATING = frozenset({"psat", "lf", "backoff"})
COMPRESSING = SATURATING | {"p1db"}
_NARROWEST_SPACING_HZ = 1e3  # closer tones hide their products in the sources' phase noise

# Of a load's width. Beats up to half of it make the products at its centre, and wider ones those beside it.
_MAIN_SHARE = 1 / 4
_SPACING_SHARES = (1 / 20, 1 / 8, _MAIN_SHARE, 3 / 8, 1 / 2, 3 / 4)  # of the load's bandwidth
_SAME_SPACING = 1.2  # a spacing within this ratio of one that is given adds nothing


def _spacing_hz(share: float, bandwidth_hz: float) -> float:
    return max(float(f"{share * bandwidth_hz:.3g}"), _NARROWEST_SPACING_HZ)


def _findable(value: Any) -> str:
    if (name := str(value).strip().lower()) not in FINDABLE:
        near = difflib.get_close_matches(name, FINDABLE, 1)
        hint = f"Did you mean '{near[0]}'? " if near else ""
        raise ValueError(f"unknown figure '{value}'. {hint}It can find: {', '.join(FINDABLE)}.")
    return name


def _split(value: Any) -> Any:
    return value.split(",") if isinstance(value, str) else value


class TwoToneTable(Table):
    """Stepped from `start` to `stop`, or held at an `input`, an `output` or a `backoff`. `find` needs no level."""

    start: Dbm | None = None
    """The lowest level of each tone, at the DUT's input."""
    stop: Dbm | None = None
    """The highest. Two tones peak 6 dB above it."""
    step: Db = 1.0
    """In dB."""
    spacing: HzList = (1e6,)
    """Between the tones: one value, or a list."""
    max_order: Literal[3, 5, 7, 9] = 5
    """The highest order of product that is read."""
    input: Dbm | None = None
    """In place of a sweep: hold each tone at this input."""
    output: Dbm | None = None
    """In place of a sweep: hold each tone at this output."""
    backoff: Db | None = Field(default=None, ge=0)
    """In place of a sweep: hold the two tones' total output this far under `backoff_from`."""
    backoff_from: Literal["rated", "p1db", "psat"] | None = None
    """That is dut.rated_output, or the output P1dB or Psat of one tone at each frequency."""

    @model_validator(mode="before")
    @classmethod
    def _im5_only_in_a_sweep(cls, data: Any) -> Any:
        return {"max_order": 3} | data if isinstance(data, dict) and "start" not in data else data

    @model_validator(mode="after")
    def _has_one_kind_of_level(self) -> Self:
        given = [name for name in ("input", "output", "backoff", "start", "stop") if getattr(self, name) is not None]
        if len(given) > 1 and given[0] != "start":
            raise ValueError(
                f"both {given[0]} and {given[1]} set the level. Keep one: input, output, backoff, or start and stop."
            )
        if (self.backoff is None) != (self.backoff_from is None):
            raise ValueError(
                'backoff and backoff_from go together, as in backoff = "3 dB" with "rated", "p1db" or "psat".'
            )
        if given in (["start"], ["stop"]):
            raise ValueError(
                f"'{'stop' if given == ['start'] else 'start'}' is missing. Add it, or hold one input level."
            )
        if self.start is not None and self.stop is not None:
            check_rises(self.start, self.stop, self.step)
        return self

    @property
    def sweep(self) -> LevelRange | None:
        return (
            None
            if self.start is None or self.stop is None
            else LevelRange(start=self.start, stop=self.stop, step=self.step)
        )

    @property
    def is_held(self) -> bool:
        return any(each is not None for each in (self.input, self.output, self.backoff))

    @property
    def has_levels(self) -> bool:
        return self.is_held or self.start is not None

    @property
    def is_one_level(self) -> bool:
        return self.is_held or bool(self.sweep and len(self.sweep.levels_dbm) == 1)


class AmplifierProcedure(Procedure):
    figures = FIGURES

    frequency: HzList
    """One, a list, or { start = "1 GHz", stop = "3 GHz", points = 21 }."""
    target_ci: CiDb = 20.0
    """The C/I that the backoff is for."""
    compression: LevelRange | None = None
    """A sweep of one tone, for the gain, P1dB and Psat."""
    two_tone: TwoToneTable | None = None
    """A sweep of two tones, or one level that they are held at."""
    find: Annotated[tuple[Annotated[str, BeforeValidator(_findable)], ...], Listed, BeforeValidator(_split)] | None = (
        None
    )
    """Find the levels for any of: gain, oip3, p1db, psat, lf, backoff."""
    load_bandwidth: Hz | None = None
    """The backoff is for a load this wide, and spacings are added to show the DUT's memory over it."""

    @model_validator(mode="before")
    @classmethod
    def _spacing_follows_the_load(cls, data: Any) -> Any:
        with contextlib.suppress(InputError, KeyError, TypeError):  # the field's own check says what is wrong
            spacing_hz = _spacing_hz(_MAIN_SHARE, parse_hz(data["load_bandwidth"]))
            return data | {"two_tone": {"spacing": spacing_hz} | data.get("two_tone", {})}
        return data

    @property
    def added_spacings_hz(self) -> tuple[float, ...]:
        """Those that the load needs beside `two_tone.spacing`."""
        if not (self.load_bandwidth and self.two_tone) or self.dut.memoryless:
            return ()
        wanted_hz = sorted({_spacing_hz(share, self.load_bandwidth) for share in _SPACING_SHARES})
        given_hz = self.two_tone.spacing
        return tuple(hz for hz in wanted_hz if all(max(hz / each, each / hz) > _SAME_SPACING for each in given_hz))

    @property
    def spacings_hz(self) -> tuple[float, ...]:
        return (*self.tones.spacing, *self.added_spacings_hz) if self.tones else ()

    @property
    def wanted(self) -> frozenset[str]:
        """The figures whose levels are to be found."""
        for_the_backoff = [self.measured_reference] if self.measured_reference and not self.compression else []
        return frozenset([*(self.find or ()), *for_the_backoff])

    @property
    def is_for_im3(self) -> bool:
        """Whether IM3 at one level is what was asked for, so that compression there is no fault."""
        return bool(self.two_tone and self.two_tone.backoff is not None) or "im3_dbc" in (self.spec or {})

    @property
    def stated_reference_dbm(self) -> float | None:
        """The power that a backoff is counted from, where the procedure gives it."""
        reference = self.two_tone and self.two_tone.backoff_from
        return self.dut.rated_output if reference == "rated" else self.dut.psat if reference == "psat" else None

    @property
    def measured_reference(self) -> str | None:
        """The figure that a backoff is counted from, where a sweep of one tone must give it."""
        return self.two_tone.backoff_from if self.two_tone and self.stated_reference_dbm is None else None

    @property
    def tones(self) -> TwoToneTable | None:
        """The two-tone part, also where only `find` asks for one."""
        return self.two_tone or (TwoToneTable() if self.wanted & OF_TWO_TONES else None)

    @property
    def finds_one_tone(self) -> bool:
        """Gain alone needs no sweep of its own beside a two-tone part."""
        return not self.compression and bool(self.wanted & COMPRESSING or (self.wanted and not self.tones))

    def _check_load(self, bandwidth_hz: float) -> None:
        if not _NARROWEST_SPACING_HZ <= bandwidth_hz <= min(self.frequency) / 2:
            raise ValueError(
                f"load_bandwidth = {format_hz(bandwidth_hz)} must lie between 1 kHz and half of the frequency."
                " Check its unit."
            )
        if not (
            self.two_tone and (self.wanted & OF_TWO_TONES or self.two_tone.sweep) and not self.two_tone.is_one_level
        ):
            raise ValueError(
                'load_bandwidth needs two tones swept in level. Add find = ["backoff"], or give two_tone a start'
                " and a stop."
            )

    @model_validator(mode="after")
    def _has_a_sweep(self) -> Self:
        if self.load_bandwidth:
            self._check_load(self.load_bandwidth)
        if not (self.compression or self.two_tone or self.find):
            raise ValueError('there is nothing to sweep. Add find = ["oip3"], a two_tone table or a compression table.')
        if self.measured_reference == "rated":
            raise ValueError("a backoff from rated power needs that power. Add dut.rated_output.")
        if "im3_dbc" in (self.spec or {}) and not (self.two_tone and self.two_tone.is_one_level):
            raise ValueError("spec.im3_dbc is for one level. Hold two_tone at an input, an output or a backoff.")
        if self.two_tone and not (self.two_tone.has_levels or self.wanted & OF_TWO_TONES):
            raise ValueError('two_tone has no level. Give it start and stop, input or output; or add find = ["oip3"].')
        for table, has_levels, figures in (
            ("two_tone", self.two_tone and self.two_tone.has_levels, OF_TWO_TONES),
            ("compression", self.compression, {"p1db", "psat"}),
        ):
            if has_levels and (both := sorted(self.wanted & figures)):
                raise ValueError(f"find chooses the levels for '{both[0]}', and {table} gives them too. Remove either.")
        return self

    @property
    def judged_at_hz(self) -> tuple[float, ...]:
        return self.frequency

    def figure(self, key: str) -> Figure:
        is_one_level = self.tones is not None and self.tones.is_one_level
        return FIGURES[AT_ONE_LEVEL.get(key, key) if is_one_level else key]
