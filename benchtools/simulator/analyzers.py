"""Simulated spectrum analyzers: one model of each family, in its own dialect and with its own quirks."""

import math
from dataclasses import dataclass, replace

import numpy as np

from benchtools.simulator import scpi
from benchtools.simulator.front_end import FrontEnd, Hardware, Sweep
from benchtools.simulator.instrument import Call, Instrument
from benchtools.simulator.scpi import ScpiError, boolean, choice, decibels, number
from benchtools.simulator.world import World


@dataclass(frozen=True)
class Model:
    family: str
    identity: str
    hardware: Hardware
    top_hz: float
    attenuation_db: tuple[int, int]
    """Step and maximum."""
    rbw_hz: tuple[float, float]
    points: tuple[int, int, int]
    """Fewest, preset and most."""
    has_fft: bool = True


_X, _RS = "Keysight Technologies,{},{{}},A.14.13", "Rohde&Schwarz,{},1331.5003K26/{{}},6.20SP1"
_SIGLENT, _RIGOL = "Siglent Technologies,{},{{}},1.3.9.10", "Rigol Technologies,{},{{}},00.01.00"
_MANY, _FIXED = (101, 1001, 100001), (751, 751, 751)
MODELS = {
    "N9020A": Model("x", _X, Hardware(-154, 20, -114), 26.5e9, (2, 70), (1, 8e6), (1, 1001, 100001)),
    "N9010A": Model("x", _X, Hardware(-150, 15, -105), 7e9, (10, 60), (1, 8e6), (1, 1001, 100001)),
    "FSW-26": Model("rs", _RS, Hardware(-154, 25, -137), 26.5e9, (1, 79), (1, 1e7), _MANY),
    "FSV-7": Model("rs", _RS, Hardware(-152, 15, -107), 7e9, (5, 75), (1, 1e7), (101, 691, 32001)),
    "FPL1003": Model("rs", _RS, Hardware(-152, 17, -107), 3e9, (5, 45), (1, 1e7), _MANY),
    "SSA3021X": Model("siglent", _SIGLENT, Hardware(-135, 10, -95), 2.1e9, (1, 50), (10, 1e6), _FIXED),
    "SVA1032X": Model("siglent", _SIGLENT, Hardware(-135, 10, -95), 3.2e9, (1, 51), (1, 1e6), _FIXED),
    "DSA832": Model("dsa", _RIGOL, Hardware(-143, 11, -98), 3.2e9, (1, 30), (10, 1e6), (101, 601, 3001), False),
    "RSA3045": Model("rsa", _RIGOL, Hardware(-143, 12, -102), 4.5e9, (1, 50), (10, 3e6), (101, 801, 10001)),
    "E4440A": Model(
        "psa", "Agilent Technologies, {}, {{}}, A.11.13", Hardware(-154, 18, -116),
        26.5e9, (2, 70), (1, 8e6), (101, 601, 8192),
    ),
    "E4407B": Model(
        "esa", "Hewlett-Packard, {}, {{}}, A.14.01", Hardware(-148, 12, -98),
        26.5e9, (5, 65), (1e3, 5e6), (101, 401, 8192), False,
    ),
}  # fmt: skip

_E24 = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)
_FILTERS_HZ = np.array([step * 10.0**power / 10 for power in range(7) for step in _E24])
_SENSE = "[:SENSe]"
_DETECTORS = {"POS": "peak", "NORM": "peak", "APE": "peak", "NEG": "negative", "SAMP": "sample"}
_DETECTORS |= {"RMS": "rms", "RAV": "rms", "VAV": "voltage"}
_AVERAGES = {"RMS": "rms", "POW": "rms", "SCAL": "voltage", "VOLT": "voltage"}


class Analyzer(Instrument):
    def __init__(self, world: World, name: str, serial: str) -> None:
        self.model = model = MODELS[name]
        self.family = family = model.family
        super().__init__(world, model.identity.format(name).format(serial), family in ("x", "psa", "esa"))
        faults, usual = world.settings.analyzer, model.hardware
        noise = usual.noise_dbm_hz if faults.noise_dbm_hz is None else faults.noise_dbm_hz
        toi = usual.toi_dbm if faults.toi is None else faults.toi
        self.front_end = FrontEnd(world, replace(usual, noise_dbm_hz=noise, toi_dbm=toi))
        self._trace = self._pending = np.full(model.points[1], -200.0)
        self._done_s = 0.0
        self._uncalibrated = False
        self.add_common_commands(error_queue=family not in ("siglent", "rsa"))
        self._add_sweep_commands()
        self._add_input_commands()
        self._add_trace_commands()
        self._add_status_commands()

    def format(self, value: object) -> str:
        return f"{value:.9E}" if self.signed and isinstance(value, float) else super().format(value)

    def _add_sweep_commands(self) -> None:
        model, family = self.model, self.family
        self.setting(f"{_SENSE}:FREQuency:CENTer", "centre", self._ranged(0, model.top_hz), model.top_hz / 2)
        self.setting(f"{_SENSE}:FREQuency:SPAN", "span", self._span, model.top_hz)
        for keyword, side in (("STARt", -0.5), ("STOP", 0.5)):
            self.on(f"{_SENSE}:FREQuency:{keyword}", lambda call, side=side: self._set_edge(call, side))  # type: ignore[misc]
            self.on(f"{_SENSE}:FREQuency:{keyword}?", lambda _, side=side: self._edge_hz(side))  # type: ignore[misc]
        for keyword in ("BWIDth",) if family == "siglent" else ("BANDwidth", "BWIDth"):
            self.setting(f"{_SENSE}:{keyword}[:RESolution]", "rbw", self._rbw, 1e6)
            self.setting(f"{_SENSE}:{keyword}:VIDeo", "vbw", self._ranged(1, 3 * model.rbw_hz[1]), 1e6)
        self.setting(f"{_SENSE}:SWEep:TIME:AUTO", "auto_time", boolean, True)
        self.setting(f"{_SENSE}:SWEep:TIME", "time", self._time, 0.001)
        self.on(f"{_SENSE}:SWEep:TIME?", lambda _: self._time_s())
        self.setting(":INITiate:CONTinuous", "continuous", boolean, True)
        self.on(":INITiate[:IMMediate]", lambda _: self._start())
        self.on(":ABORt", lambda _: self._abort())
        if family == "siglent":
            self.on(f"{_SENSE}:FREQuency:SPAN:ZERO", lambda _: self.state.update(span=0.0))
            self.state["points"] = model.points[1]
            self.setting(f"{_SENSE}:SWEep:MODE", "mode", choice("AUTO", "FFT", "SWEep"), "AUTO")
        else:
            points = self._ranged(model.points[0], model.points[2])
            self.setting(f"{_SENSE}:SWEep:POINts", "points", lambda text: int(points(text)), model.points[1])
        if family in ("x", "rs"):
            self.setting(f"{_SENSE}:SWEep:TYPE", "mode", choice("AUTO", "FFT", "SWEep"), "AUTO")
        if family != "dsa":
            self.setting(":INSTrument[:SELect]", "application", choice("SAN" if family == "rs" else "SA"), "SA")
        if family == "x":
            self.on(":CONFigure:SANalyzer", lambda _: self.reset())

    def _add_input_commands(self) -> None:
        family = self.family
        root = ":INPut" if family == "rs" else f"{_SENSE}:POWer[:RF]"
        self.setting(f"{root}:ATTenuation", "attenuation", self._attenuation, 10.0)
        self.setting(f"{root}:ATTenuation:AUTO", "auto_attenuation", boolean, True)
        self.setting(f"{root}:GAIN[:STATe]", "preamp", boolean, False)
        window = ":WINdow" if family in ("dsa", "rsa") else "[:WINDow#]"
        self.setting(f":DISPlay{window}:TRACe:Y[:SCALe]:RLEVel", "reference", self._reference, 0.0)
        self.setting(":UNIT:POWer", "unit", choice("DBM", "DBUV"), "DBM")
        detectors = ["POSitive", "NEGative", "SAMPle", "APEak" if family == "rs" else "NORMal"]
        detectors += ["VAVerage"] if family == "dsa" else ["AVERage"]
        detectors += [] if family in ("x", "siglent") else ["RMS"]
        alias = {"rsa": "RAV", "psa": "AVER", "esa": "AVER"}.get(family, "RMS")
        node = ":TRACe#" if family in ("x", "siglent") else ""
        parse = choice(*detectors)
        self.setting(
            f"{_SENSE}:DETector{node}[:FUNCtion]", "detector", lambda text: parse(text).replace("RMS", alias), "POS"
        )
        kinds = {"siglent": ("LOGPower", "POWer", "VOLTage"), "rs": ("VIDeo", "POWer", "LINear")}
        kinds["esa"] = ("VIDeo", "RMS", "POWer")
        self.setting(f"{_SENSE}:AVERage:TYPE", "average", choice(*kinds.get(family, ("LOG", "RMS", "SCALar"))), "LOG")

    def _add_trace_commands(self) -> None:
        self.setting(":FORMat[:TRACe][:DATA]", "format", choice("ASCii", "REAL", "REAL,32", "REAL,64"), "ASC")
        if self.family != "rs":
            self.setting(":FORMat:BORDer", "order", choice("NORMal", "SWAPped"), "NORM")
        self.on(":TRACe#[:DATA]?", self._trace_reply)
        marker = ":CALCulate:MARKer#"
        self.setting(f"{marker}:STATe", "marker", boolean, False)
        self.setting(f"{marker}:X", "marker_hz", number, 0.0)
        self.on(f"{marker}:MAXimum[:PEAK|:MAX]", self._marker_to_peak)
        self.on(f"{marker}:Y?", self._marker_level)

    def _add_status_commands(self) -> None:
        family = self.family
        if family == "rs":
            self.on(":STATus:QUEStionable:POWer:CONDition?", lambda _: int(self.front_end.overloaded))
            self.setting(":SYSTem:DISPlay:UPDate", "display", boolean, False)
        elif self.signed:
            self.on(
                ":STATus:QUEStionable:INTegrity:CONDition?",
                lambda _: 16 * self.front_end.overloaded + 8 * self._uncalibrated,
            )
        if family != "esa":
            self.on("*OPT?", lambda _: "0")
        if family == "rs" or self.signed:
            self.on(f"{_SENSE}:ROSCillator:SOURce?", lambda _: "INT")
        if family in ("dsa", "rsa"):
            self.on(":STATus:OPERation:CONDition?", lambda _: 8 * self._sweeping())
            self.on("*OPC?", lambda _: "0" if family == "dsa" and self._sweeping() else "1")
            self.min_gap_s = 0.05 if family == "rsa" else 0.0
        if family == "dsa":
            self.on(f"{_SENSE}:EXTRef[:STATe]?", lambda _: 0)

    def _ranged(self, low: float, high: float) -> scpi.Parser:
        return lambda text: float(self.within(number(text), low, high, clip=self.family != "rs"))

    def _span(self, text: str) -> float:
        span_hz = self._ranged(0, self.model.top_hz)(text)
        return (
            max(span_hz, 10.0 if self.family in ("x", "rs") else 100.0) if span_hz or self.family == "siglent" else 0.0
        )

    def _edge_hz(self, side: float) -> float:
        return float(self.state["centre"] + side * self.state["span"])

    def _set_edge(self, call: Call, side: float) -> None:
        edge_hz, other_hz = self._ranged(0, self.model.top_hz)(call.argument), self._edge_hz(-side)
        self.state |= {"centre": (edge_hz + other_hz) / 2, "span": abs(edge_hz - other_hz)}

    def _rbw(self, text: str) -> float:
        wanted_hz = self._ranged(*self.model.rbw_hz)(text)
        if self.family in ("x", "psa"):
            return float(_FILTERS_HZ[np.abs(_FILTERS_HZ - wanted_hz).argmin()])
        steps = (1, 2, 3, 5) if self.family == "rs" else (1, 3)
        return float(min(s * 10**e for e in range(8) for s in steps if s * 10**e >= wanted_hz))

    def _time(self, text: str) -> float:
        self.state["auto_time"] = False
        return self._ranged(1e-3, 4000)(text)

    def _least_time_s(self) -> float:
        span_hz, rbw_hz = self.state["span"], self.state["rbw"]
        swept_s = 2.5 * span_hz / rbw_hz**2
        fft_s = 3 / rbw_hz * math.ceil(span_hz / (1000 * rbw_hz))
        return float(max(1e-3, min(swept_s, fft_s) if self.model.has_fft else swept_s))

    def _time_s(self) -> float:
        return self._least_time_s() if self.state["auto_time"] else float(self.state["time"])

    def _attenuation(self, text: str) -> float:
        step, most = self.model.attenuation_db
        attenuation_db = step * round(self.within(decibels(text), 0, most, self.family != "rs") / step)
        self.state["auto_attenuation"] = False
        self.state["reference"] = min(self.state["reference"], self._top_reference(attenuation_db))
        return float(attenuation_db)

    def _top_reference(self, attenuation_db: float) -> float:
        return min(20.0 if self.family == "dsa" else 30.0, attenuation_db - (20 if self.family == "siglent" else 10))

    def _reference(self, text: str) -> float:
        attenuation_db = 70 if self.state["auto_attenuation"] else self.state["attenuation"]
        if decibels(text) > self._top_reference(attenuation_db):
            return float(self.state["reference"]) if self.family == "siglent" else self._top_reference(attenuation_db)
        return decibels(text)

    def _start(self) -> None:
        state = self.state
        if state["continuous"] and self.family == "dsa":
            return
        self._pending = self._measure()
        self._done_s = self.world.clock.now() + self._time_s()

    def _measure(self) -> np.ndarray:
        state = self.state
        average = "voltage" if self.family in ("rs", "rsa") else _AVERAGES.get(state["average"], "log")
        detector = _DETECTORS.get(state["detector"], average)
        time_s = self._time_s()
        sweep = Sweep(
            state["centre"], state["span"], state["rbw"], time_s, state["points"], state["attenuation"], detector
        )
        trace = self.front_end.trace_dbm(sweep)
        haste = self._least_time_s() / time_s
        self._uncalibrated = haste > 1.001
        if self._uncalibrated:  # the filter has no time to fill
            trace -= 5 * math.log10(haste**2)
        self.front_end.overloaded |= bool(trace.max() > state["reference"] + 10)
        return np.asarray(np.minimum(trace, state["reference"] + 10) + (106.99 if state["unit"] == "DBUV" else 0.0))

    def _sweeping(self) -> bool:
        return self.world.clock.now() < self._done_s

    def _abort(self) -> None:
        self._pending, self._done_s = self._shown(), 0.0

    def reset(self) -> None:
        super().reset()
        self._abort()

    def finish(self) -> None:
        self.world.clock.sleep(self._done_s - self.world.clock.now() + (1e-9 if self._sweeping() else 0))

    def _shown(self) -> np.ndarray:
        """A trace read too early is the one before."""
        if self.state["continuous"]:
            self._trace = self._pending = self._measure()
        elif not self._sweeping():
            self._trace = self._pending
        return self._trace

    def _trace_reply(self, call: Call) -> bytes:
        family = self.family
        if call.argument.upper() != ("1" if family == "siglent" else "TRACE1"):
            raise ScpiError(-224, "Illegal parameter value")
        trace, form = self._shown(), self.state["format"]
        if form == "ASC":
            text = (", " if family == "dsa" else ",").join(["%.6e"] * len(trace)) % tuple(trace.tolist())
            if family == "dsa":
                return f"#9{len(text) + 1:09d} {text}".encode()
            return (text + ("," if family == "siglent" else "")).encode()
        if family == "siglent":
            return trace.astype("<f8").tobytes()
        order = ">" if self.state.get("order") == "NORM" else "<"
        data = trace.astype(order + ("f8" if form == "REAL,64" else "f4")).tobytes()
        return f"#{len(str(len(data)))}{len(data)}".encode() + data

    def _axis_hz(self, points: int) -> np.ndarray:
        return np.linspace(self._edge_hz(-0.5), self._edge_hz(0.5), points)

    def _marker_to_peak(self, _: Call) -> None:
        trace = self._shown()
        self.state |= {"marker": True, "marker_hz": float(self._axis_hz(len(trace))[trace.argmax()])}

    def _marker_level(self, _: Call) -> float:
        trace = self._shown()
        index = np.abs(self._axis_hz(len(trace)) - self.state["marker_hz"]).argmin()
        return float(trace[index]) if self.state["marker"] else 9.91e37
