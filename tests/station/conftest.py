import os
from unittest import mock

import pytest

from tests.served import BROWSER, chromium, serving, until


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("station")
    with mock.patch.dict(os.environ, BENCHTOOLS_HOME=str(folder / "home"), BENCHTOOLS_DEBUG="1"):
        os.environ.pop("BENCHTOOLS_DB", None)
        with serving(folder) as running:
            yield running


@pytest.fixture(autouse=True)
def _no_run_is_left(request):
    """The tests of a module share a server, and one that fails must not fail the next."""
    served = request.getfixturevalue("served") if "served" in request.fixturenames else None
    yield
    if served and _is_running(served):
        served.call("stop")
        until(lambda: not _is_running(served))


def _is_running(served):
    return any(each["status"] == "going" for each in served.call("runs", search="unfinished")["runs"])


@pytest.fixture(scope="module")
def browser():
    if BROWSER is None:
        pytest.skip("no Chromium on PATH or in BENCHTOOLS_BROWSER")
    with chromium() as running:
        yield running
