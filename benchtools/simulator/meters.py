"""Simulated power meters."""

from benchtools.simulator.instrument import Call, Instrument
from benchtools.simulator.scpi import ScpiError, boolean, choice, number
from benchtools.simulator.world import World
from benchtools.units import from_db, to_db

MODELS = {"N1914A": "Keysight Technologies,N1914A,{},A2.01.15", "NRP40T": "ROHDE&SCHWARZ,NRP40T,{},03.50.25102101"}
_NOISE_MW = from_db(-75.0)
_OVERLOAD_MW = from_db(20.0)


class Meter(Instrument):
    def __init__(self, world: World, name: str, serial: str) -> None:
        super().__init__(world, MODELS[name].format(serial), signed=name == "N1914A")
        self._result: float | None = None
        self.add_common_commands(error_queue=True)
        sense = "[:SENSe#]"
        self.setting(f"{sense}:FREQuency", "frequency", number, 50e6)
        self.setting(":UNIT#:POWer", "unit", choice("DBM", "W"), "DBM" if self.signed else "W")
        self.setting(f"{sense}:AVERage[:STATe]", "averaging", boolean, True)
        self.setting(f"{sense}:AVERage:COUNt:AUTO", "auto_count", boolean, True)
        self.setting(f"{sense}:AVERage:COUNt", "count", lambda text: self.within(number(text), 1, 1024, False), 4.0)
        self.setting(":INITiate#:CONTinuous", "continuous", boolean, self.signed)
        self.setting(":TRIGger#:SOURce", "trigger", choice("IMMediate", "BUS", "HOLD"), "IMM")
        self.on(":INITiate#[:IMMediate]", self._measure)
        self.on(":FETCh#?", self._fetch)
        self.on(":CALibration#:ZERO:AUTO", self._zero)
        if self.signed:
            self.on(":READ#?", lambda call: self._measure(call) or self._fetch(call))
            self.setting(":TRIGger#:DELay:AUTO", "delay", boolean, True)
            corrections = (f"{sense}:CORRection:GAIN2", f"{sense}:CORRection:DCYCle")
            for node in (*corrections, ":CALCulate#:GAIN", ":CALCulate#:RELative"):
                self.setting(f"{node}:STATe", node, boolean, False)
        else:
            self.setting(f"{sense}:FUNCtion", "function", str, '"POW:AVG"')
            self.setting(f"{sense}:AVERage:TCONtrol", "control", choice("REPeat", "MOVing"), "REP")
            self.setting(f"{sense}:CORRection:OFFSet:STATe", "offset", boolean, False)

    def _measure(self, _: Call) -> float:
        if self.state["continuous"]:
            raise ScpiError(-213, "Init ignored")
        self.world.clock.sleep(0.025 * self.state["count"])
        power_mw = self.world.at_meter_mw()
        if power_mw > _OVERLOAD_MW:
            self.report(ScpiError(-231, "Data questionable;Input Overload"))
        self._result = min(power_mw, _OVERLOAD_MW) + self.world.rng.normal(0, _NOISE_MW)
        return 0.0

    def _fetch(self, _: Call) -> float:
        if self._result is None:
            raise ScpiError(-230, "Data corrupt or stale")
        if self.state["unit"] == "W":
            return self._result / 1000
        return to_db(self._result) if self._result > 0 else 9.91e37

    def _zero(self, _: Call) -> None:
        if self.world.at_meter_mw() > 100 * _NOISE_MW:
            raise ScpiError(-231, "Data questionable;ZERO ERROR")
        self.world.clock.sleep(8.0)
