import math

import pytest

from benchtools import InputError
from benchtools.storage.carrier_plans import read_plan
from benchtools.storage.small_tables import read_gain_settings, read_loss


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_text(content, encoding="utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "content",
    [
        "Frequency (GHz),Loss (dB)\n3,2.5\n1,1.5\n",
        "1e9,1.5\n3e9,2.5\n",
        "f/MHz;S21/dB\n1000;-1,5\n3000;-2,5\n",
        "Freq (MHz),Return loss (dB),Insertion loss (dB)\n1000,25,1.5\n3000,22,2.5\n",
        "!CSV A.01.01\nBEGIN CH1_DATA\nFreq(Hz),S21(DB),S21(DEG)\n1e9,-1.5,-40\n3e9,-2.5,-120\nEND\n",
    ],
)
def test_a_loss_table_is_interpolated(saved, content):
    assert read_loss(saved(content)).at(2e9) == pytest.approx(2.0)


@pytest.mark.parametrize(
    "content",
    [
        "# GHz S MA R 50\n1 0 0 .5 -30 .1 0 0 0\n3 0 0 .5 -90 .1 0 0 0\n",
        "! pad\n# mhz s db r 50\n1000 -40 0 −6.0206 0 -20 0 -40 0\n3000 -40 0 -6.0206 0 -20 0 -40 0\n",
        "# Hz S RI R 50\n1e9 0 0 .3 .4 .1 0 0 0\n3e9 0 0 0 -.5 .1 0 0 0\n",
    ],
)
def test_touchstone_gives_the_forward_loss(saved, content):
    assert read_loss(saved(content, "PAD.S2P")).at(2e9) == pytest.approx(20 * math.log10(2), abs=1e-4)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Frequency (GHz),Loss (dB)\n1,-1.5\n3,-2.5\n", "every loss is negative"),
        ("Frequency (GHz),Loss (dB)\n1,1.5\n3,tbd\n", "line 3: 'tbd'"),
        ("Frequency (GHz),Loss (dB)\n1,1.5\n1,2.5\n", "two losses"),
        ("Frequency (GHz),Return loss (dB)\n1,25\n3,22\n", "no loss column"),
    ],
)
def test_a_doubtful_loss_table_is_refused(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_loss(saved(content))


@pytest.mark.parametrize(
    "content",
    [
        "frequency,power,bandwidth\n1935 MHz,10 W,9 MHz\n1.96 GHz,30 dBm,CW\n",
        "Carrier,Centre (MHz),Power (W),Power (dBm),BW (kHz)\n#1,1935,10,40,9000\n#2,1960,1,30,\nTotal,,11,40.4,\n",
        "Name;Freq (MHz);Symbol rate (MHz);OBW (MHz);Level (dBW)\nMax TV;1935;7,5;9;10\nBeacon;1960;;-;0\n",
    ],
)
def test_a_plan_keeps_every_carrier(saved, content):
    load = read_plan(saved(content))
    assert list(load.frequencies_hz) == pytest.approx([1935e6, 1960e6])
    assert list(load.powers_mw) == pytest.approx([1e4, 1e3])
    assert list(load.bandwidths_hz) == [9e6, 0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("frequency (MHz),level (dB)\n1935,0\n1960,-3\n", "is relative"),
        ("frequency (MHz),power\n1935,40\n1960,\n", "line 3: a value is missing"),
        ("frequency (MHz),power (dBm/Hz)\n1935,-30\n", "no power column"),
    ],
)
def test_a_doubtful_plan_is_refused(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_plan(saved(content))


def test_settings_named_max_and_min_are_not_taken_for_summaries(saved):
    path = saved("Setting,NF (dB),Output IP3 (dBm),IIP3 (dBm)\nMax gain,3,20,-10\nMid,8,21,0\nMin,15,22,10\n")
    assert read_gain_settings(path) == [("Max gain", 3, -10), ("Mid", 8, 0), ("Min", 15, 10)]


def test_an_output_intercept_is_not_taken_for_the_input_one(saved):
    with pytest.raises(InputError, match="no iip3 column"):
        read_gain_settings(saved("Setting,NF (dB),Output IP3 (dBm)\nHigh,3,20\n"))


_TWO_PORT = "1 0 0 0.5 0 0.1 0 0 0\n3 0 0 0.5 0 0.1 0 0 0\n"
_VERSION_2 = "[Version] 2.0\n# GHz S MA R 50\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n{}[Network Data]\n"


@pytest.mark.parametrize(
    ("name", "head"),
    [
        ("a.s2p", "# MA R 50 GHz\n"),
        ("a.s2p", "# r 50.0 s ghz ! a remark\n"),
        ("a.s2p", "#\n"),
        ("a.ts", _VERSION_2.format("")),
    ],
)
def test_a_touchstone_file_reads_alike_whatever_its_options_order_or_version(saved, name, head):
    assert read_loss(saved(head + _TWO_PORT, name)).at(2e9) == pytest.approx(20 * math.log10(2))


@pytest.mark.parametrize(
    ("name", "head"), [("a.s2p", "# GHz S MA R 75\n"), ("a.ts", _VERSION_2.format("[Reference] 50 75\n"))]
)
def test_a_touchstone_file_for_75_ohms_is_refused(saved, name, head):
    with pytest.raises(InputError, match="75 ohms"):
        read_loss(saved(head + _TWO_PORT, name))
