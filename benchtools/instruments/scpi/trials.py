"""Each command of a profile, as something that `benchtools check` can try with RF off."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from benchtools.errors import RejectedError
from benchtools.instruments.scpi.analyzer import ScpiAnalyzer
from benchtools.instruments.scpi.driver import Driver
from benchtools.instruments.scpi.generator import Generator
from benchtools.instruments.scpi.meter import Meter
from benchtools.instruments.scpi.profiles import Setting, Step
from benchtools.instruments.traces import SweepSettings

Attempt = tuple[str, str, bool, Callable[[], object]]
"""A profile's key, its command, whether it is optional, and how to try it."""


def attempts(driver: Driver[Any]) -> Iterator[Attempt]:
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
            yield f"setup.{name}", step.send, step.optional, partial(_try_step, driver, step)
    if isinstance(driver, ScpiAnalyzer):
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
    elif isinstance(driver, ScpiAnalyzer):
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


def _try_step(driver: Driver[Any], step: Step) -> None:
    if step.optional and step.query and not driver.answers(step.query):
        raise RejectedError(f"{driver} does not answer '{driver.fill(step.query)}'.")
    driver.run_step(step.model_copy(update={"optional": False}))


def _never() -> None:
    raise AssertionError("a command that emits RF is never tried")


def _low_level_dbm(source: Generator) -> float:
    """Give the lowest that it has, so that the generator is left harmless."""
    queries = source.profile.range_queries
    if queries and source.answers(queries[2]):
        return source.read_number(queries[2])
    return -100.0


def _try_sweep(analyzer: ScpiAnalyzer) -> None:
    analyzer.prepare()
    for centre_hz in (1.1e9, 1e9):  # the second is set and swept in one message, where the family allows
        analyzer.sweep(SweepSettings(centre_hz, 1e4, analyzer.max_attenuation_db, 0.0, time_s=0.05))
    rbw_hz = analyzer.rbw_at_most(100.0)  # as when a tone is looked for: an FFT, on most
    analyzer.sweep(SweepSettings(1e9, rbw_hz, analyzer.max_attenuation_db, 0.0, span_hz=20 * rbw_hz))
