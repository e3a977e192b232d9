"""What the page calls the keys of a file. A key that is not here is shown as its own words."""

from benchtools.kinds.table import KINDS

GROUPS = {
    "two_tone": "Two tones",
    "compression": "One tone",
    "total": "Total input",
    "slope": "Power sweep",
    "dut": "DUT",
    "converter": "Converter",
    "requirement": "System requirement",
    "ramp": "Thermal cycle",
}
_LABELS = {
    "f1": "Lower tone",
    "f2": "Upper tone",
    "rx": "Receive band",
    "band": "Band's name",
    "power": "Each tone",
    "spec": "Limits",
    "rule": "Decision rule",
    "target_ci": "C/I for the backoff",
    "ci": "C/I",
    "load_bandwidth": "Load's width",
    "max_order": "Highest order",
    "input": "Held input",
    "two_tone.output": "Held output",
    "converter.output": "Fixed IF",
    "backoff": "Held backoff",
    "backoff_from": "Backoff counted from",
    "max_input": "Highest input",
    "max_gain": "Highest gain",
    "min_gain": "Lowest gain",
    "max_compression": "Most compression",
    "psat": "Psat",
    "memoryless": "Has no memory",
    "input_vswr": "Input VSWR",
    "output_vswr": "Output VSWR",
    "uncertainty": "Scatter allowed",
    "settle": "Settling time",
    "warm_up": "Warm-up",
    "max_on_time": "Longest RF on",
    "max_reading_time": "Longest reading",
    "max_draws": "Most phase draws",
    "expected": "Standard's rated PIM",
    "log": "Controls to log",
    "iq": "I/Q file",
    "plan": "Carrier plan's file",
    "rolloff": "Roll-off",
    "stop_on_fail": "Stop at a failure",
    "two_tone_run": "Two-tone run",
}
FINDABLE = {"gain": "Gain", "oip3": "OIP3", "p1db": "P1dB", "psat": "Psat", "lf": "LF", "backoff": "Backoff"}
HINTS = {
    "frequency": "",
    "find": "All but gain and OIP3 compress the DUT. The levels are found for you.",
    "spec": "They give a verdict. Leave the band and the conditions empty for a limit that holds everywhere.",
    "conditions": "The first is the outermost loop. The operator is asked for any that the bench has no control of.",
    "steps": "",
    "limit": "",
    "order": "By default the lowest in the receive band. Several, such as 3, 5, 7, each get their own tones.",
    "ramp.through": "Its temperatures in turn, such as 25 C, 85 C, -40 C.",
    "two_tone.spacing": "Between the tones.",
}
"""In place of those of a schema's lines that show how a file writes the key."""
_OF_A_BENCH = {
    "limits.dut_input": "the bench's limit at the DUT's input",
    "limits.dut_output": "the bench's limit at the DUT's output",
    "limits.analyzer_input": "the bench's limit at the analyzer",
    "limits.meter_input": "the bench's limit at the meter",
    "pim.rx": "the bench's receive band",
    "pim.tx": "the bench's transmit band",
    "pim.residual": "the bench's residual PIM",
    "max_level": "highest level",
    "calibration_due": "calibration date",
    "baud_rate": "baud rate",
}


def label_of(key: str) -> str:
    name = key.rpartition(".")[2]
    return _LABELS.get(key) or _LABELS.get(name) or name.replace("_", " ").capitalize()


def vocabulary() -> dict[str, str]:
    """Give words for the keys that a message may name, and that are no field of a form."""
    figures = {key: x.name for kind in KINDS.values() for key, x in getattr(kind.schema, "figures", {}).items()}
    limits = {f"spec.{key}": f"the limit on {name}" for key, name in figures.items()}
    tables = {"two_tone": f"“{GROUPS['two_tone']}”"}
    return {key: name for key, name in figures.items() if "_" in key} | limits | tables | _OF_A_BENCH
