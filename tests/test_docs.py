import re

import pytest

from benchtools.instruments.python.loading import SHIPPED
from benchtools.instruments.scpi.profiles import shipped_profiles
from tests.manual import PAGES, ROOT, with_outputs


def words(text):
    """Without its figures, whose last digits may differ between computers."""
    return re.sub(r"[-+\d.]+", "", text).split()


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, marks=[] if path.name == "README.md" else [pytest.mark.campaign], id=path.name)
        for path in PAGES
    ],
)
def test_a_pages_examples_print_what_it_shows_and_its_links_lead_somewhere(path):
    text = path.read_text(encoding="utf-8")
    assert words(with_outputs(text)) == words(text), "Run `python -m docs.remake`."
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (path.parent / target).exists(), target


def test_the_manual_lists_every_driver_and_every_warning():
    manual = "".join(path.read_text(encoding="utf-8") for path in PAGES)
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "benchtools").rglob("*.py"))
    codes = set(re.findall(r'(?:Finding|\.warn|\.assume)\(\s*"([a-z0-9-]+)"', source))
    assert len(codes) > 30
    assert [name for name in sorted({*codes, *shipped_profiles(), *SHIPPED}) if f"`{name}`" not in manual] == []
