import itertools
import re

import pytest

from benchtools.instruments.python.loading import CONTROLS, SHIPPED
from benchtools.instruments.scpi.profiles import shipped_profiles
from docs import key_reference
from tests.manual import PAGES, ROOT, with_outputs

NUMBER = re.compile(r"(?<![\w.])[-+]?\d+(?:\.\d+)?")
WHEN = re.compile(r"\d{4}-?\d\d-?\d\d([T _-]\d\d[:-]?\d\d([:-]?\d\d)?)|\d{4}-\d\d-\d\d")


def differences(printed, shown):
    """The lines that differ. Dates are left out, and a last decimal may be off by two, as between computers."""

    def is_same(line, other):
        line, other = WHEN.sub("", line), WHEN.sub("", other)
        if NUMBER.sub("#", line).split() != NUMBER.sub("#", other).split():
            return False
        pairs = zip(NUMBER.findall(line), NUMBER.findall(other), strict=True)
        return all(abs(float(a) - float(b)) <= 2.01 * 10 ** -len(a.partition(".")[2]) * ("." in a) for a, b in pairs)

    pairs = itertools.zip_longest(printed.splitlines(), shown.splitlines(), fillvalue="")
    return [pair for pair in pairs if not is_same(*pair)]


def test_a_changed_figure_is_a_difference_and_a_changed_last_decimal_is_not():
    assert not differences("OIP3  35.02 dBm at 2 GHz", "OIP3 35.01 dBm at 2 GHz")
    for other in (
        "OIP3 35.12 dBm at 2 GHz",
        "OIP3 -35.02 dBm at 2 GHz",
        "OIP3 35.02 dBm at 3 GHz",
        "OIP2 35.02 dBm at 2 GHz",
    ):
        assert differences("OIP3 35.02 dBm at 2 GHz", other)


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, marks=[] if path.name == "README.md" else [pytest.mark.campaign], id=path.name)
        for path in PAGES
    ],
)
def test_a_pages_examples_print_what_it_shows_and_its_links_lead_somewhere(path):
    text = path.read_text(encoding="utf-8")
    assert differences(with_outputs(text), text) == [], "Run `python -m docs.remake`."
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (path.parent / target).exists(), target


def test_the_manual_lists_every_driver_and_every_warning():
    manual = "".join(path.read_text(encoding="utf-8") for path in PAGES)
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "benchtools").rglob("*.py"))
    codes = set(re.findall(r'(?:Finding|\.warn|\.assume)\(\s*"([a-z0-9-]+)"', source))
    assert len(codes) > 30
    assert [
        name for name in sorted({*codes, *shipped_profiles(), *SHIPPED, *CONTROLS}) if f"`{name}`" not in manual
    ] == []


def test_the_reference_of_keys_is_current_and_explains_each():
    text = (ROOT / "docs" / "keys.md").read_text(encoding="utf-8")
    assert text == key_reference.page(), "Run `python -m docs.remake`."
    assert re.findall(r"^\| (`\S+`).*\| +\|$", text, re.M) == [], "Write a line under the key in its schema."
