import numpy as np
import pytest
from pytest import approx

from benchtools.simulator.scpi import take_message
from tests.benches import bench, simulated

LINEAR = {"model": "power-law"}


def talk(instrument, text):
    reply = instrument.handle(take_message(text.encode() + b"\n")[0])
    return reply and reply.decode().strip()


def trace(analyzer, settings):
    reply = talk(analyzer, f":INIT:CONT OFF;{settings};:INIT;*WAI;:TRAC? TRACE1")
    assert not analyzer.errors
    return np.array(reply.split(","), float)


def two_tones(level_dbm, **options):
    lab = simulated(bench(LINEAR, pad=0, **options))
    for name, megahertz in (("source 1", 2000), ("source 2", 2001)):
        talk(lab.instruments[name], f":FREQ {megahertz} MHZ;:POW {level_dbm + 6.5};:OUTP ON")
    return lab.instruments["analyzer"]


def test_forms_branches_suffixes_and_silence():
    source = simulated(bench()).instruments["source 1"]
    talk(source, "source:frequency:cw 1.5 GHz;MODE CW;:pow -3dbm;")
    assert [float(x) for x in talk(source, "FREQ?;*OPC?;:SOUR:POW:LEV:IMM:AMPL?").split(";")] == [1.5e9, 1, -3]
    for wrong, code in ((":FREQU?", -113), (":FREQ 1 W", -131), (":OUTP MAYBE", -224), (":OUTP2 ON", -114)):
        assert talk(source, wrong) is None
        assert talk(source, "SYST:ERR?").startswith(f"{code},")
    assert talk(source, "SYST:ERR?") == '+0,"No error"'


def test_a_block_is_read_by_its_length():
    assert take_message(b':MEM:DATA "a;b",#14;\n;\n') is None
    assert take_message(b':MEM:DATA "a;b",#14;\n;\n;*OPC?\nrest') == (
        [(':MEM:DATA "a;b",', b";\n;\n"), ("*OPC?", b"")],
        b"rest",
    )


def test_an_excessive_level_is_clipped_by_an_esg_and_ignored_by_an_rs():
    esg, rs, _ = simulated(bench(sources=["E4438C", "SMB100A"])).instruments.values()
    assert [float(talk(source, ":POW 40;:POW?")) for source in (esg, rs)] == [20, -30]


def test_an_offset_moves_the_reading_and_the_dut_records_its_peak():
    lab = simulated(bench())
    talk(lab.instruments["source 1"], ":POW:OFFS -30;:POW -20;:OUTP ON;:OUTP OFF")
    assert lab.world.highest_input_dbm == approx(10 - 6.5)


@pytest.mark.parametrize(
    ("detector", "time_s", "mean_db", "spread_db"),
    [
        (":DET:TRAC AVER;:AVER:TYPE RMS", 100, 0, 4.34 / np.sqrt(106.4)),
        (":DET:TRAC AVER;:AVER:TYPE LOG", 10, -2.51, 5.57 / np.sqrt(10)),
        (":DET:TRAC SAMP", 10, -2.51, 5.57),
    ],
)
def test_detectors_have_the_textbook_noise_statistics(detector, time_s, mean_db, spread_db):
    analyzer = simulated(bench(LINEAR)).instruments["analyzer"]
    levels = trace(analyzer, f":FREQ:SPAN 0;:POW:ATT 20;:BAND 10 KHZ;:SWE:POIN 10001;TIME {time_s};{detector}")
    assert levels.mean() == approx(-154 + 20 + 40.27 + mean_db, abs=0.15)
    assert levels.std() == approx(spread_db, rel=0.05)


def test_the_rbw_shape_and_the_phase_noise():
    analyzer, zero_span = (
        two_tones(-10),
        ":FREQ:SPAN 0;:SWE:TIME 1;:DET:TRAC AVER;:AVER:TYPE RMS;:POW:ATT 10;:BAND 1000",
    )
    levels = [trace(analyzer, f"{zero_span};:FREQ:CENT {2e9 - offset}") for offset in (0, 500, 10_000)]
    assert [10 * np.log10(np.mean(10 ** (x / 10))) for x in levels] == approx([-10, -13.01, -10 - 114 + 30.27], abs=0.4)


def test_the_analyzers_own_im_follows_its_attenuator_and_it_can_overload():
    analyzer, own = two_tones(-10), ":FREQ:SPAN 0;CENT 1999 MHZ;:BAND 10;:DET:TRAC AVER;:SWE:TIME 10"
    for attenuation_db in (6, 16):
        assert trace(analyzer, f"{own};:POW:ATT {attenuation_db}").mean() == approx(
            -30 - 2 * (20 + attenuation_db), abs=0.2
        )
        assert talk(analyzer, ":STAT:QUES:INT:COND?") == "+0"
    trace(analyzer, ":POW:ATT 0")
    assert talk(analyzer, ":STAT:QUES:INT:COND?") == "+16"


def test_a_seed_repeats():
    first, again, other = (trace(two_tones(-30, simulator={"seed": seed}), ":FREQ:SPAN 0") for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def test_an_rsa_drops_a_message_that_comes_too_soon():
    lab = simulated(bench(analyzer="RSA3045"))
    replies = []
    for wait_s in (0, 0.01, 0.05):
        lab.world.clock.sleep(wait_s)
        replies.append(talk(lab.instruments["analyzer"], ":INIT:CONT?"))
    assert replies == ["1", None, "1"]
