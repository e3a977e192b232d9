import collections
import json
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from benchtools.cli import main


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Leave all but the first cases of a test that is marked `quick_cases(count)` to the campaign."""
    seen = collections.Counter()
    for item in items:
        if marker := item.get_closest_marker("quick_cases"):
            seen[item.function] += 1
            if seen[item.function] > marker.args[0]:
                item.add_marker(pytest.mark.campaign)


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    """No test touches the user's database or the checkout."""
    monkeypatch.setenv("BENCHTOOLS_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("BENCHTOOLS_DEBUG", "1")
    monkeypatch.delenv("BENCHTOOLS_DB", raising=False)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Runs a command; gives its exit status, its output (parsed, with --json) and its errors."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return ended.value.code, json.loads(out) if "--json" in arguments else out, err

    return run


@pytest.fixture
def no_reports(monkeypatch):
    """Drawing a report takes ten times as long as the analysis, so tests of the figures do without."""
    monkeypatch.setattr("benchtools.reports.run_page.run_page", lambda *_: "")
