"""Measuring an amplifier: at each frequency a one-tone and a two-tone part, each stepped, held or found."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from benchtools.bench.reading.receiver import Receiver
from benchtools.bench.sweeps.plan import Done, Place
from benchtools.bench.sweeps.tuning import Tuner
from benchtools.errors import InputError, NoToneError
from benchtools.kinds.amplifier.approach import Approach
from benchtools.kinds.amplifier.finding import Finder, IsKnown
from benchtools.kinds.amplifier.holding import Holder
from benchtools.kinds.amplifier.retracing import levels_to_retrace, retrace
from benchtools.kinds.amplifier.schema import AmplifierProcedure
from benchtools.kinds.amplifier.stepping import Levelling, probe_sources, step_one_tone, step_two_tones
from benchtools.readings import UNREACHED, Reading
from benchtools.units import format_hz

_SPACING_OVER_RBW = 10


def measure_amplifier(
    procedure: AmplifierProcedure, levelling: Levelling, is_known: IsKnown, receiver: Receiver, done: Done
) -> Iterator[Reading]:
    """Where levels are held or found, a frequency without a tone is marked, and only a run without any is an error."""
    double = procedure.tones
    if double and (least_hz := min(procedure.spacings_hz)) < _SPACING_OVER_RBW * receiver.analyzer.min_rbw_hz:
        raise InputError(
            f"Refused: the narrowest RBW of {receiver.analyzer} is {format_hz(receiver.analyzer.min_rbw_hz)}, too wide "
            f"for tones {format_hz(least_hz)} apart. They need {_SPACING_OVER_RBW} times that or more: raise "
            f"{'load_bandwidth' if least_hz in procedure.added_spacings_hz else 'two_tone.spacing'}."
        )
    approach = Approach(procedure, receiver, Tuner(receiver, bool(procedure.converter)), procedure.warm_up)
    holder = Holder(approach, double) if double and double.is_held else None
    parts = _Parts(approach, levelling, Finder(approach, is_known), holder, done)
    is_stepped, has_tone = not (holder or procedure.find), any(each.line != UNREACHED for each in done.values())
    first_error, frequencies_hz = None, list(dict.fromkeys(procedure.frequency))
    if has_tone and not is_stepped:  # what was begun is finished, but for the last
        begun_hz = {each.frequency_hz for each in done.values()}
        frequencies_hz = frequencies_hz[max(n for n, hz in enumerate(frequencies_hz) if hz in begun_hz) :]
    for frequency_hz in frequencies_hz:
        try:
            parts.taken = [each for each in done.values() if is_stepped and each.frequency_hz == frequency_hz]
            for reading in parts.at(frequency_hz):
                parts.taken += [reading] if reading.role == "data" else []
                yield reading
            has_tone = True
        except NoToneError as error:
            if is_stepped:
                raise
            receiver.bench.off()
            first_error = first_error or error
            yield from (place.unreached(0.0, "no-tone") for place in parts.left)
    if first_error and not has_tone:
        raise first_error


@dataclass
class _Parts:
    approach: Approach
    levelling: Levelling
    finder: Finder
    holder: Holder | None
    done: Done
    left: list[Place] = field(default_factory=list)
    """The sweeps of the present frequency that are not finished."""
    taken: list[Reading] = field(default_factory=list)
    """Its data readings so far."""

    def at(self, frequency_hz: float) -> Iterator[Reading]:
        """A found one-tone sweep comes last, so that it has the sources as the two-tone sweeps have levelled them."""
        procedure, receiver, done = self.approach.procedure, self.approach.receiver, self.done
        single, double, lone = procedure.compression, procedure.tones, Place("compression", frequency_hz)
        pairs = [Place("two_tone", frequency_hz, spacing_hz) for spacing_hz in procedure.spacings_hz]
        self.left = [*([lone] if single else []), *pairs, *([lone] if procedure.finds_one_tone else [])]
        receiver.bench.off()
        receiver.bench.permit.clear_trims()
        if single or procedure.find or not self.holder:  # their readings lie on both sides of the attenuator's steps
            receiver.steps.forget()
        if single or (double and double.sweep):
            found, lowest = yield from probe_sources(procedure, self.levelling, receiver, frequency_hz)
            self.approach.warm_up(lowest)
        while self.left:
            if (place := self.left[0]) == lone:
                yield from (
                    step_one_tone(procedure, receiver, place, single, found, done)
                    if single
                    else self.finder.one_tone(place)
                )
            elif place.spacing_hz in procedure.added_spacings_hz:
                yield from retrace(self.approach, place, levels_to_retrace(self.taken, pairs[0]), done)
            elif double and double.sweep:
                yield from step_two_tones(procedure, self.levelling, receiver, place, found, done)
            else:
                yield from self.holder.measure(place) if self.holder else self.finder.two_tones(place)
            self.left.pop(0)
