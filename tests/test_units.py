import pytest
from pytest import approx

from benchtools import units
from benchtools.errors import InputError


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (units.parse_hz, "1.8425e9", 1.8425e9),
        (units.parse_hz, "1,5 ghz", 1.5e9),
        (units.parse_dbm, "20 W", approx(43.01, abs=0.01)),
        (units.parse_dbm, "−10\u00a0dBm", -10),
        (units.parse_dbm, "1 µW", approx(-30)),
        (units.parse_ci_db, "-150 dBc", 150),
        (units.parse_seconds, "2 min", 120),
        (units.parse_band, "1850-1910MHz", units.Band(1850e6, 1910e6)),
        (units.parse_band, "900 MHz to 1.1e9", units.Band(900e6, 1.1e9)),
    ],
)
def test_quantities_as_people_type_them(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize("text", ["", "nan", "1e999", "2 dBm", "1,930 MHz", "-1 GHz", True])
def test_what_is_no_frequency_is_refused(text):
    with pytest.raises(InputError):
        units.parse_hz(text)
