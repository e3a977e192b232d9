"""A procedure as a form, and files that are changed with their comments kept."""

import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchtools import InputError
from benchtools.api import forms, jobs
from benchtools.files.editing import with_keys
from benchtools.files.shipped import shipped_folder
from benchtools.storage.record import as_stored
from benchtools.storage.serials import check_serial
from tests.benches import SHIPPED_BENCHES

KEYS = st.sampled_from(["a", "b", "two tone", "x.y"])
VALUES = st.one_of(
    st.integers(-9, 9), st.booleans(), st.sampled_from(["", 'µ"#\n', "1"]), st.lists(st.integers(0, 3), max_size=2)
)
TABLE = st.dictionaries(KEYS, st.one_of(VALUES, st.dictionaries(KEYS, VALUES, max_size=2)), max_size=3)
FILE = st.dictionaries(KEYS, st.one_of(VALUES, TABLE, st.lists(TABLE, min_size=1, max_size=2)), max_size=4)


@given(FILE, FILE)
def test_a_changed_file_holds_just_the_wanted_keys_and_its_comment(before, wanted):
    text = with_keys(with_keys("# Keep me.\n", before), wanted)
    assert repr(sorted_out(tomllib.loads(text))) == repr(sorted_out(wanted))
    assert "# Keep me.\n" in text


def sorted_out(value):
    """With `repr`, this tells true from 1."""
    if isinstance(value, dict):
        return {key: sorted_out(value[key]) for key in sorted(value)}
    return [sorted_out(each) for each in value] if isinstance(value, list) else value


@pytest.mark.parametrize(
    ("name", "typed"),
    [
        ("pim", {"power": "40", "limit": "-110 dBm"}),
        ("datasheet", {"frequency": "1.2, 1.4", "spec": [{"figure": "gain_db", "min": "19", "band": "1-1.3 GHz"}]}),
        ("corners", {"conditions": [{"name": "temperature", "values": "0 C, 50 C"}], "spec": []}),
    ],
)
def test_a_saved_procedure_plans_what_its_form_did(name, typed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    procedure = shipped_folder("procedures") / f"{name}.toml"
    bench = shipped_folder("configs") / f"{SHIPPED_BENCHES[name]}.toml"
    settings = forms.settings_from(procedure, typed)
    saved = forms.save_procedure(procedure, bench, settings, "mine", replaces=False)
    planned, again, untouched = (
        as_stored(jobs.prepare_any(path, bench, own).limits.procedure)
        for path, own in ((procedure, settings), (saved, None), (procedure, None))
    )
    assert again == planned != untouched
    assert saved.read_text(encoding="utf-8").splitlines()[0] == procedure.read_text(encoding="utf-8").splitlines()[0]
    with pytest.raises(InputError, match="already"):
        forms.save_procedure(procedure, bench, settings, "mine", replaces=False)


@pytest.mark.parametrize(
    ("pattern", "fits", "misfits"),
    [("J-####", "j-0417", ["0417", "J-417", "J-04170", "J-04A7"]), ("@?.*", "A1.x y", ["11.x", "A1x"])],
)
def test_a_serial_must_fit_its_lots_pattern_whole(pattern, fits, misfits):
    check_serial(fits, pattern)
    for serial in misfits:
        with pytest.raises(InputError, match=serial):
            check_serial(serial, pattern)
