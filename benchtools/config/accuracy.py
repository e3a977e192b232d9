"""What a bench's stated accuracy, losses and reflections may do to the levels at the DUT's two ports."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from benchtools.config.losses import Loss
from benchtools.estimate import COVERAGE_95, Adds, Term
from benchtools.results import Figure
from benchtools.uncertainty import MismatchModel, mismatch
from benchtools.units import from_db

Port = Literal["input", "output"]
DUT_MISMATCHES = ("input mismatch", "output mismatch")
"""The names of the terms that are another error for each part, and at each frequency."""
_MOST_CAUTIOUS_FIRST: tuple[MismatchModel, ...] = ("u-shaped", "disc", "rayleigh")
_LINEARITY = Term.not_included("analyzer linearity")
"""A stated accuracy holds it. So it is missing only from ratios, in which that accuracy cancels."""


@dataclass(frozen=True)
class PathAccuracy:
    """What is stated for one instrument with its path. Sizes are in dB at 95%."""

    name: str
    accuracy_db: float
    is_assumed: bool = False
    loss_db: float | None = None
    vswr: float | None = None
    model: MismatchModel = "u-shaped"
    unstated: tuple[str, ...] = ()
    """Of a path that stands for several: the terms that some of them state and the others do not."""

    def accuracy(self, adds: Adds = "as stated") -> Term:
        return replace(Term.stated(f"{self.name} accuracy", self.accuracy_db), adds=adds, is_assumed=self.is_assumed)

    @property
    def loss(self) -> Term:
        name = f"{self.name} path loss"
        return Term.not_included(name) if self.loss_db is None else Term.stated(name, self.loss_db)

    @property
    def variance(self) -> float:
        return self.accuracy_db**2 + (self.loss_db or 0.0) ** 2

    def facing(self, name: str, vswr: float | None) -> Term:
        if self.vswr is None or vswr is None:
            return Term.not_included(name)
        return mismatch(name, self.vswr, vswr, self.model)


def worst_path(name: str, paths: Sequence[PathAccuracy]) -> PathAccuracy:
    """Give the one path that stands for all the sources. Each of its figures is the worst that any of them has."""
    widest = max(paths, key=lambda each: (each.accuracy_db, each.is_assumed))
    return replace(
        widest,
        name=name,
        loss_db=max((each.loss_db for each in paths if each.loss_db is not None), default=None),
        vswr=max((each.vswr for each in paths if each.vswr is not None), default=None),
        model=_most_cautious(paths),
        unstated=(
            *(f"{x.name} path loss" for x in paths if x.loss_db is None and any(y.loss_db is not None for y in paths)),
            *(f"{x.name} mismatch" for x in paths if x.vswr is None and any(y.vswr is not None for y in paths)),
        ),
    )


def _most_cautious(paths: Sequence[PathAccuracy]) -> MismatchModel:
    models = (each.model for each in paths if each.vswr is not None)
    return min(models, key=_MOST_CAUTIOUS_FIRST.index, default="u-shaped")


@dataclass(frozen=True)
class Accuracy:
    """Gives the terms of a figure that come from the bench.

    The guard band takes the accuracy of the meter or else the sources at the input, and the analyzer's at the output.
    The budget takes that of the instrument that the level really rests on, which a through can change.
    """

    source: PathAccuracy
    analyzer: PathAccuracy
    meter: PathAccuracy | None = None
    is_levelled: bool = True
    """Any meter could read the tones."""
    dut_vswrs: Mapping[Port, float | None] = field(default_factory=dict)
    corrections: Mapping[str, Loss] = field(default_factory=dict)
    """What a through added to each path's loss, by the instrument's name."""
    through_noise_db: float = 0.0
    is_gain_calibrated: bool = False
    """A through has measured the whole of both paths, at every frequency of the run."""

    @property
    def _through_mismatch(self) -> Term:
        """In a through the two paths face each other."""
        paths = self._facing_the_input, self.analyzer
        return replace(paths[0], model=_most_cautious(paths)).facing("through mismatch", paths[1].vswr)

    @property
    def _of_the_through(self) -> list[Term]:
        noise = replace(Term.stated("through noise", self.through_noise_db), adds="to the budget alone")
        return [self._through_mismatch, noise]

    @property
    def _is_metered(self) -> bool:
        return self.is_levelled or self.is_gain_calibrated

    @property
    def _facing_the_input(self) -> PathAccuracy:
        """A source that is levelled on a coupler has that coupler's match."""
        return self.meter if self.meter and self._is_metered and self.meter.vswr is not None else self.source

    def _mismatch(self, port: Port) -> Term:
        path = self._facing_the_input if port == "input" else self.analyzer
        return path.facing(f"{port} mismatch", self.dut_vswrs.get(port))

    def _unsplit(self, port: Port, frequency_hz: float | None) -> list[Term]:
        """Without a meter, a through lays its whole correction on one path. Give the share that may be the other's."""
        if self.meter or frequency_hz is None:
            return []
        own = self.source if port == "input" else self.analyzer
        laid = (loss for name, loss in self.corrections.items() if name.startswith(own.name))
        correction_db = max((abs(loss.at(frequency_hz)) for loss in laid if loss.covers(frequency_hz)), default=0.0)
        variance = self.source.variance + self.analyzer.variance + self._through_mismatch.above**2
        if not (correction_db and variance):
            return []
        limit_db = correction_db * (1 - own.variance / variance)
        term = Term.stated("unsplit through", COVERAGE_95 * limit_db / math.sqrt(3), "rectangular")
        return [replace(term, adds="to the budget alone")]

    def at(self, port: Port, frequency_hz: float | None) -> list[Term]:
        """Give the terms of an absolute level at one port, in dB. `frequency_hz` is that port's."""
        if port == "input":
            guarded = self.meter or self.source
            actual = guarded if self._is_metered else self.source
        else:
            guarded = self.analyzer
            actual = self.meter if self.meter and self.is_gain_calibrated else guarded
        levels = [guarded.accuracy()]
        if actual is not guarded:
            levels = [guarded.accuracy("to the guard band alone"), actual.accuracy("to the budget alone")]
        transfer = self._of_the_through if port == "output" and actual is self.meter else []
        unstated = map(Term.not_included, actual.unstated)
        return [*levels, actual.loss, self._mismatch(port), *transfer, *self._unsplit(port, frequency_hz), *unstated]

    def _in_db(self, figure: Figure, input_hz: float | None, output_hz: float | None) -> list[Term]:
        if figure.rests_on == "its own terms":
            return []
        if figure.rests_on == "neither":
            return [Term.not_included("supply accuracy") if figure.unit == "W" else _LINEARITY]
        if figure.rests_on != "both":
            return self.at(figure.rests_on, input_hz if figure.rests_on == "input" else output_hz)
        if not self.is_gain_calibrated:
            return [*self.at("input", input_hz), *self.at("output", output_hz)]
        if figure.unit == "dBm":  # a through fixes a ratio, and no absolute level
            return [*self.at("output", output_hz), self._mismatch("input")]
        return [self._mismatch("input"), self._mismatch("output"), *self._of_the_through, _LINEARITY]

    def terms(self, figure: Figure, value: float, input_hz: float | None, output_hz: float | None) -> list[Term]:
        """Give what the bench may do to a figure, in that figure's unit."""

        def factor(term: Term) -> float:
            if figure.unit == "%":
                return value * (from_db(term.above) - 1) / term.above if term.above else 0.0
            # A spread compares two frequencies, and the phase of any mismatch is another at each.
            return figure.sensitivity * (math.sqrt(2) if figure.spread_of and "mismatch" in term.name else 1.0)

        of_the_supply = [Term.not_included("supply accuracy")] * (figure.unit == "%")
        return [*(term.times(factor(term)) for term in self._in_db(figure, input_hz, output_hz)), *of_the_supply]
