"""A run folder's files while a backup tool or Excel has them open. On Windows they really are; elsewhere mocked."""

import contextlib
import itertools
import os
import sys
from pathlib import Path
from unittest import mock

import pytest
from pytest import approx

import benchtools
from benchtools.storage.readings_file import ReadingsFile, read_readings
from tests.benches import TWO_TONE, bench, measure, watch

SHORT = TWO_TONE | {"two_tone": {"start": -12, "stop": -4, "step": 2, "max_order": 3}}


@contextlib.contextmanager
def held(path, lets_write):
    if sys.platform == "win32":
        import _winapi

        handle = _winapi.CreateFile(str(path), _winapi.GENERIC_READ, 3 if lets_write else 1, 0, 3, 0, 0)
        try:
            yield
        finally:
            _winapi.CloseHandle(handle)
        return
    real_open, real_replace = Path.open, os.replace

    def refuse(target, is_refused=True):
        if Path(target) == path and is_refused:
            raise PermissionError(13, "Permission denied", str(path))

    def opening(target, mode="r", *more, **options):
        refuse(target, mode not in ("r", "rb") and not lets_write)
        return real_open(target, mode, *more, **options)

    with (
        mock.patch.object(Path, "open", opening),
        mock.patch("os.replace", lambda source, target: refuse(target) or real_replace(source, target)),
    ):
        yield


def interrupted_run(folder):
    def stop(reading, *_):
        if (reading.input_dbm, reading.role) == (-8, "data"):
            raise KeyboardInterrupt

    return measure(folder, SHORT, bench(), progress=stop).result.run


@pytest.mark.campaign
def test_a_backup_tool_that_reads_run_json_all_along_stops_nothing(tmp_path):
    with contextlib.ExitStack() as stack:
        count = itertools.count()

        def back_up(*_):
            if next(count) == 0:
                stack.enter_context(held(tmp_path / "run0" / "run.json", lets_write=True))

        lab = bench(simulator={"sources": [{}, {"loss_error": 1}]})  # its warning is written in mid-run
        outcome = measure(tmp_path, SHORT, lab, progress=back_up)
    assert (outcome.error, outcome.result.status) == (None, "complete")
    assert "tone-imbalance" in outcome.codes


def test_a_run_resumes_while_excel_has_its_readings_and_they_are_joined_later(tmp_path):
    run = interrupted_run(tmp_path)
    with held(run / "readings.csv", lets_write=False):
        outcome = watch(lambda: benchtools.resume(run))
    assert outcome.first.oip3_dbm == approx(35, abs=0.15)
    assert "file-held" in outcome.codes
    rows = read_readings(run)
    assert "file-held" not in {warning.code for warning in benchtools.resume(run).warnings}
    assert read_readings(run).equals(rows)
    assert len((run / "readings.csv").read_text().splitlines()) == len(rows) + 1


def test_a_lock_on_the_readings_in_mid_run_loses_none(tmp_path):
    real, count, seen = ReadingsFile._write, itertools.count(), []

    def locked(file, data):
        if next(count) == 20:
            raise PermissionError(13, "Permission denied")
        real(file, data)

    with mock.patch.object(ReadingsFile, "_write", locked):
        outcome = measure(tmp_path, SHORT, bench(), progress=lambda reading, *_: seen.append(reading.line))
    assert outcome.codes == {"not-saturated"}
    assert read_readings(outcome.result.run)["line"].tolist() == seen


@pytest.mark.campaign
def test_a_file_that_cannot_be_had_at_all_is_named_with_the_cause(tmp_path):
    run = interrupted_run(tmp_path)
    before = read_readings(run)
    with held(run / "run.json", lets_write=False):
        outcome = watch(lambda: benchtools.resume(run))
    with pytest.raises(benchtools.BenchError, match=r"run\.json is open in another program"):
        raise outcome.error
    assert not outcome.rf_was_on
    assert read_readings(run).equals(before)
    assert watch(lambda: benchtools.resume(run)).result.status == "complete"
