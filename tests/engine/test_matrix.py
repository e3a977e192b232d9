"""Every kind and level mode against every bad bench and awkward DUT. `tests/matrix.py` says what a clean cell is."""

import pytest

from tests import matrix
from tests.manual import ROOT

QUICK = {
    ("held output", "class C"),
    ("golomb from one source", "analyzer TOI -5 dBm"),
    ("held input", "source IM at 180 degrees"),
    ("found OIP3", "one source 4 dB low"),
    ("held output", "a cable loses 3 dB at 50%"),
    ("found OIP3", "gain sinks 0.7 dB"),
    ("held output", "a spur 30 Hz from a product"),
    ("found OIP3", "a reference drifts 0.1 ppm/s"),
    ("found LF", "ALC"),
}
"""One cell for each of the engine's checks. The others are in the campaign."""


@pytest.mark.parametrize(
    ("mode", "condition"),
    [pytest.param(*cell, marks=[] if cell in QUICK else [pytest.mark.campaign]) for cell in matrix.CELLS],
)
def test_a_cell_is_clean(mode, condition, tmp_path):
    assert matrix.cell_faults(tmp_path, mode, condition) == []


def test_every_kind_that_measures_is_in_the_matrix():
    assert {mode.kind for mode in matrix.MODES.values()} == matrix.MEASURING_KINDS
    assert set(matrix.CELLS) >= QUICK


def test_the_safety_page_lists_each_fault_that_a_kind_cannot_show():
    page = (ROOT / "docs" / "safety.md").read_text(encoding="utf-8")
    unseen = {matrix.CONDITIONS[condition].unseen(matrix.MODES[mode]) for mode, condition in matrix.CELLS}
    assert [words for words in unseen - {None} if words not in page] == []
