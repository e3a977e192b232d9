"""First contact with a bench, with RF off throughout; and turning every source off."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from benchtools.errors import BenchtoolsError, InstrumentError
from benchtools.instruments.analyzer import Analyzer, SweepSettings
from benchtools.instruments.driver import Driver
from benchtools.instruments.generator import Generator
from benchtools.instruments.meter import Meter
from benchtools.instruments.profiles import Setting
from benchtools.instruments.rack import Rack
from benchtools.instruments.switch import still_on, switch_off


@dataclass(frozen=True)
class Trial:
    key: str
    command: str
    outcome: Literal["works", "fails", "lacking", "not tried"]
    """`lacking` is a failure of something that benchtools can do without."""
    detail: str = ""
    where: str = ""


@dataclass(frozen=True)
class InstrumentCheck:
    name: str
    resource: str
    identity: str | None = None
    driver: str | None = None
    reference: str | None = None
    error: str | None = None
    trials: tuple[Trial, ...] = ()

    @property
    def ok(self) -> bool:
        return self.error is None and all(trial.outcome != "fails" for trial in self.trials)


Attempt = tuple[str, str, bool, Callable[[], object]]
"""A profile's key, its command, whether it is optional, and how to try it."""


def all_off(rack: Rack) -> list[str]:
    """Each generator in its own thread, so that one that hangs delays no other."""
    causes: dict[str, str] = {}
    names = [name for name in rack.sessions if name.startswith("source")]

    def turn_off(session: object) -> None:
        for name in names:
            if rack.sessions[name] is session:
                try:
                    switch_off([rack.connect(name, Generator).switch])
                except BenchtoolsError as error:
                    causes[name] = str(error)

    with ThreadPoolExecutor(len(names)) as pool:
        list(pool.map(turn_off, {rack.sessions[name] for name in names}))
    if causes:
        raise still_on(dict(sorted(causes.items())))
    return names


def check_all(rack: Rack) -> list[InstrumentCheck]:
    drivers: dict[str, Driver[Any]] = {}
    checks = {}
    for name, config in rack.config.instruments.items():
        try:
            if name.startswith("source"):
                source = drivers[name] = rack.connect(name, Generator)
                switch_off([source.switch])
            else:
                drivers[name] = rack.connect(name, Meter) if name == "meter" else rack.connect(name, Analyzer)
        except BenchtoolsError as error:
            checks[name] = InstrumentCheck(name, config.resource, error=str(error))
    for name, driver in drivers.items():
        if name not in checks:
            checks[name] = _check(driver)
    return [checks[name] for name in rack.config.instruments]


def _check(driver: Driver[Any]) -> InstrumentCheck:
    trials, reference, problem = [], None, None
    emitting = driver.profile.emits_rf if isinstance(driver, Generator) else ()
    try:
        driver.open_error_queue()
        for key, command, optional, attempt in _attempts(driver):
            where = driver.file.where(command)
            if key in emitting or key.split(".")[0] in emitting:
                trials.append(Trial(key, command, "not tried", "it can emit RF", where))
                continue
            try:
                attempt()
                trials.append(Trial(key, command, "works", where=where))
            except InstrumentError as error:
                detail = str(error).split(" `benchtools check`")[0]
                trials.append(Trial(key, command, "lacking" if optional else "fails", detail, where))
                driver.drain_errors()
        if driver.answers(query := driver.profile.reference_query):
            [reply] = driver.exchange(queries=[query])
            reference = "external" if reply.upper().lstrip("+").startswith(("EXT", "1", "ON")) else "internal"
        if isinstance(driver, Generator):
            switch_off([driver.switch])
    except BenchtoolsError as error:
        problem = str(error)
    resource = driver.session.address.resource
    return InstrumentCheck(driver.name, resource, driver.identity, driver.file.name, reference, problem, tuple(trials))


def _attempts(driver: Driver[Any]) -> Iterator[Attempt]:
    profile = driver.profile

    def ask(key: str, query: str, optional: bool) -> Attempt:
        return (key, query, optional, partial(driver.exchange, queries=[query], timeout_s=1.0 if optional else None))

    def change(key: str, setting: Setting, value: float) -> Iterator[Attempt]:
        def attempt() -> None:
            driver.exchange([driver.fill(setting.send, value)])
            if driver.answers(setting.query):
                driver.confirm(key, value, driver.exchange(queries=[setting.query])[0], 0.03 + 1e-9 * value)

        yield f"{key}.send", setting.send, False, attempt
        yield ask(f"{key}.query", setting.query, False)

    if profile.errors:
        yield ask("errors", profile.errors.query, True)
    for name, step in profile.setup.items():
        if step.send:
            strict = step.model_copy(update={"optional": False})
            yield f"setup.{name}", step.send, step.optional, partial(driver.run_step, strict)
    if isinstance(driver, Analyzer):
        yield from change("span", profile.span, 1000)
        yield from change(
            "zero_span", profile.span.model_copy(update={"send": profile.zero_span or profile.span.send}), 0
        )
    yield from change("frequency", profile.frequency, 1_000_000_250)
    for name, flag in profile.status.items():
        yield ask(f"status.{name}", flag.query, True)
    if isinstance(driver, Generator):
        yield "rf_off", profile.rf_off, False, driver.off
        yield "rf_on", profile.rf_on, False, _never
        yield from (ask("range_queries", query, True) for query in profile.range_queries)
        yield from change("level", profile.level, _low_level_dbm(driver))
        if profile.limit:
            yield ask("limit", profile.limit.query, True)
        if driver.is_vector:
            yield "arb.stop", profile.arb.stop.send, True, partial(driver.run_step, profile.arb.stop)
    elif isinstance(driver, Analyzer):
        yield from change("attenuation", profile.attenuation, 30)
        yield from change("reference_level", profile.reference_level, -10)
        yield from change("rbw", profile.rbw, 1e4)
        yield from change("sweep_time", profile.sweep_time, 0.05)
        yield "vbw", profile.vbw, False, partial(driver.exchange, [driver.fill(profile.vbw, 1e5)])
        for name, step in profile.detectors.items():
            yield f"detectors.{name}", step.send, False, partial(driver.run_step, step)
        yield "trace_query", profile.trace_query, False, partial(_try_sweep, driver)
    elif isinstance(driver, Meter):
        yield "read_query", profile.read_query, False, partial(driver.read_dbm, 1e9)


def _never() -> None:
    raise AssertionError("a command that emits RF is never tried")


def _low_level_dbm(source: Generator) -> float:
    """The lowest that it has, so that the generator is left harmless."""
    queries = source.profile.range_queries
    if queries and source.answers(queries[2]):
        return source.read_number(queries[2])
    return -100.0


def _try_sweep(analyzer: Analyzer) -> None:
    analyzer.prepare()
    for centre_hz in (1.1e9, 1e9):  # the second is set and swept in one message, where the family allows
        analyzer.sweep(SweepSettings(centre_hz, 1e4, analyzer.max_attenuation_db, 0.0, time_s=0.05))
    rbw_hz = analyzer.rbw_at_most(100.0)  # as when a tone is looked for: an FFT, on most
    analyzer.sweep(SweepSettings(1e9, rbw_hz, analyzer.max_attenuation_db, 0.0, span_hz=20 * rbw_hz))
    analyzer.hand_back()
