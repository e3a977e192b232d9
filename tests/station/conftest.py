import os
from unittest import mock

import pytest

from tests.served import BROWSER, chromium, serving


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("station")
    with mock.patch.dict(os.environ, BENCHTOOLS_HOME=str(folder / "home"), BENCHTOOLS_DEBUG="1"):
        os.environ.pop("BENCHTOOLS_DB", None)
        with serving(folder) as running:
            yield running


@pytest.fixture(scope="module")
def browser():
    if BROWSER is None:
        pytest.skip("no Chromium on PATH or in BENCHTOOLS_BROWSER")
    with chromium() as running:
        yield running
