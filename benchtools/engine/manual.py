"""Setting the tones that a script asks for, and reading its lines, with the same parts as a planned sweep."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from benchtools.bench.bench import Bench
from benchtools.engine import rising
from benchtools.engine.behind_filter import BehindFilter, prove_filter
from benchtools.engine.context import Engine, SweepPoint
from benchtools.engine.in_view import InView
from benchtools.engine.run import SweepRun
from benchtools.engine.stepped import Stepped
from benchtools.engine.sweep import Step, Sweep, Tones
from benchtools.errors import InputError
from benchtools.readings import SCRIPT_SWEEP, Reading
from benchtools.receivers.lines import ALONE_HZ, Level, Line, Precision
from benchtools.units import format_hz

_RF_OFF_DBM = -200.0  # the input level of a reading that was taken with RF off
_MOST_TONES = 64  # each is probed alone
_MOST_SLOTS = 100_000  # of the raster that tones from one waveform share
_CAREFUL_STEP_DB, _CAREFUL_FROM_DB = 1.0, 20.0  # the climb, where the DUT may be compressed only so far
_FUNDAMENTAL = Precision(0.1, 0.3)  # it keeps the gain record, and is no data
_HIGHEST_ORDER = 9  # a script's line at any higher order is not known for a product
_NEIGHBOUR_ORDER = 5  # a product of a higher order is too weak to disturb a reading beside it
_MOST_LINES = 5_000  # no higher order is listed once there are so many
_SAME_HZ = 10  # a frequency that is asked for is taken for a product this near it


@dataclass(frozen=True)
class _Asked:
    """A line that a script asks for by its frequency. If it is a tone or a product, it follows the tones."""

    frequency_hz: float
    multiples: tuple[int, ...]
    outputs_hz: tuple[float, ...]
    """Where the tones should come out."""
    clear_hz: float

    @property
    def order(self) -> int:
        return sum(map(abs, self.multiples))

    @property
    def name(self) -> str:
        """What follows the space tells two lines of one order apart. It is not stored."""
        kind = {0: "other", 1: "tone"}.get(self.order, f"im{self.order}")
        return f"{kind} {self.frequency_hz:.0f}"

    def line(self, stimulus: Tones | None, seen_hz: Sequence[float], is_inverted: bool, precision: Precision) -> Line:
        offsets_hz = (m * (seen - hz) for m, seen, hz in zip(self.multiples, seen_hz, self.outputs_hz, strict=False))
        return Line(self.name, self.frequency_hz + sum(offsets_hz), precision, self.clear_hz, self.order)


def products_of(tones_hz: Sequence[float]) -> dict[int, tuple[int, ...]]:
    """Give the multiples of the tones that make each product, by its frequency in whole hertz.

    Where several coincide, the lowest order stands for them.
    """
    found = {0: (0,) * len(tones_hz)}
    last = [(0.0, found[0])]
    for order in range(1, _HIGHEST_ORDER + 1):
        new = {}
        for hz, multiples in last:
            for index, tone_hz in enumerate(tones_hz):
                for sign in (1, -1):
                    if (key := round(hz + sign * tone_hz)) not in found and key not in new:
                        more = (*multiples[:index], multiples[index] + sign, *multiples[index + 1 :])
                        new[key] = hz + sign * tone_hz, more
        found |= {key: multiples for key, (_, multiples) in new.items()}
        last = list(new.values())
        if order >= 3 and len(found) > _MOST_LINES:
            break
    return {hz: multiples for hz, multiples in found.items() if hz > 0}


def manual(bench: Bench, keep: Callable[[Reading], Reading]) -> "Manual":
    return (_ManualBehindFilter if bench.config.pim else _ManualInView)(bench, keep)


class Manual(ABC):
    def __init__(self, bench: Bench, keep: Callable[[Reading], Reading]) -> None:
        """`keep` takes each reading, and gives it back as it was stored."""
        self.bench = bench
        self._keep = keep
        self._engine = Engine(bench, self._keep_check)
        self._procedure = self._engine.procedure
        self._run: SweepRun | None = None
        """Of the tones that the script last asked for, unless RF has gone off since."""
        self._products: dict[int, tuple[int, ...]] = {}
        self._count = 0
        self._tuned_hz = math.inf, -math.inf
        """The span in which the analyzer is known to tune."""

    def _stored(self, reading: Reading) -> Reading:
        tones_hz = self._run.sweep.stimulus.frequencies_hz if self._run else ()
        name = reading.line.partition(" ")[0]
        return self._keep(replace(reading, line=name, condition=", ".join(map(format_hz, tones_hz))))

    def _keep_check(self, reading: Reading) -> None:
        self._stored(reading)

    def forget(self) -> None:
        """Once RF is off the DUT may be changed, so the next tones are probed anew."""
        self._run, self._products = None, {}

    def set_tones(self, frequencies_hz: Sequence[float], tone_dbm: float) -> None:
        bench, wanted_hz = self.bench, tuple(sorted(frequencies_hz))
        known = self._run if self._run and self._run.sweep.stimulus.frequencies_hz == wanted_hz else None
        tones = known.sweep.stimulus if known else self._tones(wanted_hz)
        levels = Stepped.at(tone_dbm, "the level")
        [stimulus] = known.realisations if known else tones.realisations(len(bench.config.sources))
        demands = [levels.demand(stimulus, self._output_hz(hz)) for hz in wanted_hz]
        bench.limits.check(demands)
        if known:
            bench.ask_about(demands)
        else:
            bench.off()
            self.forget()
            bench.accept(demands, [demand.output_hz for demand in demands])
            self._products = products_of([demand.output_hz for demand in demands])
        self._bring_up(Sweep(tones, levels, name=SCRIPT_SWEEP), tone_dbm)
        if self._engine.warm_up_s:
            bench.wait(self._engine.warm_up_s)
            self._engine.warm_up_s = 0.0

    def _tones(self, frequencies_hz: tuple[float, ...]) -> Tones:
        whole_hz, sources = [round(hz) for hz in frequencies_hz], len(self.bench.config.sources)
        if not 0 < len(set(whole_hz)) == len(whole_hz) <= _MOST_TONES:
            raise InputError(f"Give from 1 to {_MOST_TONES} tones, each at a frequency of its own.")
        if len(whole_hz) > sources:
            if self.bench.config.pim:
                raise InputError(f"Refused: a PIM bench needs a source for each tone, and this one has {sources}.")
            if whole_hz[-1] - whole_hz[0] > _MOST_SLOTS * math.gcd(*(hz - whole_hz[0] for hz in whole_hz)):
                raise InputError("Refused: one waveform cannot hold these tones. Put them on a coarser raster.")
        gaps_hz = [high - low for low, high in zip(frequencies_hz, frequencies_hz[1:], strict=False)]  # noqa: RUF007
        names = tuple(f"tone {self._output_hz(hz):.0f}" for hz in frequencies_hz)
        centre_hz = (frequencies_hz[0] + frequencies_hz[-1]) / 2
        return Tones(frequencies_hz, names, centre_hz, gaps_hz[0] if gaps_hz else 0.0, min([ALONE_HZ, *gaps_hz]))

    def _output_hz(self, input_hz: float) -> float:
        if (output_hz := self._procedure.output_hz(input_hz)) <= 0:
            raise InputError(f"Refused: the converter would put a tone at {format_hz(output_hz)}. Check its offset.")
        return output_hz

    def _room_hz(self, frequency_hz: float, max_order: int) -> float:
        """Give how far it is to the nearest other line up to this order, or to zero."""
        lines_hz = (hz for hz, multiples in self._products.items() if sum(map(abs, multiples)) <= max_order)
        return min([frequency_hz, *(far for hz in lines_hz if (far := abs(hz - frequency_hz)) > _SAME_HZ + 1)])

    def _asked(self, frequency_hz: float) -> _Asked:
        near = (self._products.get(round(frequency_hz) + by_hz) for by_hz in range(-_SAME_HZ, _SAME_HZ + 1))
        multiples = min(filter(None, near), key=lambda each: sum(map(abs, each)), default=())
        outputs_hz = tuple(map(self._output_hz, self._run.sweep.stimulus.frequencies_hz)) if self._run else ()
        return _Asked(frequency_hz, multiples, outputs_hz, min(self._room_hz(frequency_hz, _NEIGHBOUR_ORDER), ALONE_HZ))

    def read(self, frequency_hz: float, uncertainty_db: float) -> Reading:
        receiver, pim = self._engine.receiver, self.bench.config.pim
        if not self._tuned_hz[0] <= frequency_hz <= self._tuned_hz[1]:
            self.bench.accept_line(frequency_hz)
            self._tuned_hz = min(self._tuned_hz[0], frequency_hz), max(self._tuned_hz[1], frequency_hz)
        if pim and frequency_hz not in pim.rx:
            raise InputError(f"Refused: {format_hz(frequency_hz)} is outside the receive filter, pim.rx = {pim.rx}.")
        precision, asked = Precision(uncertainty_db, self._procedure.max_reading_time), self._asked(frequency_hz)
        receiver.refuse_unresolved(Line(asked.name, frequency_hz, precision, self._room_hz(frequency_hz, 1)))
        if run := self._run:
            point, input_dbm, level = run.point, run.level_dbm, self._read(run, asked, precision)
        else:
            receiver.prepare_for_rf_off(frequency_hz)
            [level] = receiver.read([asked.line(None, (), False, precision)], lambda *_: None)
            point, input_dbm = SweepPoint(SCRIPT_SWEEP, 0.0), _RF_OFF_DBM
        self._count += 1
        return self._stored(point.reading(input_dbm, asked.name, level, "data", self._count))

    def _read(self, run: SweepRun, asked: _Asked, precision: Precision) -> Level:
        """Read a line with the tones on. Only what checks it is kept here."""
        run.sweep = replace(run.sweep, products=[] if asked.order == 1 else [asked])
        self._make_ready(run, asked)
        keep = self._engine.keeper(run.point, run.level_dbm, "check")

        def keep_checks(name: str, level: Level, is_check: bool) -> None:
            if is_check:
                keep(name, level, is_check)

        return run.read_following([asked], precision, lambda lines: run.receiver.read(lines, keep_checks, True))[0]

    @abstractmethod
    def _bring_up(self, sweep: Sweep, tone_dbm: float) -> None:
        """Get to these tones, which the limits allow so far as is known."""

    @abstractmethod
    def _make_ready(self, run: SweepRun, asked: _Asked) -> None: ...


class _ManualInView(Manual):
    _highest_dbm = -math.inf
    _is_compressed = False

    def _bring_up(self, sweep: Sweep, tone_dbm: float) -> None:
        if isinstance(self._run, InView):
            run = self._run
            run.sweep = sweep
        else:
            self._run = run = self._open(sweep, tone_dbm)
        self.bench.ask_if_above(rising.peak_output_dbm(self.bench, run.at(tone_dbm)), "output")
        most_db = self._procedure.dut.max_compression
        while True:
            level_dbm = tone_dbm if most_db is None else min(tone_dbm, self._highest_dbm + _CAREFUL_STEP_DB)
            if self._is_compressed and level_dbm > self._highest_dbm:
                raise InputError(
                    f"Refused: at {self._highest_dbm:.1f} dBm the DUT is compressed by dut.max_compression ="
                    f" {most_db:g} dB already. Ask for less."
                )
            if not run.approach(level_dbm):
                self.bench.permit.check(run.at(level_dbm), probing=False)
            tones = run.read_fundamentals(level_dbm, _FUNDAMENTAL, "check")
            if level_dbm > self._highest_dbm:
                compression_db = self.bench.gains.highest_db - (max(each.level_dbm for each in tones) - level_dbm)
                self._highest_dbm, self._is_compressed = level_dbm, most_db is not None and compression_db >= most_db
            if level_dbm >= tone_dbm:
                return

    def _open(self, sweep: Sweep, tone_dbm: float) -> InView:
        """Probe new tones. A script may be timing something, so RF is never turned off for a check."""
        run = InView(self._engine, sweep)
        is_careful = self._procedure.dut.max_compression is not None
        start_dbm = max(tone_dbm - _CAREFUL_FROM_DB * is_careful, min(run.lowest_dbm, tone_dbm))
        run.sweep = replace(sweep, levels=Stepped.at(start_dbm, "the level"))
        self.bench.permit.restore_trims({})
        run.receiver.retune(run.seen_hz[0], anew=True)
        run.open(closely=True, may_turn_rf_off=False)
        run.take(Step(start_dbm, "meter"))
        run.sweep = sweep
        self._highest_dbm, self._is_compressed = start_dbm - _CAREFUL_STEP_DB, False
        return run

    def _make_ready(self, run: SweepRun, asked: _Asked) -> None:
        assert isinstance(run, InView)
        run.prepare(run.level_dbm)


class _ManualBehindFilter(Manual):
    def _bring_up(self, sweep: Sweep, tone_dbm: float) -> None:
        """Before any level that is higher than the last, the filter is shown to keep the carriers out."""
        assert self.bench.config.pim
        if not isinstance(self._run, BehindFilter) or tone_dbm > self._run.carriers.top.tone_dbm:
            self.bench.off()
            [stimulus] = sweep.stimulus.realisations(len(self.bench.config.sources))
            point = SweepPoint(SCRIPT_SWEEP, sweep.stimulus.centre_hz, sweep.stimulus.spacing_hz)
            carriers = prove_filter(self._engine, point, stimulus.at(tone_dbm), self.bench.config.pim.rx.low_hz)
            self._run = BehindFilter(self._engine, sweep, carriers)
        self._run.apply(tone_dbm)

    def _make_ready(self, run: SweepRun, asked: _Asked) -> None:
        assert isinstance(run, BehindFilter)
        if not asked.order:
            run.carriers.shifts_hz[asked.name] = 0.0
        elif not (run.carriers.are_seen or asked.name in run.carriers.shifts_hz):
            run.find_product(asked, run.level_dbm)
            run.apply(run.level_dbm)
