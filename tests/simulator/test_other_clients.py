"""Clients that we did not write drive the simulator."""

import numpy as np
import pytest
from pytest import approx

from tests.benches import bench, simulated

ENDS = {"read_termination": "\n", "write_termination": "\n"}


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasure_drives_a_psg_and_reads_the_tone_on_an_esa():
    from pymeasure.instruments.agilent import Agilent8257D, AgilentE4408B

    with simulated(bench(sources=["E8257D"], analyzer="E4407B")) as simulation:
        source = Agilent8257D(simulation.resources["source 1"], visa_library="@py", **ENDS)
        analyzer = AgilentE4408B(simulation.resources["analyzer"], visa_library="@py", **ENDS)
        source.frequency, source.power = 2e9, -20
        source.enable()
        assert (source.frequency, source.power, source.is_enabled) == (2e9, -20, True)
        analyzer.start_frequency, analyzer.stop_frequency = 1.99e9, 2.01e9
        trace = analyzer.trace()
        assert (trace.max(), trace.argmax()) == approx((-20 - 6.5 + 20 - 30, 200), abs=1)
        assert source.check_errors() == analyzer.check_errors() == []
        source.adapter.close()
        analyzer.adapter.close()


def test_qcodes_drives_an_mxg():
    from qcodes.instrument_drivers.Keysight import KeysightN5183B

    with simulated(bench(sources=["N5183B"])) as simulation:
        source = KeysightN5183B("source", simulation.resources["source 1"], visalib="@py")
        source.frequency(1_842_500_000)
        source.power(-7)
        source.rf_output("on")
        assert (source.frequency(), source.power(), source.rf_output()) == (1_842_500_000, -7, True)
        assert simulation.world.highest_input_dbm == approx(-13.5)
        source.close()


def test_rsinstrument_drives_a_generator_and_an_analyzer():
    from RsInstrument import RsInstrument, StatusException

    with simulated(bench(sources=["SMA100B"], analyzer="FSW-26")) as simulation:
        source, analyzer = (
            RsInstrument(address, options="SelectVisa=socket") for address in simulation.resources.values()
        )
        source.write_str_with_opc(
            "SOURce1:FREQuency:CW 2 GHz;:SOURce1:POWer:LEVel:IMMediate:AMPLitude -20;:OUTPut1:STATe ON"
        )
        analyzer.write_str("INIT:CONT OFF;:FREQ:CENT 2GHz;SPAN 1MHz;:BAND 10kHz;:FORM REAL,32")
        analyzer.write_str_with_opc("INIT")
        assert np.max(analyzer.query_bin_or_ascii_float_list("TRAC:DATA? TRACE1")) == approx(-36.5, abs=0.1)
        with pytest.raises(StatusException, match="-222"):
            source.write_str("SOUR1:FREQ 90 GHz")
        source.close()
        analyzer.close()
