"""Simulated signal generators: one model of each family, in its own dialect and with its own quirks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from benchtools.simulator import arb
from benchtools.simulator.instrument import Call, Instrument
from benchtools.simulator.scpi import ScpiError, boolean, choice, decibels, number, number_and_suffix
from benchtools.simulator.world import Emission, World


@dataclass(frozen=True)
class Model:
    family: str
    identity: str
    frequency_hz: tuple[float, float]
    level_dbm: tuple[float, float]
    options: str = ""
    vector: bool = False
    paths: int = 1


_AGILENT, _RS = "Agilent Technologies, {}, {{}}, B.01.86", "Rohde&Schwarz,{},1419.8888K02/{{}},5.40.102.30"
_RIGOL = "Rigol Technologies,{},{{}},00.01.06"
MODELS = {
    "N5181B": Model("mxg", _AGILENT, (9e3, 6e9), (-144, 26), "506,UNT"),
    "N5182B": Model("mxg", _AGILENT, (9e3, 6e9), (-144, 26), "506,656,UNT", vector=True),
    "N5183B": Model("mxg", _AGILENT, (9e3, 20e9), (-130, 26), "520,1E1,UNT"),
    "E8257D": Model("psg", _AGILENT, (250e3, 20e9), (-135, 25), "520,1E1"),
    "E4438C": Model("esg", _AGILENT, (250e3, 6e9), (-136, 20), "506,602", vector=True),
    "SMA100B": Model("rs", _RS, (8e3, 20e9), (-145, 30), "SMAB-B120"),
    "SMB100A": Model("rs", _RS, (9e3, 6e9), (-145, 30), "SMB-B106"),
    "SMBV100B": Model("rs", _RS, (8e3, 6e9), (-145, 30), "SMBVB-B106", vector=True),
    "SMW200A": Model("rs", _RS, (100e3, 6e9), (-145, 30), "SMW-B106,SMW-B206", vector=True, paths=2),
    "SSG3032X": Model("siglent", "Siglent Technologies,{},{{}}, 03.01.16r2", (9e3, 3.2e9), (-110, 20)),
    "DSG830": Model("dsg800", _RIGOL, (9e3, 3e9), (-110, 20)),
    "DSG3060": Model("dsg3000", _RIGOL, (9e3, 6e9), (-140, 20)),
}

_SOURCE = "[:SOURce#]"
_LEVEL = "[:LEVel][:IMMediate]"
_DBUV_OVER_DBM = 106.99
_AM_PEAK_DB = 6.0  # at full depth; only its peaks are modelled


class Generator(Instrument):
    """Each RF path keeps its settings under its own keys, such as `level1`."""

    def __init__(self, world: World, name: str, serial: str) -> None:
        self.model = model = MODELS[name]
        self.family = family = model.family
        super().__init__(world, model.identity.format(name).format(serial), family in ("mxg", "psg", "esg"))
        self.cabled: dict[int, int] = {}
        """Which of the world's sources each path feeds."""
        self.files: dict[str, arb.Waveform] = {}
        if not family.startswith("dsg"):
            self.add_common_commands(error_queue=family != "siglent")
        self._path_setting(":OUTPut#[:STATe]", "rf", boolean, False)
        self._path_setting(f"{_SOURCE}:FREQuency[:CW|:FIXed]", "frequency", self._frequency, 1e9)
        self.on(f"{_SOURCE}:FREQuency[:CW|:FIXed]?", self._frequency_reply)
        level = ":LEVel" if family.startswith("dsg") else f":POWer{_LEVEL}[:AMPLitude]"
        self._path_setting(_SOURCE + level, "level", decibels, -30.0 if family == "rs" else model.level_dbm[0])
        self.on(_SOURCE + level, self._set_level)
        self.on(f"{_SOURCE}{level}?", self._level_reply)
        if family != "siglent":
            self.setting(":UNIT:POWer", "unit", choice("DBM", "DBUV", "V"), "DBM")
        {"rs": self._add_rs, "siglent": self._add_siglent}.get(
            family, self._add_keysight if self.signed else self._add_rigol
        )()

    def _path_setting(self, notation: str, name: str, parse: Callable[[str], Any], preset: Any) -> None:
        for path in range(1, self.model.paths + 1):
            self._presets[f"{name}{path}"] = self.state[f"{name}{path}"] = preset
        self.on(notation, lambda call: self.state.__setitem__(self._key(name, call), parse(call.argument)))
        self.on(f"{notation}?", lambda call: self.state[self._key(name, call)])

    def _key(self, name: str, call: Call) -> str:
        if not 1 <= call.suffix <= self.model.paths:
            raise ScpiError(-114, "Header suffix out of range")
        return f"{name}{call.suffix}"

    def _add_scpi_basics(self) -> None:
        self.on("*OPT?", lambda _: self.model.options)
        self._path_setting(f"{_SOURCE}:FREQuency:MODE", "sweep", choice("CW", "FIXed", "LIST", "SWEep"), "CW")
        self._path_setting(f"{_SOURCE}:POWer:MODE", "power_mode", choice("CW", "FIXed", "LIST", "SWEep"), "FIX")
        self._path_setting(f"{_SOURCE}:POWer{_LEVEL}:OFFSet", "offset", decibels, 0.0)
        self._path_setting(f"{_SOURCE}:FREQuency:MULTiplier", "multiplier", number, 1.0)
        self._path_setting(f"{_SOURCE}:FREQuency:OFFSet", "frequency_offset", number, 0.0)
        self.setting(f"{_SOURCE}:ROSCillator:SOURce", "reference", choice("INTernal", "EXTernal"), "INT")

    def _add_keysight(self) -> None:
        self._add_scpi_basics()
        for node in ("FREQuency:OFFSet", "FREQuency:REFerence", "POWer:REFerence"):
            self.setting(f"{_SOURCE}:{node}:STATe", node, boolean, False)
        self.setting(f"{_SOURCE}:POWer:ALC[:STATe]", "alc", boolean, True)
        self.setting(f"{_SOURCE}:POWer:ATTenuation:AUTO", "auto_attenuation", boolean, True)
        self.on(":STATus:QUEStionable:POWer:CONDition?", lambda _: 2 * self._unlevelled())
        self.on(":STATus:QUEStionable:FREQuency:CONDition?", lambda _: 0)
        self.on(":DIAGnostic:CPU:INFOrmation:OPTions:DETail?", lambda _: self.model.options)
        if self.family != "psg":  # this PSG has no modulation option
            self._path_setting(":OUTPut:MODulation[:STATe]", "modulation", boolean, True)
            for kind in ("AM", "FM", "PM", "PULM"):
                self.setting(f"{_SOURCE}:{kind}#:STATe", kind, boolean, False)
        if self.family == "mxg":
            self._path_setting(f"{_SOURCE}:POWer:USER:MAX", "limit", decibels, 30.0)
            self._path_setting(f"{_SOURCE}:POWer:USER:ENABle", "limited", boolean, False)
        if self.model.vector:
            root = f"{_SOURCE}:RADio:ARB"
            for memory in (":MMEMory", ":MEMory"):
                self.on(f"{memory}:DATA", lambda call: self._store(call, arb.decode_keysight))
            self._add_arb(root, f"{root}:WAVeform")
            self._path_setting(f"{root}:SCLock:RATE", "clock", lambda t: self.within(number(t), 1e3, 1e8, True), 1e8)
            self.on(f"{root}:SCLock:RATE?", lambda call: 1e8 if call.argument else self.state["clock1"])
            self.setting(f"{root}:RSCaling", "scaling", lambda text: self.within(number(text), 1, 100, True), 70.0)

    def _add_rs(self) -> None:
        self._add_scpi_basics()
        self._path_setting(f"{_SOURCE}:POWer:LIMit[:AMPLitude]", "limit", decibels, 30.0)
        self._path_setting(f"{_SOURCE}:MODulation[:ALL][:STATe]", "modulation", boolean, False)
        self._path_setting(f"{_SOURCE}:POWer:ALC[:STATe]", "alc", choice("ON", "OFF", "AUTO", "1", "0"), "AUTO")
        self._path_setting(f"{_SOURCE}:CORRection[:STATe]", "correction", boolean, False)
        self._path_setting(f"{_SOURCE}:POWer:SPC:STATe", "sensor_levelling", boolean, False)
        self._path_setting(":OUTPut#:AMODe", "attenuator", choice("AUTO", "FIXed"), "AUTO")
        self.on(":OUTPut#:PROTection:TRIPped?", lambda _: False)
        self.on(
            ":OUTPut:ALL[:STATe]",
            lambda call: self.state.update(rf1=boolean(call.argument), rf2=boolean(call.argument)),
        )
        for path in range(1, self.model.paths + 1):
            del self._presets[f"limit{path}"]  # survives *RST
        if self.model.vector:
            root = f"{_SOURCE}:BB:ARBitrary"
            self.on(":MMEMory:DATA", lambda call: self._store(call, arb.decode_rs))
            self._add_arb(root, f"{root}:WAVeform:SELect")
            self._path_setting(f"{_SOURCE}:IQ:STATe", "modulation", boolean, False)
            self._path_setting(f"{root}[:TRIGger]:SEQuence", "sequence", choice("AUTO", "SINGle"), "AUTO")
            self.on(f"{root}:WAVeform:POINts?", lambda call: len(self._selected(call).samples))
            self.on(f"{_SOURCE}:POWer:PEP?", self._peak_reply)

    def _add_siglent(self) -> None:
        self._path_setting(f"{_SOURCE}:SWEep:STATe", "sweep", choice("OFF", "FREQuency", "LEVel"), "OFF")
        self._path_setting(f"{_SOURCE}:POWer:OFFSet", "offset", decibels, 0.0)
        self._path_setting(f"{_SOURCE}:MODulation", "modulation", boolean, False)
        self._path_setting(f"{_SOURCE}:POWer:ALC", "alc", choice("ON", "OFF", "AUTO"), "AUTO")

    def _add_rigol(self) -> None:
        self._path_setting(f"{_SOURCE}:SWEep:STATe", "sweep", choice("OFF", "FREQuency", "LEVel"), "OFF")
        self._path_setting(f"{_SOURCE}:MODulation:STATe", "modulation", boolean, False)
        self.on(":STATus:QUEStionable:POWer:CONDition?", lambda _: 2 * self._unlevelled())
        if self.family == "dsg3000":
            self.on("*RST", lambda _: self.reset())
            self.on("*CLS", lambda _: None)
            self._path_setting(f"{_SOURCE}:LEVel:OFFSet", "offset", decibels, 0.0)
            self._path_setting(f"{_SOURCE}:LEVel:LIMit", "limit", decibels, 20.0)

    def _add_arb(self, root: str, select: str) -> None:
        self._path_setting(select, "waveform", self._known_file, "")
        self._path_setting(f"{root}:STATe", "arb", boolean, False)
        self.on(f"{root}:STATe", self._set_arb)

    def _store(self, call: Call, decode: Callable[[bytes], arb.Waveform]) -> None:
        self.files[call.argument.strip("\"', ")] = decode(call.block)

    def _known_file(self, text: str) -> str:
        if text.strip("\"'") not in self.files:
            raise ScpiError(-256, "File name not found")
        return text.strip("\"'")

    def _selected(self, call: Call) -> arb.Waveform:
        if not (name := self.state[self._key("waveform", call)]):
            raise ScpiError(-221, "Settings conflict;no waveform selected")
        return self.files[name]

    def _set_arb(self, call: Call) -> None:
        if on := boolean(call.argument):
            self._selected(call)
            if self.family == "rs":
                self.state[self._key("modulation", call)] = True
        self.state[self._key("arb", call)] = on

    def _peak_reply(self, call: Call) -> float:
        crest_db = self._selected(call).tagged_crest_db if self.state[self._key("arb", call)] else 0.0
        return float(self._level_reply(call)) + crest_db

    def _frequency(self, text: str) -> float:
        return round(self.within(number(text), *self.model.frequency_hz, clip=self.signed), 2)

    def _end(self, call: Call, ends: tuple[float, float]) -> float:
        if not (self.signed or self.family == "rs"):
            raise ScpiError(-108, "Parameter not allowed")
        return float(ends[choice("MINimum", "MAXimum")(call.argument) == "MAX"])

    def _frequency_reply(self, call: Call) -> float | str:
        frequency_hz = float(self.state[self._key("frequency", call)])
        if call.argument:
            return self._end(call, self.model.frequency_hz)
        if self.family == "dsg3000":
            digits = f"{frequency_hz / 1e9:.11f}"
            return f"{digits[:5]} {digits[5:8]} {digits[8:11]} {digits[11:]}GHz"
        return f"{frequency_hz / 1e6:.8f}MHz" if self.family == "dsg800" else frequency_hz

    def _set_level(self, call: Call) -> None:
        """The state holds the connector's level: an offset moves the reading and not the output."""
        value, unit = number_and_suffix(call.argument)
        unit = unit or self.state.get("unit", "DBM")
        if unit == "V" and value > 0:
            value = 20 * math.log10(value) + 120 - _DBUV_OVER_DBM
        elif unit not in ("DBM", "DBUV"):
            raise ScpiError(-131, "Invalid suffix")
        value -= (_DBUV_OVER_DBM if unit == "DBUV" else 0) + self.state.get(self._key("offset", call), 0.0)
        step = 0.02 if self.family == "esg" else 0.01
        level_dbm = self.within(value, *self.model.level_dbm, clip=self.signed)
        self.state[self._key("level", call)] = round(step * round(level_dbm / step), 2)
        if self.family == "rs" and level_dbm > self.state[self._key("limit", call)]:
            raise ScpiError(-221, "Settings conflict;Pep value greater than defined limit")

    def _level_reply(self, call: Call) -> float:
        level_dbm = self._end(call, self.model.level_dbm) if call.argument else self.state[self._key("level", call)]
        level_dbm += self.state.get(self._key("offset", call), 0.0)
        unit = "DBM" if self.family.startswith("dsg") else self.state.get("unit", "DBM")
        if unit == "V":
            return float(10 ** ((level_dbm + _DBUV_OVER_DBM - 120) / 20))
        return float(level_dbm + (_DBUV_OVER_DBM if unit == "DBUV" else 0))

    def _unlevelled(self) -> bool:
        top_dbm = self.world.faults(self.cabled[1]).unlevelled_above
        return bool(self.state["rf1"] and self.state["level1"] > top_dbm)

    def power_cycle(self) -> None:
        if self.family != "rs":  # as it leaves the factory, an R&S comes back as it was, RF included
            super().power_cycle()
            self.files.clear()
        self.after_command()

    def after_command(self) -> None:
        for path, source in self.cabled.items():
            self.world.emit(source, self._emission(path) if self.state[f"rf{path}"] else None)

    def _emission(self, path: int) -> Emission:
        state = self.state
        level_dbm, frequency_hz = state[f"level{path}"], state[f"frequency{path}"]
        if state.get(f"limited{path}", True):
            level_dbm = min(level_dbm, state.get(f"limit{path}", math.inf))
        if state.get("AM") and state[f"modulation{path}"]:
            level_dbm += _AM_PEAK_DB
        if not (state.get(f"arb{path}") and state[f"modulation{path}"]):
            return Emission(frequency_hz, level_dbm)
        waveform = self.files[state[f"waveform{path}"]]
        clock_hz = waveform.clock_hz or state[f"clock{path}"]
        return Emission(frequency_hz, level_dbm, waveform.samples, clock_hz, id(waveform))
